/* app.json. jansson reads; writing is done here, into memory that the activity's limit covers, with sorted keys and
 * the shortest numbers that read back the same. */
#include "base/text.h"
#include "lua/data.h"
#include "lua/limits.h"
#include "lua/modules.h"
#include "lua/options.h"

#include <jansson.h>
#include <math.h>
#include <stdlib.h>

enum { DEPTH_LIMIT = 64, TEXT_LIMIT = 1 << 20, NUMBER_SIZE = 32 };

/* luaL_Buffer needs the top of the stack, which a recursive walk cannot leave to it. */
struct writer {
    lua_State *L;
    int slot; /* of the userdata that holds the text once it has outgrown the first array */
    char *text;
    size_t length, capacity;
};

static void put(struct writer *writer, td_slice bytes)
{
    if (bytes.length > writer->capacity - writer->length) {
        writer->capacity = (writer->length + bytes.length) * 2;
        td_lua_check_size(writer->L, (double)(writer->length + bytes.length));
        writer->text = memcpy(lua_newuserdatauv(writer->L, writer->capacity, 0), writer->text, writer->length);
        lua_replace(writer->L, writer->slot);
    }
    memcpy(writer->text + writer->length, bytes.data, bytes.length);
    writer->length += bytes.length;
}

static void put_string(struct writer *writer, td_slice text)
{
    static const char escaped[] = "\"\\\n\r\t", letters[] = "\"\\nrt";
    if (!td_text_is_utf8(text))
        td_lua_raise(writer->L, "JSON has no form for a string that is not UTF-8");
    put(writer, TD_S("\""));
    for (size_t i = 0; i < text.length; i++) {
        const char *special = memchr(escaped, text.data[i], sizeof escaped - 1);
        char escape[8];
        if (special)
            put(writer, (td_slice){(char[]){'\\', letters[special - escaped]}, 2});
        else if ((unsigned char)text.data[i] < ' ')
            put(writer, (td_slice){escape, (size_t)snprintf(escape, sizeof escape, "\\u%04x", text.data[i])});
        else
            put(writer, (td_slice){text.data + i, 1});
    }
    put(writer, TD_S("\""));
}

static void put_float(struct writer *writer, double number)
{
    if (!isfinite(number))
        td_lua_raise(writer->L, "JSON has no form for the number %g", number);
    char text[NUMBER_SIZE];
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, number);
        if (strtod(text, NULL) == number)
            break;
    }
    put(writer, td_slice_of(text));
    if (!strpbrk(text, ".e"))
        put(writer, TD_S(".0"));
}

static void put_value(struct writer *writer, int index, unsigned depth);

static void put_key(struct writer *writer, td_value key)
{
    char digits[NUMBER_SIZE];
    if (key.type == TD_VALUE_INTEGER)
        key.string = (td_slice){digits, (size_t)snprintf(digits, sizeof digits, "%lld", (long long)key.integer)};
    else if (key.type != TD_VALUE_STRING)
        td_lua_raise(writer->L, "the keys of a JSON object must be strings or integers");
    put_string(writer, key.string);
    put(writer, TD_S(":"));
}

static void put_table(struct writer *writer, int index, unsigned depth)
{
    lua_State *L = writer->L;
    if (depth == DEPTH_LIMIT)
        td_lua_raise(L, "JSON can be nested at most %d deep, and no table may contain itself", DEPTH_LIMIT);
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    size_t count;
    bool is_marked = td_lua_is_marked_array(L, index);
    bool is_array = td_lua_is_list(L, index, &count) && (count > 0 || is_marked);
    if (is_marked && !is_array)
        td_lua_raise(L, "a JSON array must be a list, with no gaps and no other keys");

    int top = lua_gettop(L);
    const td_value *keys = is_array ? NULL : td_lua_push_sorted_keys(L, index, &count);
    put(writer, is_array ? TD_S("[") : TD_S("{"));
    for (size_t i = 0; i < count; i++) {
        if (i > 0)
            put(writer, TD_S(","));
        if (!is_array)
            put_key(writer, keys[i]);
        td_lua_push_entry(L, index, is_array ? TD_INTEGER((int64_t)i + 1) : keys[i]);
        put_value(writer, lua_gettop(L), depth + 1);
        lua_pop(L, 1);
    }
    put(writer, is_array ? TD_S("]") : TD_S("}"));
    lua_settop(L, top);
}

