/* app.http: a route's options, its request, and the reply that its handler returns. */
#ifndef TD_LUA_HTTP_H
#define TD_LUA_HTTP_H

#include "lua/options.h"
#include "tandem/app.h"

extern const struct td_lua_option td_lua_route_options[], td_lua_cookie_options[], td_lua_url_options[];

/* app.push and app.url. */
extern const luaL_Reg td_lua_web_functions[];

/* Methods of an application session, and those of a request that do more than read it. */
extern const luaL_Reg td_lua_app_session_web_methods[], td_lua_http_request_commands[];

/* Reads `auth` and `roles` while the app loads. They last while what this pushes stays on the stack. */
void td_lua_read_route_options(lua_State *L, int index, td_handler_options *options);

/* Makes the three values on top of the stack, which are status, body and headers, the running activity's reply. */
int td_lua_reply_http(lua_State *L);

#endif
