#include "lua/sandbox.h"

#include "lua/data.h"
#include "lua/errors.h"
#include "lua/limits.h"
#include "lua/modules.h"
#include "lua/patterns.h"

#include <lualib.h>

/* The table functions walk a range in C, where no hook sees them. No table that fits in memory is near this long. */
enum { RANGE_LIMIT = 1 << 24 };

/* A view's functions have the table behind it and its name as upvalues. */
enum { CONTENT = 1, NAME = 2 };

void td_lua_guard(lua_State *L, const char *name, lua_CFunction guard)
{
    lua_getfield(L, -1, name);
    lua_pushcclosure(L, guard, 1);
    lua_setfield(L, -2, name);
}

static int write_view(lua_State *L)
{
    if (td_lua_interpreter_of(L)->is_loaded) {
        const char *name = lua_tostring(L, lua_upvalueindex(NAME)), *key = luaL_tolstring(L, 2, NULL);
        if (strcmp(name, LUA_GNAME) != 0)
            td_lua_raise(L, "cannot set %s.%s: libraries are read-only once the app has loaded", name, key);
        td_lua_raise(
            L, "cannot set global \"%s\": globals are read-only once the app has loaded; use a local, or .data", key);
    }
    lua_rawset(L, lua_upvalueindex(CONTENT));
    return 0;
}

/* What portable code tests for to learn where it runs, and what the sandbox leaves out, is nil like any other Lua's. */
static bool is_known_absentee(const char *name)
{
    static const char *const names[] = {"arg",     "bit",    "bit32",          "debug",      "dofile", "getfenv",
                                        "io",      "jit",    "loadfile",       "loadstring", "module", "package",
                                        "setfenv", "unpack", "collectgarbage", "warn"};
    for (size_t i = 0; i < TD_COUNT(names); i++)
        if (strcmp(name, names[i]) == 0)
            return true;
    return false;
}

static int read_missing(lua_State *L)
{
    const char *name = lua_tostring(L, lua_upvalueindex(NAME));
    if (strcmp(name, LUA_GNAME) != 0)
        td_lua_raise_unknown_key(L, lua_pushfstring(L, "%s field", name), 2, 1);
    if (lua_type(L, 2) != LUA_TSTRING || !is_known_absentee(lua_tostring(L, 2)))
        td_lua_raise_unknown_key(L, "global", 2, 1);
    return 0;
}

static int next_in_view(lua_State *L)
{
    lua_settop(L, 2);
    return lua_next(L, lua_upvalueindex(CONTENT)) ? 2 : 0;
}

static int walk_view(lua_State *L)
{
    lua_pushvalue(L, lua_upvalueindex(CONTENT));
    lua_pushcclosure(L, next_in_view, 1);
    return 1;
}

static void set_view_function(lua_State *L, int content, const char *name, luaL_Reg function)
{
    lua_pushvalue(L, content);
    lua_pushstring(L, name);
    lua_pushcclosure(L, function.func, 2);
    lua_setfield(L, -2, function.name);
}

void td_lua_protect(lua_State *L, const char *name, bool is_strict)
{
    int content = lua_gettop(L);
    if (is_strict) {
        lua_newtable(L);
        set_view_function(L, content, name, (luaL_Reg){"__index", read_missing});
        lua_setmetatable(L, content);
    }
    lua_newtable(L);
    lua_newtable(L);
    lua_pushvalue(L, content);
    lua_setfield(L, -2, "__index");
    set_view_function(L, content, name, (luaL_Reg){"__newindex", write_view});
    set_view_function(L, content, name, (luaL_Reg){"__pairs", walk_view});
    lua_pushboolean(L, false);
    lua_setfield(L, -2, "__metatable");
    lua_setmetatable(L, -2);

    td_lua_push_kept(L, TD_LUA_READ_ONLY);
    lua_pushvalue(L, -2);
    lua_pushvalue(L, content);
    lua_rawset(L, -3);
    lua_pop(L, 1);
    lua_replace(L, content);
}

