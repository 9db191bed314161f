#include "lua/modules.h"
#include "lua/http.h"

#include "lua/classes.h"
#include "lua/data.h"
#include "lua/fetch.h"
#include "lua/instance.h"
#include "lua/options.h"
#include "lua/sandbox.h"
#include "tandem/activity.h"
#include "tandem/app_session.h"
#include "tandem/session.h"

static td_app *app_of(lua_State *L)
{
    return td_lua_interpreter_of(L)->instance->app;
}

static int return_nothing(lua_State *L, int status, lua_KContext unused)
{
    (void)L, (void)status, (void)unused;
    return 0;
}

static int sleep_seconds(lua_State *L)
{
    double seconds;
    td_lua_read_seconds(L, 1, "the time to sleep", &seconds);
    struct td_lua_fiber *fiber = td_lua_prepare_wait(L);
    td_lua_done(L, td_sleep(fiber->activity, seconds, td_lua_resume, fiber));
    return td_lua_park(L, return_nothing, NULL);
}

static int now(lua_State *L)
{
    lua_pushnumber(L, td_lua_time(L));
    return 1;
}

static int read_file(lua_State *L)
{
    td_lua_push_text(L, td_app_file(app_of(L), td_lua_check_name(L, 1, "the path")));
    return 1;
}

static int copy(lua_State *L)
{
    lua_settop(L, 1);
    td_value value = td_lua_to_value(L, 1);
    td_lua_push_copy(L, value);
    td_lua_drop_value(L, 1, value);
    return 1;
}

static int support(lua_State *L)
{
    struct td_lua_interpreter *interpreter = td_lua_interpreter_of(L);
    const char *tag = td_lua_check_name(L, 1, "the option tag");
    if (interpreter->is_loaded)
        td_lua_raise(L, "app.support works only while the app loads");
    if (interpreter->is_first && !td_app_support(app_of(L), tag))
        td_lua_raise(L, "%s", td_app_error(app_of(L)));
    return 0;
}

static int list_extensions(lua_State *L)
{
    const char *const *lists[] = {td_supported_extensions(), td_app_extensions(app_of(L))};
    lua_Integer count = 0;
    lua_newtable(L);
    for (size_t i = 0; i < TD_COUNT(lists); i++) {
        for (const char *const *tag = lists[i]; tag && *tag; tag++) {
            lua_pushstring(L, *tag);
            lua_rawseti(L, -2, ++count);
        }
    }
    return 1;
}

static void push_functions(lua_State *L, const luaL_Reg *functions)
{
    lua_newtable(L);
    luaL_setfuncs(L, functions, 0);
}

static int print_null(lua_State *L)
{
    lua_pushliteral(L, "null");
    return 1;
}

void td_lua_push_json_module(lua_State *L)
{
    push_functions(L, td_lua_json_functions);
    lua_pushlightuserdata(L, NULL);
    push_functions(L, (const luaL_Reg[]){{"__tostring", print_null}, {NULL, NULL}});
    lua_pushboolean(L, false);
    lua_setfield(L, -2, "__metatable");
    lua_setmetatable(L, -2);
    lua_setfield(L, -2, "null");
}

static void push_app(lua_State *L)
{
    static const luaL_Reg own[] = {
        {"copy", copy},
        {"fetch", td_lua_fetch},
        {"extensions", list_extensions},
        {"file", read_file},
        {"now", now},
        {"sleep", sleep_seconds},
        {"support", support},
        {NULL, NULL},
    };
    const luaL_Reg *others[] = {td_lua_handler_functions, td_lua_call_functions, td_lua_session_functions,
                                td_lua_syntax_functions,  td_lua_body_functions, td_lua_web_functions};
    push_functions(L, own);
    for (size_t i = 0; i < TD_COUNT(others); i++)
        luaL_setfuncs(L, others[i], 0);

    lua_pushstring(L, td_app_name(app_of(L)));
    lua_setfield(L, -2, "name");
    td_lua_decode_json(L, td_app_params(app_of(L)), false);
    lua_setfield(L, -2, "params");
    td_lua_push_json_module(L);
    td_lua_protect(L, "app.json", true);
    lua_setfield(L, -2, "json");
    push_functions(L, td_lua_log_functions);
    td_lua_protect(L, "app.log", true);
    lua_setfield(L, -2, "log");
}

void td_lua_open_modules(lua_State *L)
{
    static const struct {
        const char *path, *name;
        const luaL_Reg *functions;
    } modules[] = {
        {"tandem.location", "location", td_lua_location_functions},
        {"tandem.network", "network", td_lua_network_functions},
        {"tandem.sync", "sync", td_lua_sync_functions},
    };
    td_lua_push_kept(L, TD_LUA_MODULES);
    push_app(L);
    td_lua_protect(L, "app", true);
    lua_setfield(L, -2, "tandem");
    for (size_t i = 0; i < TD_COUNT(modules); i++) {
        push_functions(L, modules[i].functions);
        td_lua_protect(L, modules[i].name, true);
        lua_setfield(L, -2, modules[i].path);
    }
    lua_pop(L, 1);
    td_lua_let_nil_request(L);
}
