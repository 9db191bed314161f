/* The fields of a message, and the methods that read and edit it. */
#include "lua/classes.h"
#include "lua/data.h"
#include "lua/syntax.h"
#include "tandem/activity.h"
#include "tandem/auth.h"
#include "tandem/network.h"
#include "tandem/session.h"

/* Most fields are one call of the C API. */
#define TEXT_FIELD(name, function)                      \
    static void get_##name(lua_State *L, void *message) \
    {                                                   \
        td_lua_push_text(L, function(message));         \
    }
#define HANDLE_FIELD(name, class, function)                 \
    static void get_##name(lua_State *L, void *message)     \
    {                                                       \
        td_lua_push_handle(L, &(class), function(message)); \
    }

TEXT_FIELD(method, td_message_method)
TEXT_FIELD(reason, td_message_reason)
TEXT_FIELD(call_id, td_message_call_id)
TEXT_FIELD(body, td_message_body)
TEXT_FIELD(content_type, td_message_content_type)
TEXT_FIELD(flow, td_message_flow)
TEXT_FIELD(user, td_request_user)
TEXT_FIELD(subscriber, td_request_subscriber)
HANDLE_FIELD(uri, td_lua_uri, td_message_uri)
HANDLE_FIELD(from, td_lua_address, td_message_from)
HANDLE_FIELD(to, td_lua_address, td_message_to)
HANDLE_FIELD(source, td_lua_endpoint, td_message_source)
HANDLE_FIELD(destination, td_lua_endpoint, td_message_local)
HANDLE_FIELD(credentials, td_lua_credentials, td_message_credentials)
HANDLE_FIELD(attributes, td_lua_data, td_message_attributes)
HANDLE_FIELD(session, td_lua_session, td_message_session)
HANDLE_FIELD(aimed_session, td_lua_session, td_request_aimed_session)
HANDLE_FIELD(attempt, td_lua_attempt, td_message_attempt)
HANDLE_FIELD(request, td_lua_message, td_response_request)

static void get_status(lua_State *L, void *message)
{
    unsigned status = td_message_status(message);
    td_lua_push_value(L, status ? TD_INTEGER(status) : TD_NIL);
}

/* So that a session key function can tell a message from an HTTP request. */
static void get_path(lua_State *L, void *message)
{
    (void)message;
    lua_pushnil(L);
}

static void get_cseq(lua_State *L, void *message)
{
    lua_pushinteger(L, td_message_cseq(message));
}

static void get_app_session(lua_State *L, void *message)
{
    td_activity *activity = td_message_activity(message);
    td_session *session = td_message_session(message);
    td_activity_clear_error(activity);
    bool is_own = !session || session == td_activity_session(activity);
    td_lua_push_handle(L, &td_lua_app_session,
                       is_own ? td_activity_app_session(activity) : td_session_app_session(activity, session));
}

static void get_cancelled(lua_State *L, void *message)
{
    lua_pushboolean(L, td_request_was_cancelled(message));
}

static void get_answered(lua_State *L, void *message)
{
    lua_pushboolean(L, td_request_is_answered(message));
}

static void get_region(lua_State *L, void *message)
{
    static const char *const names[] = {
        [TD_NEUTRAL] = "neutral", [TD_ORIGINATING] = "originating", [TD_TERMINATING] = "terminating"};
    lua_pushstring(L, names[td_request_region(message)]);
}

static void get_target(lua_State *L, void *message)
{
    td_slice text = td_response_target(message);
    td_lua_push_handle(L, &td_lua_uri, text.data ? td_parse_uri(td_message_activity(message), text) : NULL);
}

static void push_address(lua_State *L, td_message *message, td_slice text)
{
    td_lua_push_handle(L, &td_lua_address, text.data ? td_parse_address(td_message_activity(message), text) : NULL);
}

static void get_popped_route(lua_State *L, void *message)
{
    push_address(L, message, td_request_popped_route(message));
}

