#include "lua/classes.h"
#include "lua/data.h"
#include "lua/limits.h"

#include <stdlib.h>

void td_lua_push_value(lua_State *L, td_value value)
{
    switch (value.type) {
    case TD_VALUE_NIL:
        lua_pushnil(L);
        break;
    case TD_VALUE_BOOLEAN:
        lua_pushboolean(L, value.boolean);
        break;
    case TD_VALUE_INTEGER:
        lua_pushinteger(L, value.integer);
        break;
    case TD_VALUE_FLOAT:
        lua_pushnumber(L, value.number);
        break;
    case TD_VALUE_STRING:
        lua_pushlstring(L, value.string.data, value.string.length);
        break;
    case TD_VALUE_TABLE:
        td_lua_push_handle(L, &td_lua_data, value.table);
        break;
    case TD_VALUE_NULL:
        lua_pushlightuserdata(L, NULL);
        break;
    case TD_VALUE_SESSION:
        td_lua_push_handle(L, &td_lua_session, value.session);
        break;
    case TD_VALUE_APP_SESSION:
        td_lua_push_handle(L, &td_lua_app_session, value.app_session);
        break;
    case TD_VALUE_OBJECT:
        td_lua_push_handle(L, &td_lua_object, value.object);
        break;
    }
}

void td_lua_push_copy(lua_State *L, td_value value)
{
    if (value.type != TD_VALUE_TABLE) {
        td_lua_push_value(L, value);
        return;
    }
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    lua_newtable(L);
    if (td_table_is_marked_array(value.table))
        td_lua_mark_array(L, -1);
    for (td_value key = TD_NIL, entry;;) {
        td_lua_done(L, td_table_next(td_lua_activity(L), value.table, &key, &entry));
        if (key.type == TD_VALUE_NIL)
            return;
        td_lua_push_value(L, key);
        td_lua_push_copy(L, entry);
        lua_rawset(L, -3);
    }
}

/* Nil unless it is a boolean, a number or a string. */
static td_value to_scalar(lua_State *L, int index)
{
    td_slice text;
    switch (lua_type(L, index)) {
    case LUA_TBOOLEAN:
        return TD_BOOLEAN(lua_toboolean(L, index));
    case LUA_TNUMBER:
        return lua_isinteger(L, index) ? TD_INTEGER(lua_tointeger(L, index)) : TD_FLOAT(lua_tonumber(L, index));
    case LUA_TSTRING:
        text.data = lua_tolstring(L, index, &text.length);
        return TD_STRING(text);
    default:
        return TD_NIL;
    }
}

static td_value convert(lua_State *L, int index, unsigned depth);

static td_value convert_table(lua_State *L, int index, unsigned depth)
{
    if (depth >= TD_DATA_DEPTH_LIMIT)
        td_lua_raise(L, "tables can be nested at most %d deep, and none may contain itself", TD_DATA_DEPTH_LIMIT);
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    td_activity *activity = td_lua_activity(L);
    td_table *table = td_table_create(activity);
    td_lua_done(L, table && (!td_lua_is_marked_array(L, index) || td_table_mark_array(activity, table)));

    size_t count;
    const td_value *keys = td_lua_push_sorted_keys(L, index, &count);
    int entry = lua_gettop(L) + 1;
    for (size_t i = 0; i < count; i++) {
        td_lua_push_entry(L, index, keys[i]);
        td_value value = convert(L, entry, depth + 1);
        td_lua_done(L, td_table_set(activity, table, keys[i], value));
        td_lua_drop_value(L, entry, value);
        lua_pop(L, 1);
    }
    lua_pop(L, 1);
    return TD_TABLE(table);
}

