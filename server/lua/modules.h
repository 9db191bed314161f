/* The modules that `require` gives to every app, and the functions of "tandem" that stand in several files. */
#ifndef TD_LUA_MODULES_H
#define TD_LUA_MODULES_H

#include "lua/interpreter.h"

/* Lists of functions, each ending with a NULL name. These make up "tandem"... */
extern const luaL_Reg td_lua_handler_functions[], td_lua_call_functions[], td_lua_session_functions[],
    td_lua_syntax_functions[], td_lua_body_functions[];

/* ...and these its tables and the other modules. */
extern const luaL_Reg td_lua_json_functions[], td_lua_log_functions[], td_lua_location_functions[],
    td_lua_network_functions[], td_lua_sync_functions[];

/* Makes them all, and enters them in TD_LUA_MODULES. */
void td_lua_open_modules(lua_State *L);

int td_lua_print(lua_State *L);

/* Seconds since 1970 on the container's clock. */
double td_lua_time(lua_State *L);

/* Each pushes its result. */
td_slice td_lua_encode_json(lua_State *L, int index);
void td_lua_decode_json(lua_State *L, td_slice text, bool keeps_null);

/* Pushes a new table with what app.json has. */
void td_lua_push_json_module(lua_State *L);

#endif