static void get_roles(lua_State *L, void *message)
{
    size_t count = 0;
    const char *const *roles = td_request_roles(message, &count);
    td_lua_done(L, roles);
    lua_createtable(L, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        lua_pushstring(L, roles[i]);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
}

/* A body that is not multipart is its own only part. */
static void get_parts(lua_State *L, void *message)
{
    const td_body_part *whole = td_message_parts(message);
    td_lua_done(L, whole);
    if (whole->part_count)
        td_lua_push_handles(L, &td_lua_part, whole->parts, whole->part_count, sizeof *whole);
    else
        td_lua_push_handles(L, &td_lua_part, whole, whole->body.length > 0, sizeof *whole);
}

static const struct td_lua_field fields[] = {
    {"method", get_method, 0},
    {"uri", get_uri, 0},
    {"status", get_status, 0},
    {"reason", get_reason, 0},
    {"from", get_from, 0},
    {"to", get_to, 0},
    {"call_id", get_call_id, 0},
    {"cseq", get_cseq, 0},
    {"body", get_body, 0},
    {"content_type", get_content_type, 0},
    {"parts", get_parts, 0},
    {"source", get_source, 0},
    {"destination", get_destination, 0},
    {"flow", get_flow, 0},
    {"credentials", get_credentials, 0},
    {"attributes", get_attributes, 0},
    {"session", get_session, 0},
    {"app_session", get_app_session, 0},
    {"user", get_user, 0},
    {"roles", get_roles, 0},
    {"cancelled", get_cancelled, 0},
    {"answered", get_answered, 0},
    {"region", get_region, 0},
    {"subscriber", get_subscriber, 0},
    {"popped_route", get_popped_route, 0},
    {"aimed_session", get_aimed_session, 0},
    {"attempt", get_attempt, 0},
    {"request", get_request, 0},
    {"target", get_target, 0},
    {"path", get_path, 0},
    {0},
};

static td_message *self(lua_State *L)
{
    return td_lua_check_handle(L, 1, &td_lua_message);
}

static td_slice check_header_name(lua_State *L)
{
    return td_lua_check_text(L, 2, "the header's name");
}

static int header(lua_State *L)
{
    td_message *message = self(L);
    td_lua_push_text(L, td_message_header(message, check_header_name(L)));
    return td_lua_return(L);
}

static int headers(lua_State *L)
{
    td_message *message = self(L);
    size_t count = 0;
    const td_slice *values = td_message_headers(message, check_header_name(L), &count);
    td_lua_push_texts(L, values, count);
    return td_lua_return(L);
}

static int header_names(lua_State *L)
{
    size_t count = 0;
    const td_slice *names = td_message_header_names(self(L), &count);
    td_lua_push_texts(L, names, count);
    return td_lua_return(L);
}

static int address(lua_State *L)
{
    td_message *message = self(L);
    push_address(L, message, td_message_header(message, check_header_name(L)));
    return td_lua_return(L);
}

static int addresses(lua_State *L)
{
    td_message *message = self(L);
    size_t count = 0;
    const td_slice *values = td_message_headers(message, check_header_name(L), &count);
    td_lua_done(L, values);
    lua_createtable(L, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        push_address(L, message, values[i]);
        td_lua_return(L);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
    return 1;
}

static int set_header(lua_State *L)
{
    td_message *message = self(L);
    td_slice name = check_header_name(L);
    size_t count;
    lua_settop(L, 3);
    const td_slice *values = td_lua_check_texts(L, 3, "the header's value", &count);
    return td_lua_done(L, td_message_set_headers(message, name, values, count));
}

static int add_header(lua_State *L)
{
    td_message *message = self(L);
    td_slice name = check_header_name(L);
    return td_lua_done(L, td_message_add_header(message, name, td_lua_check_text(L, 3, "the header's value")));
}

static int remove_header(lua_State *L)
{
    td_message *message = self(L);
    return td_lua_done(L, td_message_remove_header(message, check_header_name(L)));
}

static int set_body(lua_State *L)
{
    td_message *message = self(L);
    td_slice type = lua_isnoneornil(L, 3) ? (td_slice){0} : td_lua_check_text(L, 3, "the content type");
    return td_lua_done(L, td_message_set_body(message, type, td_lua_check_text(L, 2, "the body")));
}

static int set_reason(lua_State *L)
{
    td_message *message = self(L);
    return td_lua_done(L, td_message_set_reason(message, td_lua_check_text(L, 2, "the reason")));
}

static int push_route(lua_State *L)
{
    td_message *message = self(L);
    return td_lua_done(L, td_message_push_route(message, td_lua_check_text(L, 2, "the route")));
}

static const luaL_Reg methods[] = {
    {"header", header},
    {"headers", headers},
    {"header_names", header_names},
    {"address", address},
    {"addresses", addresses},
    {"set_header", set_header},
    {"add_header", add_header},
    {"remove_header", remove_header},
    {"set_body", set_body},
    {"set_reason", set_reason},
    {"push_route", push_route},
    {NULL, NULL},
};

const struct td_lua_class td_lua_message = {
    .name = "message",
    .fields = fields,
    .methods = methods,
    .more_methods = td_lua_message_commands,
    .metamethods = (const luaL_Reg[]){{"__call", td_lua_call_as_request}, {NULL, NULL}},
};
