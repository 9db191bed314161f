/* app.fetch, and the response that it gives. */
#ifndef TD_LUA_FETCH_H
#define TD_LUA_FETCH_H

#include "lua/options.h"

extern const struct td_lua_class td_lua_fetch_response;
extern const struct td_lua_option td_lua_fetch_options[];

int td_lua_fetch(lua_State *L);

#endif
