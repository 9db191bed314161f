/* An app's own coroutines. Each belongs to the activity that made it. When one waits, the park passes through every
 * `resume` around it unseen, and they all go on when the wait ends. */
#include "lua/errors.h"
#include "lua/limits.h"
#include "lua/sandbox.h"

/* Lua 5.4.4 does not count the C stack across nested closes. */
enum { CLOSING_DEPTH_LIMIT = 3 };

/* What `resume` and a wrapped function differ in: their results. */
enum style { RESUME, WRAPPED };

static lua_State *check_own(lua_State *L, int index)
{
    luaL_checktype(L, index, LUA_TTHREAD);
    lua_State *coroutine = lua_tothread(L, index);
    if (*td_lua_owner(coroutine) != td_lua_running(L)->serial)
        td_lua_raise(L, "a handler can resume or close only the coroutines that it has made itself");
    return coroutine;
}

static bool is_active(lua_State *coroutine)
{
    lua_Debug frame;
    return lua_status(coroutine) == LUA_OK && lua_getstack(coroutine, 0, &frame);
}

/* Runs the coroutine's pending __close functions, and moves its error, if it has one, to `L`. */
static bool reset(lua_State *L, lua_State *coroutine)
{
    struct td_lua_fiber *fiber = td_lua_running(L);
    td_lua_stop_if_exceeded(L);
    if (fiber->closings == CLOSING_DEPTH_LIMIT)
        td_lua_raise(L, "coroutines close one another more than %d deep", CLOSING_DEPTH_LIMIT);
    fiber->closings++;
    fiber->barriers++;
    fiber->innermost = coroutine;
    int status = lua_resetthread(coroutine);
    fiber->innermost = L;
    fiber->barriers--;
    fiber->closings--;
    td_lua_stop_if_exceeded(L);
    if (status != LUA_OK)
        lua_xmove(coroutine, L, 1);
    return status == LUA_OK;
}

static int go_on(lua_State *L, int status, lua_KContext style);

/* The coroutine is at index 1, alone, and has its arguments. */
static int run(lua_State *L, int argument_count, enum style style)
{
    struct td_lua_fiber *fiber = td_lua_running(L);
    lua_State *coroutine = lua_tothread(L, 1);
    unsigned is_barrier = !lua_isyieldable(L);
    int result_count;
    fiber->barriers += is_barrier;
    fiber->innermost = coroutine;
    int status = lua_resume(coroutine, L, argument_count, &result_count);
    fiber->innermost = L;
    fiber->barriers -= is_barrier;
    if (fiber->is_parking)
        return lua_yieldk(L, 0, style, go_on);
    td_lua_stop_if_exceeded(L);

    bool has_failed = status != LUA_OK && status != LUA_YIELD;
    if (has_failed && style == WRAPPED && lua_status(coroutine) == status && !reset(L, coroutine))
        return lua_error(L);
    result_count = has_failed ? 1 : result_count;
    luaL_checkstack(L, result_count + 1, "too many results");
    lua_xmove(coroutine, L, result_count);
    if (style == RESUME) {
        lua_pushboolean(L, !has_failed);
        lua_insert(L, 2);
    }
    return has_failed && style == WRAPPED ? lua_error(L) : lua_gettop(L) - 1;
}

static int go_on(lua_State *L, int status, lua_KContext style)
{
    (void)status;
    return run(L, 0, (enum style)style);
}

static int start(lua_State *L, enum style style)
{
    lua_State *coroutine = check_own(L, 1);
    int argument_count = lua_gettop(L) - 1;
    if (!lua_checkstack(coroutine, argument_count))
        td_lua_raise(L, "too many arguments to resume");
    lua_xmove(L, coroutine, argument_count);
    return run(L, argument_count, style);
}

static int resume(lua_State *L)
{
    return start(L, RESUME);
}

static int resume_wrapped(lua_State *L)
{
    lua_pushvalue(L, lua_upvalueindex(1));
    lua_insert(L, 1);
    return start(L, WRAPPED);
}

static int create(lua_State *L)
{
    luaL_checktype(L, 1, LUA_TFUNCTION);
    lua_State *coroutine = lua_newthread(L);
    *td_lua_owner(coroutine) = td_lua_running(L)->serial;
    lua_pushvalue(L, 1);
    lua_xmove(L, coroutine, 1);
    return 1;
}

static int wrap(lua_State *L)
{
    create(L);
    lua_pushcclosure(L, resume_wrapped, 1);
    return 1;
}

static int close_coroutine(lua_State *L)
{
    lua_State *coroutine = check_own(L, 1);
    if (is_active(coroutine))
        td_lua_raise(L, "cannot close a running coroutine");
    lua_settop(L, 1);
    lua_pushboolean(L, reset(L, coroutine));
    lua_insert(L, 2);
    return lua_gettop(L) - 1;
}

static int yield(lua_State *L)
{
    if (!*td_lua_owner(L))
        td_lua_raise(L, "attempt to yield from outside a coroutine; app.sleep lets a handler wait");
    return lua_yield(L, lua_gettop(L));
}

/* To the app, a handler's own thread is the main one. */
static int running(lua_State *L)
{
    lua_pushthread(L);
    lua_pushboolean(L, !*td_lua_owner(L));
    return 2;
}

static int is_yieldable(lua_State *L)
{
    if (!lua_isnone(L, 1))
        luaL_checktype(L, 1, LUA_TTHREAD);
    lua_State *thread = lua_isnone(L, 1) ? L : lua_tothread(L, 1);
    lua_pushboolean(L, *td_lua_owner(thread) && lua_isyieldable(thread));
    return 1;
}

void td_lua_adapt_coroutine(lua_State *L)
{
    static const luaL_Reg functions[] = {
        {"close", close_coroutine}, {"create", create},   {"isyieldable", is_yieldable},
        {"resume", resume},         {"running", running}, {"wrap", wrap},
        {"yield", yield},           {NULL, NULL},
    };
    luaL_setfuncs(L, functions, 0);
}
