/* The standard library as apps get it: nothing that reaches the system or slips past the limits, time and chance from
 * the container, and globals that are read-only once the app has loaded. */
#ifndef TD_LUA_SANDBOX_H
#define TD_LUA_SANDBOX_H

#include "lua/interpreter.h"

/* Makes the app's environment, with `require` as given. */
void td_lua_open_sandbox(lua_State *L, lua_CFunction require);

/* Replaces the table on top of the stack with a view of it that is read-only once the app has loaded. Reading a field
 * that a strict one lacks is an error. */
void td_lua_protect(lua_State *L, const char *name, bool is_strict);

/* Replaces a function of the table on top of the stack with `guard`, which has it as its first upvalue. */
void td_lua_guard(lua_State *L, const char *name, lua_CFunction guard);

/* Each of these changes the library on top of the stack. */
void td_lua_adapt_coroutine(lua_State *L);
void td_lua_adapt_math(lua_State *L);
void td_lua_adapt_os(lua_State *L);

#endif
