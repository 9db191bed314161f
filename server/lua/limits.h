/* The caps on an activity's memory and run time. Once one is broken, every further instruction of that activity raises,
 * so nothing in the app can catch it and go on. The interpreter's thread only. */
#ifndef TD_LUA_LIMITS_H
#define TD_LUA_LIMITS_H

#include "lua/fiber.h"

/* A lua_Alloc, whose context is the interpreter. */
void *td_lua_allocate(void *context, void *block, size_t old_size, size_t size);

/* Makes a thread check the limits as it runs. The coroutines that it makes inherit that. */
void td_lua_watch(lua_State *thread);

void td_lua_begin_step(struct td_lua_fiber *fiber);

/* For C code that may run long: these raise if a limit is broken. The second looks at no clock. */
void td_lua_check_limits(lua_State *L);
void td_lua_stop_if_exceeded(lua_State *L);

/* Raises unless the activity's limit has room for a value of this size. */
void td_lua_check_size(lua_State *L, double size);

/* After a fiber that broke a limit has ended: frees what it left. */
void td_lua_recover(struct td_lua_interpreter *interpreter);

/* In a guard: goes on as the library function that is its first upvalue, with the same arguments. */
static inline int td_lua_call_guarded(lua_State *L)
{
    return lua_tocfunction(L, lua_upvalueindex(1))(L);
}

#endif
