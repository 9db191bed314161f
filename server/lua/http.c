#include "lua/http.h"

#include "lua/classes.h"
#include "lua/data.h"
#include "lua/modules.h"
#include "tandem/activity.h"
#include "tandem/http.h"

/* Where a request's handle keeps the tables that it has made, so that each is made once. */
enum slot { PARAMS = 1, QUERY, FORM, COOKIES, JSON };

struct route_options {
    td_route_auth auth;
    bool has_roles;
};

static void read_auth(lua_State *L, int index, const char *name, void *out)
{
    bool is_required;
    td_lua_read_bool(L, index, name, &is_required);
    *(td_route_auth *)out = is_required ? TD_AUTH_REQUIRED : TD_AUTH_NONE;
}

static void check_roles(lua_State *L, int index, const char *name, void *has_roles)
{
    size_t count = td_lua_check_list(L, index, name);
    for (size_t i = 1; i <= count; i++, lua_pop(L, 1)) {
        if (lua_rawgeti(L, index, (lua_Integer)i) != LUA_TSTRING)
            td_lua_raise_type(L, lua_gettop(L), "a role", "a string");
        td_lua_check_name(L, lua_gettop(L), "a role");
    }
    *(bool *)has_roles = true;
}

const struct td_lua_option td_lua_route_options[] = {
    {"auth", read_auth, offsetof(struct route_options, auth)},
    {"roles", check_roles, offsetof(struct route_options, has_roles)},
    {0},
};

void td_lua_read_route_options(lua_State *L, int index, td_handler_options *options)
{
    struct route_options given = {0};
    td_lua_read_options(L, index, td_lua_route_options, &given);
    options->auth = given.auth;
    if (!given.has_roles)
        return;
    lua_pushliteral(L, "roles");
    lua_rawget(L, index);
    size_t count = lua_rawlen(L, -1);
    const char **roles = lua_newuserdatauv(L, (count + 1) * sizeof *roles, 0);
    for (size_t i = 0; i <= count; i++, lua_pop(L, 1)) {
        lua_rawgeti(L, -2, (lua_Integer)i + 1);
        roles[i] = lua_tostring(L, -1);
    }
    options->roles = roles;
}

/* A getter has its handle at index 1. */
static bool push_kept(lua_State *L, enum slot slot)
{
    return lua_getiuservalue(L, 1, (int)slot) != LUA_TNIL;
}

static void keep(lua_State *L, enum slot slot)
{
    lua_pushvalue(L, -1);
    lua_setiuservalue(L, 1, (int)slot);
}

/* Of fields with one name, the first counts. */
static void push_fields(lua_State *L, enum slot slot, td_fields fields)
{
    if (push_kept(L, slot))
        return;
    lua_createtable(L, 0, (int)fields.count);
    for (size_t i = fields.count; i-- > 0;) {
        td_lua_push_text(L, fields.items[i].name);
        td_lua_push_text(L, fields.items[i].value);
        lua_rawset(L, -3);
    }
    keep(L, slot);
}

static void get_params(lua_State *L, void *fields)
{
    push_fields(L, PARAMS, *(td_fields *)fields);
}

static void get_query(lua_State *L, void *fields)
{
    push_fields(L, QUERY, *(td_fields *)fields);
}

static void get_form(lua_State *L, void *fields)
{
    if (((td_fields *)fields)->items)
        push_fields(L, FORM, *(td_fields *)fields);
    else
        lua_pushnil(L);
}

static void get_cookies(lua_State *L, void *fields)
{
    push_fields(L, COOKIES, *(td_fields *)fields);
}

static void get_roles(lua_State *L, void *request)
{
    const char *const *roles = ((const td_http_request *)request)->roles;
    lua_newtable(L);
    for (lua_Integer i = 0; roles[i]; i++) {
        lua_pushstring(L, roles[i]);
        lua_rawseti(L, -2, i + 1);
    }
}

static void get_http_session(lua_State *L, void *request)
{
    (void)request;
    td_lua_push_handle(L, &td_lua_app_session, td_http_session(td_lua_activity(L)));
}

static void get_json(lua_State *L, void *text)
{
    if (push_kept(L, JSON) || !((td_slice *)text)->data)
        return;
    td_lua_decode_json(L, *(td_slice *)text, true);
    keep(L, JSON);
}

static void get_app_session(lua_State *L, void *request)
{
    (void)request;
    td_lua_push_handle(L, &td_lua_app_session, td_activity_app_session(td_lua_activity(L)));
}

