#include "lua/options.h"

#include "lua/data.h"
#include "tandem/activity.h"

enum { OPTION_LIMIT = 32, SECONDS_LIMIT = 1000000000 };

void td_lua_raise_type(lua_State *L, int index, const char *name, const char *wanted)
{
    td_lua_raise(L, "%s must be %s, not %s", name, wanted, td_lua_describe_type(L, index));
}

void *td_lua_scratch(lua_State *L, size_t count, size_t size)
{
    void *memory = td_activity_allocate(td_lua_activity(L), count ? count * size : 1);
    td_lua_done(L, memory);
    return memory;
}

td_slice td_lua_keep_text(lua_State *L, td_slice text)
{
    td_slice copy = td_activity_copy(td_lua_activity(L), text);
    td_lua_done(L, copy.data);
    return copy;
}

td_slice td_lua_check_text(lua_State *L, int index, const char *name)
{
    td_slice text;
    td_lua_reduce_to_text(L, index);
    text.data = lua_tolstring(L, index, &text.length);
    if (!text.data)
        td_lua_raise_type(L, index, name, "a string");
    return text;
}

const char *td_lua_check_name(lua_State *L, int index, const char *name)
{
    td_slice text = td_lua_check_text(L, index, name);
    if (strlen(text.data) != text.length)
        td_lua_raise(L, "%s must not contain a NUL byte", name);
    return text.data;
}

unsigned td_lua_check_word(lua_State *L, int index, const char *name, const char *const *words)
{
    const char *word = td_lua_check_name(L, index, name);
    for (unsigned i = 0; words[i]; i++)
        if (strcmp(word, words[i]) == 0)
            return i;
    td_lua_raise_unknown(L, lua_pushfstring(L, "value of %s:", name), index, words);
}

void td_lua_check_table(lua_State *L, int index, const char *name)
{
    td_lua_reduce_to_plain(L, index);
    if (!lua_istable(L, index))
        td_lua_raise_type(L, index, name, "a table");
}

size_t td_lua_check_list(lua_State *L, int index, const char *name)
{
    td_lua_check_table(L, index, name);
    size_t length;
    if (!td_lua_is_list(L, index, &length))
        td_lua_raise(L, "%s must be a list, with the keys 1, 2, 3 and so on and no others", name);
    return length;
}

const td_slice *td_lua_check_texts(lua_State *L, int index, const char *name, size_t *count)
{
    bool is_list = lua_istable(L, index) || td_lua_is_data(L, index);
    *count = is_list ? td_lua_check_list(L, index, name) : 1;
    td_slice *texts = td_lua_scratch(L, *count, sizeof *texts);
    for (size_t i = 0; i < *count; i++) {
        if (is_list)
            lua_rawgeti(L, index, (lua_Integer)i + 1);
        else
            lua_pushvalue(L, index);
        td_lua_read_text(L, lua_gettop(L), name, &texts[i]);
        lua_pop(L, 1);
    }
    return texts;
}

/* The key is the second value from the top. */
static const struct td_lua_option *find_option(lua_State *L, const struct td_lua_option *options)
{
    td_slice key = {0};
    if (lua_type(L, -2) == LUA_TSTRING)
        key.data = lua_tolstring(L, -2, &key.length);
    const char *names[OPTION_LIMIT + 1];
    size_t count = 0;
    for (; count < OPTION_LIMIT && options[count].name; count++) {
        names[count] = options[count].name;
        if (key.data && key.data[0] == names[count][0] && td_slice_equal(key, td_slice_of(names[count])))
            return &options[count];
    }
    names[count] = NULL;
    td_lua_raise_unknown(L, "option", lua_absindex(L, -2), names);
}

void td_lua_read_options(lua_State *L, int index, const struct td_lua_option *options, void *out)
{
    if (lua_isnoneornil(L, index))
        return;
    td_lua_check_table(L, index, "the options");
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    int key = lua_gettop(L) + 1;
    for (lua_pushnil(L); lua_next(L, index); lua_settop(L, key)) {
        const struct td_lua_option *option = find_option(L, options);
        option->read(L, key + 1, option->name, (char *)out + option->offset);
    }
}

void td_lua_read_bool(lua_State *L, int index, const char *name, void *out)
{
    if (!lua_isboolean(L, index))
        td_lua_raise_type(L, index, name, "true or false");
    *(bool *)out = lua_toboolean(L, index);
}

void td_lua_read_choice(lua_State *L, int index, const char *name, void *out)
{
    bool is_chosen;
    td_lua_read_bool(L, index, name, &is_chosen);
    *(td_choice *)out = is_chosen ? TD_YES : TD_NO;
}

/* Here and below a numeral counts as its number, since headers and the parameters of a sip.xml are text. */
void td_lua_read_seconds(lua_State *L, int index, const char *name, void *out)
{
    int is_number;
    double seconds = lua_tonumberx(L, index, &is_number);
    if (!is_number)
        td_lua_raise_type(L, index, name, "a number of seconds");
    if (!(seconds >= 0 && seconds <= SECONDS_LIMIT))
        td_lua_raise(L, "%s must be from 0 to %d seconds, not %g", name, SECONDS_LIMIT, seconds);
    *(double *)out = seconds;
}

void td_lua_read_count(lua_State *L, int index, const char *name, void *out)
{
    if (!lua_isnumber(L, index))
        td_lua_raise_type(L, index, name, "a number");
    lua_Integer count = lua_tointeger(L, index);
    if (count < 1 || count > INT32_MAX)
        td_lua_raise(L, "%s must be a whole number from 1 to %d, not %s", name, INT32_MAX, lua_tostring(L, index));
    *(uint32_t *)out = (uint32_t)count;
}

void td_lua_read_text(lua_State *L, int index, const char *name, void *out)
{
    *(td_slice *)out = td_lua_keep_text(L, td_lua_check_text(L, index, name));
}

void td_lua_read_headers(lua_State *L, int index, const char *name, void *out)
{
    struct header {
        const td_slice *values;
        size_t count;
    };
    td_lua_check_table(L, index, name);
    size_t key_count, total = 0;
    const td_value *keys = td_lua_push_sorted_keys(L, index, &key_count);
    struct header *headers = td_lua_scratch(L, key_count, sizeof *headers);
    for (size_t i = 0; i < key_count; i++) {
        if (keys[i].type != TD_VALUE_STRING)
            td_lua_raise(L, "%s must map each name to a value or a list, as { Subject = \"Lunch\" } does", name);
        td_lua_push_entry(L, index, keys[i]);
        headers[i].values = td_lua_check_texts(L, lua_gettop(L), keys[i].string.data, &headers[i].count);
        total += headers[i].count;
        lua_pop(L, 1);
    }

    td_field *field = td_lua_scratch(L, total, sizeof *field);
    *(td_fields *)out = (td_fields){field, total};
    for (size_t i = 0; i < key_count; i++) {
        td_slice header_name = td_lua_keep_text(L, keys[i].string);
        for (size_t value = 0; value < headers[i].count; value++)
            *field++ = (td_field){header_name, headers[i].values[value]};
    }
}
