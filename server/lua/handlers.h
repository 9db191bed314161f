/* app.on and its kin: registering an app's functions as handlers, and calling them with their arguments. */
#ifndef TD_LUA_HANDLERS_H
#define TD_LUA_HANDLERS_H

#include <lua.h>

/* Calls the running fiber's handler. */
int td_lua_call_handler(lua_State *L);

/* When loading ends: raises unless this interpreter has every handler that the first one registered. */
void td_lua_check_handlers(lua_State *L);

#endif
