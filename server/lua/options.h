/* Reading arguments and tables of options into the structs of the C API. Whatever is wrong raises, with `name` in the
 * message. What a reader stores lasts until the activity ends. */
#ifndef TD_LUA_OPTIONS_H
#define TD_LUA_OPTIONS_H

#include "lua/handle.h"
#include "tandem/message.h"

/* `index` is absolute. A reader may replace the value there, and leave more on the stack. */
typedef void td_lua_reader(lua_State *L, int index, const char *name, void *out);

/* A list of these ends with a NULL name. */
struct td_lua_option {
    const char *name;
    td_lua_reader *read;
    size_t offset;
};

/* The options of one function. Those of all functions are declared below. */
extern const struct td_lua_option td_lua_reply_options[], td_lua_proxy_options[], td_lua_bridge_options[],
    td_lua_request_options[], td_lua_connect_options[], td_lua_content_options[], td_lua_authenticate_options[],
    td_lua_save_options[], td_lua_timer_options[], td_lua_target_options[], td_lua_uri_options[],
    td_lua_address_options[], td_lua_part_options[];

/* Nil is no options. */
void td_lua_read_options(lua_State *L, int index, const struct td_lua_option *options, void *out);

td_lua_reader td_lua_read_bool;    /* bool */
td_lua_reader td_lua_read_choice;  /* td_choice, from a boolean */
td_lua_reader td_lua_read_seconds; /* double */
td_lua_reader td_lua_read_count;   /* uint32_t, from 1 */
td_lua_reader td_lua_read_text;    /* td_slice */
td_lua_reader td_lua_read_headers; /* td_fields, by name and then in the order of each list */

/* The position of a word in a list that ends with NULL. */
unsigned td_lua_check_word(lua_State *L, int index, const char *name, const char *const *words);

/* A string, a number, or a handle that has a text. The slice lasts while the value stays at `index`. */
td_slice td_lua_check_text(lua_State *L, int index, const char *name);

/* The same, for the calls of the C API that take C strings. */
const char *td_lua_check_name(lua_State *L, int index, const char *name);

/* Makes the value a Lua table, if it is one in data. */
void td_lua_check_table(lua_State *L, int index, const char *name);

/* The length of a table that must be a list. */
size_t td_lua_check_list(lua_State *L, int index, const char *name);

/* One text or a list of them. */
const td_slice *td_lua_check_texts(lua_State *L, int index, const char *name, size_t *count);

_Noreturn void td_lua_raise_type(lua_State *L, int index, const char *name, const char *wanted);

/* Zeroed memory of the activity, and a copy in it. */
void *td_lua_scratch(lua_State *L, size_t count, size_t size);
td_slice td_lua_keep_text(lua_State *L, td_slice text);

#endif
