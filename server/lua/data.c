#include "lua/data.h"

#include "lua/options.h"

static td_table *self(lua_State *L)
{
    return td_lua_check_handle(L, 1, &td_lua_data);
}

/* A URI is a key by its text. */
static td_value check_key(lua_State *L, int index)
{
    td_lua_reduce_to_text(L, index);
    if (!lua_isstring(L, index) && !lua_isboolean(L, index))
        td_lua_raise_type(L, index, "a key of data", "a string, a number or a boolean");
    return td_lua_to_value(L, index);
}

static td_value get(lua_State *L, td_table *table, td_value key)
{
    td_value value;
    td_lua_done(L, td_table_get(td_lua_activity(L), table, key, &value));
    return value;
}

static lua_Integer length_of(lua_State *L, td_table *table)
{
    size_t length;
    td_lua_done(L, td_table_length(td_lua_activity(L), table, &length));
    return (lua_Integer)length;
}

static int get_entry(lua_State *L)
{
    td_table *table = self(L);
    td_lua_push_value(L, lua_isnil(L, 2) ? TD_NIL : get(L, table, check_key(L, 2)));
    return 1;
}

/* Never waits, so that several writes can share one td_lua_end_write. */
static void set(lua_State *L, td_table *table, td_value key, int index)
{
    td_value value = td_lua_to_value(L, index);
    if (td_lua_is_data(L, index)) {
        /* `data.list = data.list or {}` must neither copy the list nor detach the handles on it. */
        td_value former = get(L, table, key);
        if (former.type == TD_VALUE_TABLE && former.table == value.table)
            return;
    }
    td_lua_done(L, td_table_set(td_lua_activity(L), table, key, value));
    td_lua_drop_value(L, index, value);
}

static int set_entry(lua_State *L)
{
    td_table *table = self(L);
    set(L, table, check_key(L, 2), 3);
    return td_lua_end_write(L, false);
}

static int get_length(lua_State *L)
{
    lua_pushinteger(L, length_of(L, self(L)));
    return 1;
}

int td_lua_data_next(lua_State *L)
{
    td_table *table = self(L);
    td_value key = lua_isnoneornil(L, 2) ? TD_NIL : check_key(L, 2), value = TD_NIL;
    td_lua_done(L, td_table_next(td_lua_activity(L), table, &key, &value));
    td_lua_push_value(L, key);
    if (key.type == TD_VALUE_NIL)
        return 1;
    td_lua_push_value(L, value);
    return 2;
}

static int walk(lua_State *L)
{
    lua_pushcfunction(L, td_lua_data_next);
    lua_pushvalue(L, 1);
    return 2;
}

int td_lua_data_insert(lua_State *L)
{
    td_table *table = self(L);
    int last = lua_gettop(L);
    if (last != 2 && last != 3)
        td_lua_raise(L, "wrong number of arguments to 'insert'");
    lua_Integer end = length_of(L, table) + 1, position = last == 3 ? luaL_checkinteger(L, 2) : end;
    luaL_argcheck(L, position >= 1 && position <= end, 2, "position out of bounds");
    td_value value = td_lua_to_value(L, last);
    if (value.type == TD_VALUE_NIL && position == end)
        return 0;
    td_lua_done(L, td_table_insert(td_lua_activity(L), table, (size_t)position, value));
    td_lua_drop_value(L, last, value);
    return td_lua_end_write(L, false);
}

int td_lua_data_remove(lua_State *L)
{
    td_table *table = self(L);
    lua_Integer length = length_of(L, table), position = luaL_optinteger(L, 2, length);
    luaL_argcheck(L, position == length || (position >= 1 && position <= length + 1), 2, "position out of bounds");
    td_value removed = TD_NIL;
    if (position >= 1 && position <= length)
        td_lua_done(L, td_table_remove(td_lua_activity(L), table, (size_t)position, &removed));
    td_lua_push_copy(L, removed);
    return td_lua_end_write(L, true);
}

/* Sorting in place would copy a nested table at every swap. */
int td_lua_data_sort(lua_State *L, int sort)
{
    td_table *table = self(L);
    lua_Integer length = length_of(L, table);
    lua_settop(L, 2);
    lua_createtable(L, (int)length, 0);
    for (lua_Integer i = 1; i <= length; i++) {
        td_lua_push_copy(L, get(L, table, TD_INTEGER(i)));
        lua_rawseti(L, 3, i);
    }
    lua_pushvalue(L, sort);
    lua_pushvalue(L, 3);
    lua_pushvalue(L, 2);
    lua_call(L, 2, 0);
    for (lua_Integer i = 1; i <= length; i++) {
        lua_rawgeti(L, 3, i);
        set(L, table, TD_INTEGER(i), 4);
        lua_settop(L, 3);
    }
    return td_lua_end_write(L, false);
}

int td_lua_data_move(lua_State *L, int target)
{
    td_table *table = td_lua_check_handle(L, target, &td_lua_data);
    lua_Integer first = luaL_checkinteger(L, 2), last = luaL_checkinteger(L, 3), to = luaL_checkinteger(L, 4);
    luaL_argexpected(L, lua_istable(L, 1) || td_lua_is_data(L, 1), 1, "table");
    lua_Integer span = last >= first ? last - first : -1;
    luaL_argcheck(L, span <= 0 || to <= LUA_MAXINTEGER - span, 4, "destination wrap around");
    bool goes_backwards = td_lua_is_data(L, 1) && self(L) == table && to > first && to <= last;
    lua_settop(L, 5);
    for (lua_Integer i = 0; i <= span; i++) {
        lua_Integer offset = goes_backwards ? span - i : i;
        lua_geti(L, 1, first + offset);
        set(L, table, TD_INTEGER(to + offset), 6);
        lua_settop(L, 5);
    }
    lua_pushvalue(L, target);
    return td_lua_end_write(L, true);
}

static void get_copy(lua_State *L, void *table)
{
    td_lua_push_copy(L, TD_TABLE(table));
}

static const luaL_Reg metamethods[] = {
    {"__index", get_entry}, {"__len", get_length}, {"__newindex", set_entry}, {"__pairs", walk}, {NULL, NULL},
};

const struct td_lua_class td_lua_data = {.name = "data table", .metamethods = metamethods, .get_plain = get_copy};