static void put_value(struct writer *writer, int index, unsigned depth)
{
    lua_State *L = writer->L;
    td_lua_reduce_to_plain(L, index);
    if (lua_istable(L, index))
        put_table(writer, index, depth);
    else if (lua_isnil(L, index) || lua_islightuserdata(L, index))
        put(writer, TD_S("null"));
    else if (lua_isboolean(L, index))
        put(writer, lua_toboolean(L, index) ? TD_S("true") : TD_S("false"));
    else if (lua_type(L, index) == LUA_TSTRING)
        put_string(writer, td_lua_check_text(L, index, "a string"));
    else if (lua_isinteger(L, index))
        put(writer, td_lua_check_text(L, index, "an integer"));
    else if (lua_isnumber(L, index))
        put_float(writer, lua_tonumber(L, index));
    else
        td_lua_raise(L, "JSON has no form for %s", td_lua_describe_type(L, index));
}

td_slice td_lua_encode_json(lua_State *L, int index)
{
    char first[256];
    lua_pushnil(L);
    struct writer writer = {L, lua_gettop(L), first, 0, sizeof first};
    put_value(&writer, index, 0);
    const char *text = lua_pushlstring(L, writer.text, writer.length);
    lua_replace(L, writer.slot);
    return (td_slice){text, writer.length};
}

static void push_json(lua_State *L, json_t *value, bool keeps_null, unsigned depth)
{
    if ((json_is_object(value) || json_is_array(value)) && depth == DEPTH_LIMIT)
        td_lua_raise(L, "JSON can be nested at most %d deep", DEPTH_LIMIT);
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    if (json_is_object(value)) {
        lua_newtable(L);
        for (void *entry = json_object_iter(value); entry; entry = json_object_iter_next(value, entry)) {
            push_json(L, json_object_iter_value(entry), keeps_null, depth + 1);
            lua_setfield(L, -2, json_object_iter_key(entry));
        }
    } else if (json_is_array(value)) {
        lua_newtable(L);
        td_lua_mark_array(L, -1);
        for (size_t i = 0; i < json_array_size(value); i++) {
            push_json(L, json_array_get(value, i), true, depth + 1);
            lua_rawseti(L, -2, (lua_Integer)i + 1);
        }
    } else if (json_is_string(value)) {
        lua_pushlstring(L, json_string_value(value), json_string_length(value));
    } else if (json_is_number(value)) {
        td_lua_push_value(L, json_is_real(value) ? TD_FLOAT(json_real_value(value))
                                                 : TD_INTEGER(json_integer_value(value)));
    } else if (json_is_boolean(value)) {
        lua_pushboolean(L, json_is_true(value));
    } else {
        td_lua_push_value(L, (td_value){.type = keeps_null ? TD_VALUE_NULL : TD_VALUE_NIL});
    }
}

static int push_root(lua_State *L)
{
    push_json(L, lua_touserdata(L, 1), lua_toboolean(L, 2), 0);
    return 1;
}

void td_lua_decode_json(lua_State *L, td_slice text, bool keeps_null)
{
    json_error_t error;
    json_t *root = json_loadb(text.data, text.length, JSON_DECODE_ANY | JSON_ALLOW_NUL, &error);
    if (!root)
        td_lua_raise(L, "bad JSON at line %d, column %d: %s", error.line, error.column, error.text);
    lua_pushcfunction(L, push_root);
    lua_pushlightuserdata(L, root);
    lua_pushboolean(L, keeps_null);
    int status = lua_pcall(L, 2, 1, 0);
    json_decref(root);
    if (status != LUA_OK)
        lua_error(L);
}

static int encode(lua_State *L)
{
    luaL_checkany(L, 1);
    td_lua_encode_json(L, 1);
    return 1;
}

static int decode(lua_State *L)
{
    td_slice text = td_lua_check_text(L, 1, "JSON");
    if (text.length > TEXT_LIMIT)
        td_lua_raise(L, "app.json.decode reads at most %d bytes", TEXT_LIMIT);
    if (td_slice_starts_with(text, TD_S("\xEF\xBB\xBF")))
        text = (td_slice){text.data + 3, text.length - 3};
    td_lua_decode_json(L, text, true);
    return 1;
}

static int make_array(lua_State *L)
{
    size_t length = lua_isnoneornil(L, 1) ? 0 : td_lua_check_list(L, 1, "an array");
    if (!lua_istable(L, 1) || (lua_getmetatable(L, 1) && !td_lua_is_marked_array(L, 1))) {
        /* The mark is a metatable, and must not replace the table's own. */
        lua_createtable(L, (int)length, 0);
        for (lua_Integer i = 1; i <= (lua_Integer)length; i++) {
            lua_rawgeti(L, 1, i);
            lua_rawseti(L, -2, i);
        }
    } else {
        lua_settop(L, 1);
    }
    td_lua_mark_array(L, -1);
    return 1;
}

const luaL_Reg td_lua_json_functions[] = {{"array", make_array}, {"decode", decode}, {"encode", encode}, {NULL, NULL}};
