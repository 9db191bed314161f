/* The runtime that loads and runs Lua apps. The server and the test rig hand it to the node. */
#ifndef TD_LUA_RUNTIME_H
#define TD_LUA_RUNTIME_H

extern const struct td_runtime td_lua_runtime;

#endif
