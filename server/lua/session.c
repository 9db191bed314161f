/* SIP sessions. */
#include "tandem/session.h"

#include "lua/classes.h"
#include "lua/data.h"
#include "lua/options.h"

static void get_id(lua_State *L, void *session)
{
    td_lua_push_text(L, td_session_id(td_lua_activity(L), session));
}

static void get_call_id(lua_State *L, void *session)
{
    td_lua_push_text(L, td_session_call_id(session));
}

static void get_state(lua_State *L, void *session)
{
    static const char *const names[] = {
        [TD_INITIAL] = "initial", [TD_EARLY] = "early", [TD_CONFIRMED] = "confirmed", [TD_TERMINATED] = "terminated"};
    lua_pushstring(L, names[td_session_get_state(session)]);
}

static void get_role(lua_State *L, void *session)
{
    static const char *const names[] = {[TD_NO_ROLE] = NULL, [TD_PROXY] = "proxy", [TD_UAS] = "uas", [TD_UAC] = "uac"};
    lua_pushstring(L, names[td_session_role(session)]);
}

static void push_address(lua_State *L, td_slice text)
{
    td_lua_push_handle(L, &td_lua_address, text.data ? td_parse_address(td_lua_activity(L), text) : NULL);
}

static void get_from(lua_State *L, void *session)
{
    push_address(L, td_session_from(session));
}

static void get_to(lua_State *L, void *session)
{
    push_address(L, td_session_to(session));
}

static void get_app_session(lua_State *L, void *session)
{
    td_lua_push_handle(L, &td_lua_app_session, td_session_app_session(td_lua_activity(L), session));
}

static void get_request(lua_State *L, void *session)
{
    td_lua_push_handle(L, &td_lua_message, td_session_request(td_lua_activity(L), session));
}

static void get_peer(lua_State *L, void *session)
{
    td_lua_push_handle(L, &td_lua_session, td_session_peer(td_lua_activity(L), session));
}

void td_lua_push_sessions(lua_State *L, td_session **sessions, size_t count)
{
    td_lua_done(L, sessions);
    lua_createtable(L, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        td_lua_push_handle(L, &td_lua_session, sessions[i]);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
}

static void get_forks(lua_State *L, void *session)
{
    size_t count = 0;
    td_session **forks = td_session_forks(td_lua_activity(L), session, &count);
    td_lua_push_sessions(L, forks, count);
}

static void get_data(lua_State *L, void *session)
{
    td_lua_push_handle(L, &td_lua_data, td_data(td_lua_activity(L), TD_SESSION(session)));
}

static const struct td_lua_field fields[] = {
    {"id", get_id, 0},           {"call_id", get_call_id, 0},
    {"state", get_state, 0},     {"role", get_role, 0},
    {"from", get_from, 0},       {"to", get_to, 0},
    {"data", get_data, 0},       {"app_session", get_app_session, 0},
    {"request", get_request, 0}, {"peer", get_peer, 0},
    {"forks", get_forks, 0},     {0},
};

static td_session *self(lua_State *L)
{
    return td_lua_check_handle(L, 1, &td_lua_session);
}

/* The first argument is the value that was called. */
int td_lua_call_as_request(lua_State *L)
{
    lua_Debug call;
    lua_getstack(L, 0, &call);
    lua_getinfo(L, "n", &call);
    bool is_named_request = call.name && strcmp(call.name, "request") == 0;
    if (!is_named_request && (call.name || td_lua_class_of(L, 2) != &td_lua_session)) {
        const char *type = lua_isnil(L, 1) ? "a nil value" : "a message";
        if (call.name)
            td_lua_raise(L, "attempt to call %s (%s '%s')", type, call.namewhat, call.name);
        td_lua_raise(L, "attempt to call %s", type);
    }
    lua_remove(L, 1);
    td_session *session = self(L);
    td_slice method = td_lua_check_text(L, 2, "the method");
    td_content content = {0};
    td_lua_read_options(L, 3, td_lua_content_options, &content);
    td_message *request = td_session_create_request(td_lua_activity(L), session, method, &content);
    td_lua_push_handle(L, &td_lua_message, request);
    return td_lua_return(L);
}

void td_lua_let_nil_request(lua_State *L)
{
    lua_pushnil(L);
    lua_newtable(L);
    lua_pushcfunction(L, td_lua_call_as_request);
    lua_setfield(L, -2, "__call");
    lua_pushboolean(L, false);
    lua_setfield(L, -2, "__metatable");
    lua_setmetatable(L, -2);
    lua_pop(L, 1);
}

static int link_sessions(lua_State *L)
{
    td_session *session = self(L), *peer = td_lua_check_handle(L, 2, &td_lua_session);
    return td_lua_done(L, td_session_link(td_lua_activity(L), session, peer));
}

static int unlink_session(lua_State *L)
{
    return td_lua_done(L, td_session_unlink(td_lua_activity(L), self(L)));
}

static int terminate(lua_State *L)
{
    return td_lua_done(L, td_session_end(td_lua_activity(L), self(L)));
}

static int set_module(lua_State *L)
{
    td_session *session = self(L);
    const char *module = td_lua_check_name(L, 2, "the module's name");
    return td_lua_done(L, td_session_set_module(td_lua_activity(L), session, module));
}

static const luaL_Reg methods[] = {
    {"link", link_sessions},
    {"unlink", unlink_session},
    {"terminate", terminate},
    {"set_module", set_module},
    {NULL, NULL},
};

const struct td_lua_class td_lua_session = {.name = "session", .fields = fields, .methods = methods};
