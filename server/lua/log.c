/* app.log and print. */
#include "lua/fiber.h"
#include "lua/instance.h"
#include "lua/modules.h"
#include "tandem/activity.h"

/* One line of the log must not stop at a NUL. */
static void add_argument(luaL_Buffer *line, int index)
{
    size_t start = luaL_bufflen(line);
    luaL_tolstring(line->L, index, NULL);
    luaL_addvalue(line);
    for (size_t i = start; i < luaL_bufflen(line); i++)
        if (!luaL_buffaddr(line)[i])
            luaL_buffaddr(line)[i] = '?';
}

static int write_line(lua_State *L, td_severity severity, enum td_log_level level)
{
    int count = lua_gettop(L);
    luaL_Buffer line;
    luaL_buffinit(L, &line);
    for (int index = 1; index <= count; index++) {
        if (index > 1)
            luaL_addchar(&line, ' ');
        add_argument(&line, index);
    }
    luaL_pushresult(&line);

    struct td_lua_interpreter *interpreter = td_lua_interpreter_of(L);
    struct td_log_entry about = {.level = level, .app = td_app_name(interpreter->instance->app)};
    if (interpreter->running->activity)
        td_activity_log(interpreter->running->activity, severity, "%s", lua_tostring(L, -1));
    else if (interpreter->is_first)
        td_log_about(interpreter->instance->load.log, about, "%s", lua_tostring(L, -1));
    return 0;
}

static int log_debug(lua_State *L)
{
    return write_line(L, TD_SEVERITY_DEBUG, TD_LOG_DEBUG);
}

int td_lua_print(lua_State *L)
{
    return write_line(L, TD_SEVERITY_INFO, TD_LOG_INFO);
}

static int log_warning(lua_State *L)
{
    return write_line(L, TD_SEVERITY_WARNING, TD_LOG_WARNING);
}

static int log_error(lua_State *L)
{
    return write_line(L, TD_SEVERITY_ERROR, TD_LOG_ERROR);
}

const luaL_Reg td_lua_log_functions[] = {
    {"debug", log_debug}, {"info", td_lua_print}, {"warn", log_warning}, {"error", log_error}, {NULL, NULL},
};
