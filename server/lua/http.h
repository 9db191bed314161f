/* app.http: a route's options, its request, and the reply that its handler returns. */
#ifndef TD_LUA_HTTP_H
#define TD_LUA_HTTP_H

#include "lua/options.h"

extern const struct td_lua_option td_lua_route_options[];

/* Raises if they are wrong. It works while the app loads. */
void td_lua_check_route_options(lua_State *L, int index);

/* Makes the three values on top of the stack, which are status, body and headers, the running activity's reply. */
int td_lua_reply_http(lua_State *L);

#endif
