/* Time and chance in the standard library come from the container, so that a run on the simulator repeats from its
 * seed. While the app loads, every interpreter gets the same ones. */
#include "lua/instance.h"
#include "lua/limits.h"
#include "lua/modules.h"
#include "lua/sandbox.h"
#include "tandem/activity.h"

double td_lua_time(lua_State *L)
{
    struct td_lua_fiber *fiber = td_lua_running(L);
    return fiber->activity ? td_time(fiber->activity) : (double)fiber->interpreter->instance->load.wall / 1000;
}

static int guard_time(lua_State *L)
{
    if (!lua_isnoneornil(L, 1))
        return td_lua_call_guarded(L);
    lua_pushinteger(L, (lua_Integer)td_lua_time(L));
    return 1;
}

static int guard_date(lua_State *L)
{
    if (lua_isnoneornil(L, 2)) {
        lua_settop(L, 1);
        lua_pushinteger(L, (lua_Integer)td_lua_time(L));
    }
    return td_lua_call_guarded(L);
}

static int monotonic_clock(lua_State *L)
{
    td_activity *activity = td_lua_running(L)->activity;
    lua_pushnumber(L, activity ? td_monotonic_time(activity) : 0);
    return 1;
}

void td_lua_adapt_os(lua_State *L)
{
    static const char *const kept[] = {"date", "difftime", "time"};
    lua_newtable(L);
    for (size_t i = 0; i < TD_COUNT(kept); i++) {
        lua_getfield(L, -2, kept[i]);
        lua_setfield(L, -2, kept[i]);
    }
    lua_replace(L, -2);
    td_lua_guard(L, "date", guard_date);
    td_lua_guard(L, "time", guard_time);
    lua_pushcfunction(L, monotonic_clock);
    lua_setfield(L, -2, "clock");
}

static uint64_t draw(lua_State *L)
{
    struct td_lua_fiber *fiber = td_lua_running(L);
    if (fiber->activity)
        return td_random(fiber->activity);
    uint64_t bits = fiber->interpreter->random += 0x9e3779b97f4a7c15; /* SplitMix64 */
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

static int random_number(lua_State *L)
{
    int count = lua_gettop(L);
    if (count == 0) {
        lua_pushnumber(L, (double)(draw(L) >> 11) * 0x1p-53);
        return 1;
    }
    luaL_argcheck(L, count <= 2, 3, "too many arguments");
    lua_Integer low = count == 2 ? luaL_checkinteger(L, 1) : 1, high = luaL_checkinteger(L, count);
    if (count == 1 && high == 0) {
        low = LUA_MININTEGER;
        high = LUA_MAXINTEGER;
    }
    luaL_argcheck(L, low <= high, count, "interval is empty");

    /* Drawing again, unlike a remainder, favours no number. */
    uint64_t span = (uint64_t)high - (uint64_t)low, mask = UINT64_MAX >> __builtin_clzll(span | 1), offset;
    do
        offset = draw(L) & mask;
    while (offset > span);
    uint64_t number = (uint64_t)low + offset;
    lua_pushinteger(L, (lua_Integer)number);
    return 1;
}

/* Libraries call it out of habit. The container's numbers need no seed, and no app may choose them. */
static int ignore_seed(lua_State *L)
{
    (void)L;
    return 0;
}

void td_lua_adapt_math(lua_State *L)
{
    luaL_setfuncs(L, (const luaL_Reg[]){{"random", random_number}, {"randomseed", ignore_seed}, {NULL, NULL}}, 0);
}
