/* One Lua state, loaded with one version of an app. Its instance owns it, and one thread uses it at a time. */
#ifndef TD_LUA_INTERPRETER_H
#define TD_LUA_INTERPRETER_H

#include "app/runtime.h"

#include <lauxlib.h>
#include <stdatomic.h>

/* What an interpreter keeps in its registry, by number. */
enum td_lua_key {
    TD_LUA_ENVIRONMENT = LUA_RIDX_LAST + 1, /* the globals as the app sees them */
    TD_LUA_MODULES,                         /* the modules that every app can require, by name */
    TD_LUA_RESULTS,                         /* what each file that has run has returned, by path */
    TD_LUA_SOURCES,                         /* each file's path, by the name that Lua's messages give it */
    TD_LUA_FUNCTIONS,                       /* each handler's function, by its number */
    TD_LUA_THREADS,                         /* each fiber's thread, by its slot */
    TD_LUA_READ_ONLY,                       /* the table behind each read-only view */
    TD_LUA_ARRAY_MARK,                      /* the metatable of lists that are JSON arrays even when empty */
};

struct td_lua_interpreter {
    lua_State *state;
    struct td_lua_instance *instance;
    bool is_first;      /* it registers the handlers and writes the log of loading; the others repeat its steps */
    bool is_loaded;     /* from now on globals are read-only */
    bool is_leased;     /* threads take turns with it, and no worker may touch it */
    const char *module; /* whose part is running while it loads */
    uint64_t random;    /* the generator's state while it loads */
    size_t memory;

    struct td_lua_fiber *running; /* or NULL */
    struct td_lua_fiber *idle;    /* a stack of fibers that have no activity */
    struct td_lua_fiber **fibers; /* all of them, by slot */
    uint32_t fiber_count, fiber_capacity;
    uint32_t idle_count;
    uint64_t last_serial;
    _Atomic(struct td_lua_fiber *) abandoned; /* a stack of fibers whose activities have ended. Any thread may push */

    struct td_error excess; /* the limit that the running fiber has broken; it is TD_OK until then */
};

/* Runs the app's parts in a new interpreter. NULL, with file, line and cause, if that fails. */
struct td_lua_interpreter *td_lua_interpreter_load(struct td_lua_instance *instance, bool is_first,
                                                   struct td_error *error);
void td_lua_interpreter_free(struct td_lua_interpreter *interpreter);

static inline struct td_lua_interpreter *td_lua_interpreter_of(lua_State *L)
{
    void *interpreter;
    lua_getallocf(L, &interpreter);
    return interpreter;
}

static inline void td_lua_push_kept(lua_State *L, enum td_lua_key key)
{
    lua_rawgeti(L, LUA_REGISTRYINDEX, key);
}

#endif
