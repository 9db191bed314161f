/* Puts Lua's pattern matching under the run time limit. */
#ifndef TD_LUA_PATTERNS_H
#define TD_LUA_PATTERNS_H

#include <lua.h>

/* Guards find, match, gmatch and gsub in the string library on top of the stack. */
void td_lua_guard_patterns(lua_State *L);

#endif