static td_value convert(lua_State *L, int index, unsigned depth)
{
    const struct td_lua_class *class = td_lua_class_of(L, index);
    if (class == &td_lua_data)
        return TD_TABLE(td_lua_check_handle(L, index, class));
    if (class == &td_lua_session)
        return TD_SESSION(td_lua_check_handle(L, index, class));
    if (class == &td_lua_app_session)
        return TD_APP_SESSION(td_lua_check_handle(L, index, class));
    if (class == &td_lua_object)
        return TD_OBJECT(td_lua_check_handle(L, index, class));

    td_lua_reduce_to_plain(L, index);
    if (lua_istable(L, index))
        return convert_table(L, index, depth);
    if (lua_islightuserdata(L, index))
        return (td_value){.type = TD_VALUE_NULL};
    td_value value = to_scalar(L, index);
    if (value.type == TD_VALUE_NIL && !lua_isnoneornil(L, index))
        td_lua_raise(L, "%s cannot be stored; data is booleans, numbers, strings, tables, sessions and objects",
                     td_lua_describe_type(L, index));
    return value;
}

td_value td_lua_to_value(lua_State *L, int index)
{
    return convert(L, lua_absindex(L, index), 0);
}

void td_lua_drop_value(lua_State *L, int index, td_value value)
{
    if (lua_istable(L, index))
        td_table_discard(td_lua_running(L)->activity, value.table);
}

static int rank(const td_value *key)
{
    return key->type == TD_VALUE_BOOLEAN ? TD_VALUE_STRING + 1 : (int)key->type;
}

#define COMPARE(left, right) (((left) > (right)) - ((left) < (right)))

static int compare_keys(const void *left_key, const void *right_key)
{
    const td_value *left = left_key, *right = right_key;
    if (left->type != right->type)
        return rank(left) - rank(right);
    if (left->type == TD_VALUE_INTEGER)
        return COMPARE(left->integer, right->integer);
    if (left->type == TD_VALUE_FLOAT)
        return COMPARE(left->number, right->number);
    if (left->type == TD_VALUE_BOOLEAN)
        return left->boolean - right->boolean;
    size_t shared = left->string.length < right->string.length ? left->string.length : right->string.length;
    int order = memcmp(left->string.data, right->string.data, shared);
    return order ? order : COMPARE(left->string.length, right->string.length);
}

static size_t count_keys(lua_State *L, int index)
{
    size_t count = 0;
    for (lua_pushnil(L); lua_next(L, index); lua_pop(L, 1))
        count++;
    return count;
}

const td_value *td_lua_push_sorted_keys(lua_State *L, int index, size_t *count)
{
    td_lua_stop_if_exceeded(L);
    size_t room = count_keys(L, index);
    td_value *keys = lua_newuserdatauv(L, room * sizeof *keys, 0);
    *count = 0;
    for (lua_pushnil(L); lua_next(L, index); lua_pop(L, 1)) {
        td_value key = to_scalar(L, -2);
        if (key.type == TD_VALUE_NIL)
            td_lua_raise(L, "a key must be a string, a number or a boolean, not %s", td_lua_describe_type(L, -2));
        keys[(*count)++] = key;
    }
    qsort(keys, *count, sizeof *keys, compare_keys);
    return keys;
}

void td_lua_push_entry(lua_State *L, int index, td_value key)
{
    td_lua_push_value(L, key);
    lua_rawget(L, index);
}

bool td_lua_is_list(lua_State *L, int index, size_t *length)
{
    *length = lua_rawlen(L, index);
    size_t count = 0;
    for (lua_pushnil(L); lua_next(L, index); lua_pop(L, 1), count++) {
        if (!lua_isinteger(L, -2) || (size_t)lua_tointeger(L, -2) - 1 >= *length) {
            lua_pop(L, 2);
            return false;
        }
    }
    return count == *length;
}

void td_lua_mark_array(lua_State *L, int index)
{
    index = lua_absindex(L, index);
    td_lua_push_kept(L, TD_LUA_ARRAY_MARK);
    lua_setmetatable(L, index);
}

bool td_lua_is_marked_array(lua_State *L, int index)
{
    if (!lua_getmetatable(L, index))
        return false;
    td_lua_push_kept(L, TD_LUA_ARRAY_MARK);
    bool is_marked = lua_rawequal(L, -1, -2);
    lua_pop(L, 2);
    return is_marked;
}
