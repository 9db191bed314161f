/* Raising errors in Lua, and finding the app's file and line for them. */
#ifndef TD_LUA_ERRORS_H
#define TD_LUA_ERRORS_H

#include "lua/interpreter.h"

_Noreturn void td_lua_raise(lua_State *L, const char *format, ...) TD_PRINTF(2);

/* Raises what the C API has given as the cause of its last failure. */
_Noreturn void td_lua_raise_refusal(lua_State *L);

/* These end a function that has called the C API, and raise if that has failed. The first returns the value on top of
 * the stack, where nil or false may be an answer or a failure. The second returns nothing. */
int td_lua_return(lua_State *L);
int td_lua_done(lua_State *L, bool has_succeeded);

/* `unknown KIND "name"; did you mean "nearest"?`, for the key at `index`. `known` ends with NULL. */
_Noreturn void td_lua_raise_unknown(lua_State *L, const char *kind, int index, const char *const *known);

/* The same, where the known names are the keys of the table at `known`. */
_Noreturn void td_lua_raise_unknown_key(lua_State *L, const char *kind, int index, int known);

/* Gives the error the place of the innermost call that stands in one of the app's files. It allocates nothing. */
void td_lua_locate(lua_State *L, struct td_error *error);

/* A message handler, which turns any error value into one that td_lua_read_error takes from the top of the stack. */
int td_lua_trace_error(lua_State *L);
void td_lua_read_error(lua_State *L, struct td_error *error);

#endif
