/* Handles: the userdata through which Lua sees what the C API gives to an activity. A handle owns nothing and has no
 * finalizer. It carries the serial of its activity's run, and every use checks that. */
#ifndef TD_LUA_HANDLE_H
#define TD_LUA_HANDLE_H

#include "lua/errors.h"
#include "lua/fiber.h"

/* Pushes one value. A nil is an error if the C API has noted a failure meanwhile. */
typedef void td_lua_getter(lua_State *L, void *at);

struct td_lua_field {
    const char *name;
    td_lua_getter *get; /* is given the object's address plus `offset` */
    size_t offset;
};

/* Each list ends with a NULL name, and may itself be NULL. */
struct td_lua_class {
    const char *name;
    const struct td_lua_field *fields;
    const luaL_Reg *methods, *more_methods;
    const luaL_Reg *metamethods; /* in place of the usual ones */
    td_lua_getter *get_text;     /* for tostring and `..`, and wherever text is wanted */
    td_lua_getter *get_plain;    /* the plain value that stands for it in data and JSON */
    int slot_count;              /* user values of each handle, for its getters */
};

/* Nil for no object. */
void td_lua_push_handle(lua_State *L, const struct td_lua_class *class, const void *object);

/* A list with a handle on each element of an array. Nil for no array. */
void td_lua_push_handles(lua_State *L, const struct td_lua_class *class, const void *array, size_t count, size_t size);

/* NULL if the value is no handle. */
const struct td_lua_class *td_lua_class_of(lua_State *L, int index);

/* The object of a handle. Raises if it is of another class or another activity; clears the activity's last error. */
void *td_lua_check_handle(lua_State *L, int index, const struct td_lua_class *class);

/* Replaces a handle with its text, or with its plain value, if it has one. */
void td_lua_reduce_to_text(lua_State *L, int index);
void td_lua_reduce_to_plain(lua_State *L, int index);

/* A `get_plain` for records: a table of the fields of the handle on top of the stack. */
void td_lua_get_fields(lua_State *L, void *object);

/* "a string", "a session" or "nil", for messages. It may push a value. */
const char *td_lua_describe_type(lua_State *L, int index);

/* Nil for an absent text, and for no list. */
void td_lua_push_text(lua_State *L, td_slice text);
void td_lua_push_texts(lua_State *L, const td_slice *texts, size_t count);

/* Getters for the members of a struct. */
void td_lua_get_slice(lua_State *L, void *slice);
void td_lua_get_unsigned(lua_State *L, void *number);
void td_lua_get_double(lua_State *L, void *number);
void td_lua_get_bool(lua_State *L, void *flag);

#endif
