/* The module tandem.sync. */
#include "tandem/sync.h"

#include "lua/classes.h"
#include "lua/data.h"
#include "lua/modules.h"
#include "lua/options.h"
#include "tandem/app_session.h"

static int return_nothing(lua_State *L, int status, lua_KContext unused)
{
    (void)L, (void)status, (void)unused;
    return 0;
}

static int return_top(lua_State *L, int status, lua_KContext unused)
{
    (void)L, (void)status, (void)unused;
    return 1;
}

static td_value check_resource(lua_State *L, int index, const char *what)
{
    const struct td_lua_class *class = td_lua_class_of(L, index);
    if (class != &td_lua_object && class != &td_lua_app_session && class != &td_lua_session)
        td_lua_raise_type(L, index, what, "an object or a session");
    return td_lua_to_value(L, index);
}

static int acquire(lua_State *L)
{
    int count = lua_gettop(L);
    td_value *resources = td_lua_scratch(L, (size_t)count, sizeof *resources);
    for (int index = 1; index <= count; index++)
        resources[index - 1] = check_resource(L, index, "what is acquired");
    struct td_lua_fiber *fiber = td_lua_prepare_wait(L);
    td_lua_done(L, td_acquire(fiber->activity, resources, (size_t)count, td_lua_resume, fiber));
    return td_lua_park(L, return_nothing, NULL);
}

static int bind_name(lua_State *L)
{
    const char *name = td_lua_check_name(L, 1, "the name");
    td_value resource = lua_isnoneornil(L, 2) ? TD_NIL : check_resource(L, 2, "what is bound");
    return td_lua_done(L, td_sync_bind(td_lua_activity(L), name, resource));
}

static int enter(lua_State *L)
{
    const char *state = td_lua_check_name(L, 1, "the state");
    struct td_lua_fiber *fiber = td_lua_prepare_wait(L);
    td_lua_done(L, td_sync_enter(fiber->activity, state, td_lua_resume, fiber));
    return td_lua_park(L, return_nothing, NULL);
}

static int get_state(lua_State *L)
{
    lua_pushstring(L, td_sync_state(td_lua_activity(L)));
    return 1;
}

const luaL_Reg td_lua_sync_functions[] = {
    {"acquire", acquire}, {"bind", bind_name}, {"enter", enter}, {"state", get_state}, {NULL, NULL},
};

int td_lua_end_write(lua_State *L, bool has_result)
{
    if (!td_sync_must_renew(td_lua_running(L)->activity))
        return has_result;
    struct td_lua_fiber *fiber = td_lua_prepare_wait(L);
    td_lua_done(L, td_sync_renew(fiber->activity, td_lua_resume, fiber));
    return td_lua_park(L, has_result ? return_top : return_nothing, NULL);
}
