/* A fiber is the coroutine that one activity runs in, with what that activity has used. Loading runs in one too. The
 * interpreter owns its fibers and reuses them; only its thread may call. */
#ifndef TD_LUA_FIBER_H
#define TD_LUA_FIBER_H

#include "lua/interpreter.h"

struct td_lua_fiber {
    struct td_lua_interpreter *interpreter;
    const struct td_lua_handler *handler; /* NULL while loading, as are the next two */
    td_activity *activity;
    td_message *message;
    uint64_t serial; /* of this run, which handles and coroutines carry; 0 while idle */
    uint32_t slot;

    lua_State *thread;
    lua_State *innermost; /* the thread, or the coroutine of the app's own that is running in it */
    unsigned barriers;    /* how many of the threads outside the innermost cannot yield */
    unsigned closings;    /* calls of coroutine.close that are in progress */
    bool is_parking;

    size_t memory;      /* bytes that this run has allocated and that are still in use */
    size_t unchecked;   /* bytes that it has allocated since the limits were last checked */
    uint64_t run_time;  /* nanoseconds */
    uint64_t last_tick; /* the thread's CPU time at the last check of this step, or 0 */

    struct td_lua_fiber *next_idle;
};

/* A td_handler, whose context is a td_lua_handler. */
void td_lua_handle(td_activity *activity, td_message *message, void *context);

/* Runs `function` in a fiber that has no activity. A failure has file, line and cause. */
bool td_lua_run_loading(struct td_lua_interpreter *interpreter, lua_CFunction function, struct td_error *error);

/* To wait, a function gets the fiber from td_lua_prepare_wait, which raises if it cannot wait here; gives the C API
 * td_lua_resume and that fiber; and returns td_lua_park. After the wait, `next` makes its results, on the stack as it
 * was, and td_lua_awaited gives it `awaited` back. */
struct td_lua_fiber *td_lua_prepare_wait(lua_State *L);
void td_lua_resume(td_activity *activity, void *fiber);
int td_lua_park(lua_State *L, lua_KFunction next, const void *awaited);
void *td_lua_awaited(lua_KContext context);

static inline struct td_lua_fiber *td_lua_running(lua_State *L)
{
    return td_lua_interpreter_of(L)->running;
}

/* The running activity, with its last error cleared. Raises while the app loads. */
td_activity *td_lua_activity(lua_State *L);

/* The serial of the run that a coroutine belongs to; 0 for the threads of fibers, which are not the app's. */
static inline uint64_t *td_lua_owner(lua_State *thread)
{
    return lua_getextraspace(thread);
}

#endif
