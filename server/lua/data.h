/* The container's values in Lua: converting them both ways, and the handles through which `.data` works as a table. */
#ifndef TD_LUA_DATA_H
#define TD_LUA_DATA_H

#include "lua/handle.h"
#include "tandem/value.h"

extern const struct td_lua_class td_lua_data;

/* A table comes as a handle on it, or from the second function as a deep copy. */
void td_lua_push_value(lua_State *L, td_value value);
void td_lua_push_copy(lua_State *L, td_value value);

/* A string lasts while the value stays at `index`. A Lua table becomes a free-standing one, which td_lua_drop_value
 * discards once it has been stored. */
td_value td_lua_to_value(lua_State *L, int index);
void td_lua_drop_value(lua_State *L, int index, td_value value);

/* The keys of a Lua table in an order that is the same in every interpreter: numbers, then strings, then booleans. The
 * array lasts while the value that this pushes stays on the stack. */
const td_value *td_lua_push_sorted_keys(lua_State *L, int index, size_t *count);
void td_lua_push_entry(lua_State *L, int index, td_value key);

/* True if a Lua table has the keys 1 to `length` and no others. */
bool td_lua_is_list(lua_State *L, int index, size_t *length);

/* An empty table with this mark is an array in JSON. */
void td_lua_mark_array(lua_State *L, int index);
bool td_lua_is_marked_array(lua_State *L, int index);

static inline bool td_lua_is_data(lua_State *L, int index)
{
    return td_lua_class_of(L, index) == &td_lua_data;
}

/* What next, table.insert, table.remove and table.sort do when their first argument is data. `sort` is the index of
 * the library's own function. */
int td_lua_data_next(lua_State *L);
int td_lua_data_insert(lua_State *L);
int td_lua_data_remove(lua_State *L);
int td_lua_data_sort(lua_State *L, int sort);

/* table.move, when it writes to the data at the index `target`. The caller has limited the range. */
int td_lua_data_move(lua_State *L, int target);

/* What a function that has written data returns. It waits first if a contract's guard tests what was written. */
int td_lua_end_write(lua_State *L, bool has_result);

#endif