static const td_http_request *self(lua_State *L)
{
    return td_lua_check_handle(L, 1, &td_lua_http_request);
}

/* Appends to the list on top of the stack. */
static void append_values(lua_State *L, td_fields fields, td_slice name, bool (*is_same)(td_slice, td_slice))
{
    for (size_t i = 0; i < fields.count; i++) {
        if (is_same(fields.items[i].name, name)) {
            td_lua_push_text(L, fields.items[i].value);
            lua_rawseti(L, -2, (lua_Integer)lua_rawlen(L, -2) + 1);
        }
    }
}

static int header(lua_State *L)
{
    const td_http_request *request = self(L);
    const td_field *field = td_fields_find(request->headers, td_lua_check_text(L, 2, "the header's name"));
    td_lua_push_text(L, field ? field->value : (td_slice){0});
    return 1;
}

static int headers(lua_State *L)
{
    const td_http_request *request = self(L);
    td_slice name = td_lua_check_text(L, 2, "the header's name");
    lua_newtable(L);
    append_values(L, request->headers, name, td_slice_equal_fold);
    return 1;
}

static int values(lua_State *L)
{
    const td_http_request *request = self(L);
    td_slice name = td_lua_check_text(L, 2, "the field's name");
    lua_newtable(L);
    append_values(L, request->query, name, td_slice_equal);
    append_values(L, request->form, name, td_slice_equal);
    return 1;
}

static int has_role(lua_State *L)
{
    const char *const *role = self(L)->roles;
    td_slice wanted = td_lua_check_text(L, 2, "the role");
    while (*role && !td_slice_equal(td_slice_of(*role), wanted))
        role++;
    lua_pushboolean(L, *role != NULL);
    return 1;
}

static const struct td_lua_field request_fields[] = {
    {"method", td_lua_get_slice, offsetof(td_http_request, method)},
    {"path", td_lua_get_slice, offsetof(td_http_request, path)},
    {"params", get_params, offsetof(td_http_request, params)},
    {"query", get_query, offsetof(td_http_request, query)},
    {"content_type", td_lua_get_slice, offsetof(td_http_request, content_type)},
    {"body", td_lua_get_slice, offsetof(td_http_request, body)},
    {"form", get_form, offsetof(td_http_request, form)},
    {"json", get_json, offsetof(td_http_request, json)},
    {"cookies", get_cookies, offsetof(td_http_request, cookies)},
    {"user", td_lua_get_slice, offsetof(td_http_request, user)},
    {"roles", get_roles, 0},
    {"client", td_lua_get_slice, offsetof(td_http_request, client)},
    {"secure", td_lua_get_bool, offsetof(td_http_request, is_secure)},
    {"app_session", get_app_session, 0},
    {"http_session", get_http_session, 0},
    {0},
};

const struct td_lua_class td_lua_http_request = {
    .name = "web request",
    .fields = request_fields,
    .methods =
        (const luaL_Reg[]){
            {"header", header}, {"headers", headers}, {"values", values}, {"has_role", has_role}, {NULL, NULL}},
    .more_methods = td_lua_http_request_commands,
    .slot_count = JSON,
};

static td_fields with_json_type(lua_State *L, td_fields given)
{
    if (td_fields_find(given, TD_S("Content-Type")))
        return given;
    td_field *items = td_lua_scratch(L, given.count + 1, sizeof *items);
    for (size_t i = 0; i < given.count; i++)
        items[i] = given.items[i];
    items[given.count] = (td_field){TD_S("Content-Type"), TD_S("application/json")};
    return (td_fields){items, given.count + 1};
}

int td_lua_reply_http(lua_State *L)
{
    int status = lua_gettop(L) - 2, body = status + 1, given_headers = status + 2;
    if (lua_isnil(L, status) && lua_isnil(L, body) && lua_isnil(L, given_headers))
        return 0;
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    uint32_t code;
    td_http_reply_options options = {0};
    td_lua_read_count(L, status, "the status that the handler returns", &code);
    if (!lua_isnil(L, given_headers))
        td_lua_read_headers(L, given_headers, "the headers that the handler returns", &options.headers);
    if (lua_istable(L, body) || td_lua_is_data(L, body)) {
        options.body = td_lua_encode_json(L, body);
        options.headers = with_json_type(L, options.headers);
    } else if (!lua_isnil(L, body)) {
        options.body = td_lua_check_text(L, body, "a body that is no table");
    }
    return td_lua_done(L, td_http_reply(td_lua_activity(L), code, &options));
}
