/* One version of a Lua app: its handlers, and the interpreters that run them. The registry's thread loads and unloads
 * it. In between it is constant, and any thread may read it. */
#ifndef TD_LUA_INSTANCE_H
#define TD_LUA_INSTANCE_H

#include "base/arena.h"
#include "lua/interpreter.h"

struct td_lua_handler {
    struct td_lua_instance *instance;
    struct td_lua_handler *next;
    td_handler_options options;
    unsigned number; /* from 1 */
};

struct td_lua_instance {
    td_app *app;
    struct td_load load;
    struct td_arena arena;
    struct td_lua_handler *handlers;
    unsigned handler_count;
    struct td_lua_interpreter *interpreters[]; /* one for each worker */
};

/* The interpreter that a new activity runs in, and stays with. */
struct td_lua_interpreter *td_lua_instance_interpreter(struct td_lua_instance *instance, td_activity *activity);

#endif
