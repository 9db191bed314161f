#include "lua/fiber.h"

#include "lua/errors.h"
#include "lua/handlers.h"
#include "lua/instance.h"
#include "lua/limits.h"
#include "tandem/activity.h"

#include <stdlib.h>

/* Past this many idle fibers, one that ends gives its thread back to the collector. */
enum { IDLE_THREAD_LIMIT = 256 };

_Static_assert(LUA_EXTRASPACE >= sizeof(uint64_t), "a thread has room for its owner's serial");

static struct td_lua_fiber *add_fiber(struct td_lua_interpreter *interpreter)
{
    if (interpreter->fiber_count == interpreter->fiber_capacity) {
        uint32_t capacity = interpreter->fiber_capacity * 2 + 8;
        struct td_lua_fiber **fibers = realloc(interpreter->fibers, capacity * sizeof(struct td_lua_fiber *));
        if (!fibers)
            return NULL;
        interpreter->fibers = fibers;
        interpreter->fiber_capacity = capacity;
    }
    struct td_lua_fiber *fiber = malloc(sizeof *fiber);
    if (!fiber)
        return NULL;
    *fiber = (struct td_lua_fiber){.interpreter = interpreter, .slot = interpreter->fiber_count};
    interpreter->fibers[interpreter->fiber_count++] = fiber;
    return fiber;
}

static int make_thread(lua_State *L)
{
    struct td_lua_fiber *fiber = lua_touserdata(L, 1);
    td_lua_push_kept(L, TD_LUA_THREADS);
    lua_State *thread = lua_newthread(L);
    *td_lua_owner(thread) = 0;
    td_lua_watch(thread);
    lua_rawseti(L, -2, (lua_Integer)fiber->slot + 1);
    fiber->thread = thread;
    return 0;
}

static void give_back(struct td_lua_fiber *fiber, bool keeps_thread)
{
    struct td_lua_interpreter *interpreter = fiber->interpreter;
    if (fiber->thread && keeps_thread && interpreter->idle_count < IDLE_THREAD_LIMIT) {
        lua_settop(fiber->thread, 0);
    } else if (fiber->thread) {
        td_lua_push_kept(interpreter->state, TD_LUA_THREADS);
        lua_pushboolean(interpreter->state, false);
        lua_rawseti(interpreter->state, -2, (lua_Integer)fiber->slot + 1);
        lua_pop(interpreter->state, 1);
        fiber->thread = NULL;
    }
    *fiber = (struct td_lua_fiber){
        .interpreter = interpreter, .slot = fiber->slot, .thread = fiber->thread, .next_idle = interpreter->idle};
    interpreter->idle = fiber;
    interpreter->idle_count++;
}

/* NULL without memory. */
static struct td_lua_fiber *take(struct td_lua_interpreter *interpreter)
{
    struct td_lua_fiber *fiber = interpreter->idle;
    if (fiber) {
        interpreter->idle = fiber->next_idle;
        interpreter->idle_count--;
    } else if (!(fiber = add_fiber(interpreter))) {
        return NULL;
    }
    if (!fiber->thread) {
        lua_pushcfunction(interpreter->state, make_thread);
        lua_pushlightuserdata(interpreter->state, fiber);
        if (lua_pcall(interpreter->state, 1, 0, 0) != LUA_OK) {
            lua_pop(interpreter->state, 1);
            give_back(fiber, false);
            return NULL;
        }
    }
    fiber->serial = ++interpreter->last_serial;
    return fiber;
}

static int end_body(lua_State *L, int status, lua_KContext unused)
{
    (void)L, (void)unused;
    return status == LUA_OK || status == LUA_YIELD ? 0 : 1;
}

/* A fiber's outermost function, which returns nothing or the error. Calling its argument in protected mode closes the
 * app's to-be-closed variables after an error, and keeps the thread fit for another run. */
static int body(lua_State *L)
{
    lua_pushcfunction(L, td_lua_trace_error);
    lua_pushvalue(L, 1);
    return end_body(L, lua_pcallk(L, 0, 0, 2, 0, end_body), 0);
}