static bool is_view(lua_State *L, int index)
{
    td_lua_push_kept(L, TD_LUA_READ_ONLY);
    lua_pushvalue(L, index);
    bool is_found = lua_rawget(L, -2) != LUA_TNIL;
    lua_pop(L, 2);
    return is_found;
}

static int guard_rawset(lua_State *L)
{
    luaL_checkany(L, 3);
    if (!is_view(L, 1))
        return td_lua_call_guarded(L);
    lua_settop(L, 3);
    lua_settable(L, 1);
    return 1;
}

/* rawget(_G, name) is how Lua asks whether a global exists. */
static int guard_rawget(lua_State *L)
{
    luaL_checkany(L, 2);
    td_lua_push_kept(L, TD_LUA_READ_ONLY);
    lua_pushvalue(L, 1);
    if (lua_rawget(L, -2) != LUA_TNIL)
        lua_replace(L, 1);
    return td_lua_call_guarded(L);
}

/* A finalizer would run in some other activity, and with the hooks off. */
static int guard_setmetatable(lua_State *L)
{
    if (lua_istable(L, 2)) {
        lua_pushliteral(L, "__gc");
        if (lua_rawget(L, 2) != LUA_TNIL)
            td_lua_raise(L, "apps cannot have __gc finalizers; use a <close> variable");
    }
    return td_lua_call_guarded(L);
}

static int guard_load(lua_State *L)
{
    bool has_environment = !lua_isnone(L, 4);
    lua_settop(L, 3 + has_environment);
    lua_pushliteral(L, "t");
    lua_replace(L, 3);
    if (!has_environment)
        td_lua_push_kept(L, TD_LUA_ENVIRONMENT);
    return td_lua_call_guarded(L);
}

/* A broken limit is raised inside a hook, so the app's message handler would run with the hooks off. */
static int handle_unless_exceeded(lua_State *L)
{
    if (td_lua_interpreter_of(L)->excess.code == TD_OK) {
        lua_pushvalue(L, lua_upvalueindex(1));
        lua_insert(L, 1);
        lua_call(L, 1, 1);
    }
    return 1;
}

static int guard_xpcall(lua_State *L)
{
    luaL_checktype(L, 2, LUA_TFUNCTION);
    lua_pushvalue(L, 2);
    lua_pushcclosure(L, handle_unless_exceeded, 1);
    lua_replace(L, 2);
    return td_lua_call_guarded(L);
}

static int guard_rep(lua_State *L)
{
    size_t length, separator_length;
    luaL_checklstring(L, 1, &length);
    lua_Integer count = luaL_checkinteger(L, 2);
    luaL_optlstring(L, 3, "", &separator_length);
    if (length + separator_length == 0) {
        lua_pushliteral(L, "");
        return 1;
    }
    td_lua_check_size(L, (double)count * (double)(length + separator_length));
    return td_lua_call_guarded(L);
}

static void check_range(lua_State *L, double length)
{
    if (length > RANGE_LIMIT)
        td_lua_raise(L, "a list may have at most %d elements", RANGE_LIMIT);
    if (length > LUAL_BUFFERSIZE)
        td_lua_check_limits(L);
}

static int guard_list(lua_State *L)
{
    if (lua_istable(L, 1))
        check_range(L, (double)luaL_len(L, 1));
    return td_lua_call_guarded(L);
}

static int guard_insert(lua_State *L)
{
    return td_lua_is_data(L, 1) ? td_lua_data_insert(L) : guard_list(L);
}

static int guard_remove(lua_State *L)
{
    return td_lua_is_data(L, 1) ? td_lua_data_remove(L) : guard_list(L);
}

static int guard_sort(lua_State *L)
{
    return td_lua_is_data(L, 1) ? td_lua_data_sort(L, lua_upvalueindex(1)) : guard_list(L);
}

static int guard_next(lua_State *L)
{
    return td_lua_is_data(L, 1) ? td_lua_data_next(L) : td_lua_call_guarded(L);
}

static int guard_type(lua_State *L)
{
    if (!td_lua_is_data(L, 1))
        return td_lua_call_guarded(L);
    lua_pushliteral(L, "table");
    return 1;
}

static int guard_concat(lua_State *L)
{
    if (!lua_isnoneornil(L, 4))
        check_range(L, (double)luaL_checkinteger(L, 4) - (double)luaL_optinteger(L, 3, 1));
    return guard_list(L);
}

static int guard_move(lua_State *L)
{
    check_range(L, (double)luaL_checkinteger(L, 3) - (double)luaL_checkinteger(L, 2));
    int target = lua_isnoneornil(L, 5) ? 1 : 5;
    return td_lua_is_data(L, target) ? td_lua_data_move(L, target) : td_lua_call_guarded(L);
}

static void adapt_table(lua_State *L)
{
    td_lua_guard(L, "concat", guard_concat);
    td_lua_guard(L, "insert", guard_insert);
    td_lua_guard(L, "move", guard_move);
    td_lua_guard(L, "remove", guard_remove);
    td_lua_guard(L, "sort", guard_sort);
}

static void adapt_string(lua_State *L)
{
    lua_pushnil(L);
    lua_setfield(L, -2, "dump");
    td_lua_guard(L, "rep", guard_rep);
    td_lua_guard_patterns(L);

    lua_pushliteral(L, "");
    lua_getmetatable(L, -1);
    lua_pushboolean(L, false);
    lua_setfield(L, -2, "__metatable");
    lua_pop(L, 2);
}

static void adapt_base(lua_State *L, lua_CFunction require)
{
    static const char *const removed[] = {"collectgarbage", "dofile", "loadfile", "warn"};
    for (size_t i = 0; i < TD_COUNT(removed); i++) {
        lua_pushnil(L);
        lua_setfield(L, -2, removed[i]);
    }
    td_lua_guard(L, "load", guard_load);
    td_lua_guard(L, "rawget", guard_rawget);
    td_lua_guard(L, "rawset", guard_rawset);
    td_lua_guard(L, "setmetatable", guard_setmetatable);
    td_lua_guard(L, "next", guard_next);
    td_lua_guard(L, "type", guard_type);
    td_lua_guard(L, "xpcall", guard_xpcall);
    luaL_setfuncs(L, (const luaL_Reg[]){{"print", td_lua_print}, {"require", require}, {NULL, NULL}}, 0);
}

void td_lua_open_sandbox(lua_State *L, lua_CFunction require)
{
    static const struct {
        const char *name;
        lua_CFunction open;
        void (*adapt)(lua_State *L);
    } libraries[] = {
        {"coroutine", luaopen_coroutine, td_lua_adapt_coroutine},
        {"math", luaopen_math, td_lua_adapt_math},
        {"os", luaopen_os, td_lua_adapt_os},
        {"string", luaopen_string, adapt_string},
        {"table", luaopen_table, adapt_table},
        {"utf8", luaopen_utf8, NULL},
    };
    lua_pushcfunction(L, luaopen_base);
    lua_call(L, 0, 1);
    adapt_base(L, require);
    td_lua_push_kept(L, TD_LUA_MODULES);
    for (size_t i = 0; i < TD_COUNT(libraries); i++) {
        lua_pushcfunction(L, libraries[i].open);
        lua_call(L, 0, 1);
        if (libraries[i].adapt)
            libraries[i].adapt(L);
        td_lua_protect(L, libraries[i].name, false);
        lua_pushvalue(L, -1);
        lua_setfield(L, -3, libraries[i].name);
        lua_setfield(L, -3, libraries[i].name);
    }
    lua_pop(L, 1);

    lua_pushvalue(L, -1);
    td_lua_protect(L, LUA_GNAME, true);
    lua_pushvalue(L, -1);
    lua_setfield(L, -3, LUA_GNAME);
    lua_rawseti(L, LUA_REGISTRYINDEX, TD_LUA_ENVIRONMENT);
    lua_pop(L, 1);
}