/* Starts `function`, or goes on if it is NULL, until the fiber parks or ends. One that ends is given back. */
static bool step(struct td_lua_fiber *fiber, lua_CFunction function, struct td_error *error)
{
    struct td_lua_interpreter *interpreter = fiber->interpreter;
    if (function) {
        lua_pushcfunction(fiber->thread, body);
        lua_pushcfunction(fiber->thread, function);
    }
    int result_count;
    struct td_lua_fiber *outer = interpreter->running; /* a command may run the app's session key function */
    td_lua_begin_step(fiber);
    int status = lua_resume(fiber->thread, interpreter->state, function ? 1 : 0, &result_count);
    interpreter->running = outer;
    if (status == LUA_YIELD)
        return true;

    bool has_exceeded = interpreter->excess.code != TD_OK;
    bool has_failed = has_exceeded || status != LUA_OK || result_count > 0;
    if (has_exceeded)
        *error = interpreter->excess;
    else if (has_failed)
        td_lua_read_error(fiber->thread, error);
    if (has_failed && fiber->handler && !error->file[0])
        td_error_locate(error, fiber->handler->options.file, fiber->handler->options.line);
    give_back(fiber, status == LUA_OK && !has_exceeded);
    if (has_exceeded)
        td_lua_recover(interpreter);
    return !has_failed;
}

/* The activity has ended. If it was waiting, its fiber never goes on. */
static void abandon(void *context)
{
    struct td_lua_fiber *fiber = context;
    if (!fiber)
        return;
    struct td_lua_interpreter *interpreter = fiber->interpreter;
    if (!interpreter->is_leased) {
        give_back(fiber, false);
        return;
    }
    fiber->next_idle = atomic_load(&interpreter->abandoned);
    while (!atomic_compare_exchange_weak(&interpreter->abandoned, &fiber->next_idle, fiber))
        continue;
}

static void collect_abandoned(struct td_lua_interpreter *interpreter)
{
    for (struct td_lua_fiber *fiber = atomic_exchange(&interpreter->abandoned, NULL), *next; fiber; fiber = next) {
        next = fiber->next_idle;
        give_back(fiber, false);
    }
}

static void step_activity(struct td_lua_fiber *fiber, lua_CFunction function)
{
    td_activity *activity = fiber->activity;
    struct td_error error;
    if (!step(fiber, function, &error))
        td_activity_fail(activity, error.file, error.line, error.message);
    td_activity_attach(activity, fiber->activity ? fiber : NULL, abandon);
}

void td_lua_handle(td_activity *activity, td_message *message, void *context)
{
    const struct td_lua_handler *handler = context;
    struct td_lua_interpreter *interpreter = td_lua_instance_interpreter(handler->instance, activity);
    if (interpreter->is_leased)
        collect_abandoned(interpreter);
    struct td_lua_fiber *fiber = take(interpreter);
    if (!fiber) {
        td_activity_fail(activity, handler->options.file, handler->options.line, "not enough memory");
        return;
    }
    fiber->handler = handler;
    fiber->activity = activity;
    fiber->message = message;
    step_activity(fiber, td_lua_call_handler);
}

bool td_lua_run_loading(struct td_lua_interpreter *interpreter, lua_CFunction function, struct td_error *error)
{
    struct td_lua_fiber *fiber = take(interpreter);
    return fiber ? step(fiber, function, error) : td_fail_memory(error);
}

td_activity *td_lua_activity(lua_State *L)
{
    td_activity *activity = td_lua_running(L)->activity;
    if (!activity)
        td_lua_raise(L, "this works only in a handler, not while the app loads; use app.on_event(\"start\", ...)");
    td_activity_clear_error(activity);
    return activity;
}

struct td_lua_fiber *td_lua_prepare_wait(lua_State *L)
{
    td_lua_activity(L);
    td_lua_stop_if_exceeded(L);
    struct td_lua_fiber *fiber = td_lua_running(L);
    if (!lua_isyieldable(L) || fiber->barriers > 0)
        td_lua_raise(L, "cannot wait inside a function that a library calls back, as table.sort, string.gsub, "
                        "tostring and require do");
    return fiber;
}

int td_lua_park(lua_State *L, lua_KFunction next, const void *awaited)
{
    td_lua_running(L)->is_parking = true;
    return lua_yieldk(L, 0, (lua_KContext)awaited, next);
}

void *td_lua_awaited(lua_KContext context)
{
    return (void *)context;
}

void td_lua_resume(td_activity *activity, void *fiber)
{
    (void)activity;
    step_activity(fiber, NULL);
}
