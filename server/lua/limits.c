/* Every block is tagged with the run that allocated it, so a run is charged for what it keeps and not for its garbage
 * or its neighbours. The allocator cannot collect, so passing the limit only asks for a check before the next
 * instruction, which collects and then decides. Run time is the thread's CPU time: a handler that spins never lets the
 * container's clock move. It is first read after many instructions, so short handlers never read it. */
#include "lua/limits.h"

#include "lua/errors.h"
#include "lua/instance.h"

#include <stdlib.h>
#include <time.h>

enum {
    INSTRUCTIONS_PER_CHECK = 1000,
    BYTES_PER_CHECK = 256 * 1024,
    OVERSHOOT = 4,    /* times the limit, past which an allocation is refused without waiting for a check */
    STEP_COST = 1000, /* nanoseconds that even the shortest step counts for */
    TOTAL_FACTOR = 8, /* an interpreter holds at most this many times an activity's limit, */
    TOTAL_FLOOR = 256 * 1024 * 1024, /* or this many bytes if that is more */
};

/* Lua aligns nothing wider than a double or a pointer, so eight bytes keep its blocks aligned. */
struct tag {
    uint32_t slot, serial;
};

static size_t total_limit(const struct td_lua_interpreter *interpreter)
{
    size_t limit = interpreter->instance->load.memory_limit * TOTAL_FACTOR;
    return limit > TOTAL_FLOOR ? limit : TOTAL_FLOOR;
}

static void check_in_hook(lua_State *L, lua_Debug *frame)
{
    (void)frame;
    td_lua_check_limits(L);
}

void td_lua_watch(lua_State *thread)
{
    lua_sethook(thread, check_in_hook, LUA_MASKCOUNT, INSTRUCTIONS_PER_CHECK);
}

static void check_at_once(lua_State *thread)
{
    if (lua_gethookcount(thread) != 1)
        lua_sethook(thread, check_in_hook, LUA_MASKCOUNT, 1);
}

static void exceed_memory(struct td_lua_interpreter *interpreter, bool is_total)
{
    if (interpreter->excess.code != TD_OK)
        return;
    if (is_total)
        td_fail(&interpreter->excess, TD_TOO_LARGE,
                "the app's file-level variables and waiting handlers together take more memory than the limit of %zu "
                "bytes",
                total_limit(interpreter));
    else
        td_fail(&interpreter->excess, TD_TOO_LARGE, "the memory limit of %zu bytes is exceeded",
                interpreter->instance->load.memory_limit);
}

static bool may_grow(struct td_lua_fiber *fiber, size_t growth)
{
    struct td_lua_interpreter *interpreter = fiber->interpreter;
    size_t limit = interpreter->instance->load.memory_limit;
    if (growth > limit * OVERSHOOT || fiber->memory + growth > limit * OVERSHOOT) {
        exceed_memory(interpreter, false);
        /* A pcall may catch the refusal. Stopping as that returns gives the error its line. */
        lua_sethook(fiber->innermost, check_in_hook, LUA_MASKCOUNT | LUA_MASKRET, 1);
        return false;
    }
    fiber->unchecked += growth;
    if (fiber->unchecked > BYTES_PER_CHECK || fiber->memory + growth > limit ||
        interpreter->memory > total_limit(interpreter))
        check_at_once(fiber->innermost);
    return true;
}

static void credit(struct td_lua_interpreter *interpreter, struct tag tag, size_t size)
{
    interpreter->memory -= size;
    struct td_lua_fiber *owner = tag.serial ? interpreter->fibers[tag.slot] : NULL;
    if (owner && (uint32_t)owner->serial == tag.serial && owner->memory >= size)
        owner->memory -= size;
}

void *td_lua_allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct td_lua_interpreter *interpreter = context;
    struct tag *tag = block ? (struct tag *)block - 1 : NULL;
    if (size == 0) {
        if (tag)
            credit(interpreter, *tag, old_size);
        free(tag);
        return NULL;
    }

    /* Who grows a block pays for all of it; what the collector shrinks is nobody's. */
    size_t kept = tag ? old_size : 0;
    struct td_lua_fiber *payer = size > kept ? interpreter->running : NULL;
    if (payer && !may_grow(payer, size - kept))
        return NULL;
    struct tag *moved = tag ? realloc(tag, sizeof *tag + size) : malloc(sizeof *tag + size);
    if (!moved)
        return NULL;
    if (kept)
        credit(interpreter, *moved, kept);
    interpreter->memory += size;
    *moved = payer ? (struct tag){payer->slot, (uint32_t)payer->serial} : (struct tag){0};
    if (payer)
        payer->memory += size;
    return moved + 1;
}

void td_lua_begin_step(struct td_lua_fiber *fiber)
{
    fiber->interpreter->running = fiber;
    fiber->innermost = fiber->thread;
    fiber->is_parking = false;
    fiber->last_tick = 0;
    fiber->run_time += STEP_COST;
}

static void check_memory(lua_State *L, struct td_lua_fiber *fiber)
{
    struct td_lua_interpreter *interpreter = fiber->interpreter;
    size_t limit = interpreter->instance->load.memory_limit;
    fiber->unchecked = 0;
    if (fiber->memory <= limit && interpreter->memory <= total_limit(interpreter))
        return;
    lua_gc(L, LUA_GCCOLLECT);
    if (fiber->memory > limit || interpreter->memory > total_limit(interpreter))
        exceed_memory(interpreter, fiber->memory <= limit);
}

static void check_run_time(struct td_lua_fiber *fiber)
{
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    uint64_t tick = (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
    if (fiber->last_tick)
        fiber->run_time += tick - fiber->last_tick;
    fiber->last_tick = tick;

    uint32_t limit = fiber->interpreter->instance->load.run_time_limit;
    if (fiber->run_time / 1000000 >= limit)
        td_fail(&fiber->interpreter->excess, TD_TOO_LARGE, "the run time limit of %u ms is exceeded", limit);
}

void td_lua_stop_if_exceeded(lua_State *L)
{
    struct td_error *excess = &td_lua_interpreter_of(L)->excess;
    if (excess->code == TD_OK)
        return;
    if (!excess->file[0])
        td_lua_locate(L, excess);
    check_at_once(L);
    lua_pushboolean(L, false);
    lua_error(L);
}

void td_lua_check_limits(lua_State *L)
{
    struct td_lua_fiber *fiber = td_lua_running(L);
    td_lua_stop_if_exceeded(L);
    check_memory(L, fiber);
    td_lua_stop_if_exceeded(L);
    check_run_time(fiber);
    td_lua_stop_if_exceeded(L);
    if (lua_gethookcount(L) != INSTRUCTIONS_PER_CHECK)
        td_lua_watch(L);
}

void td_lua_check_size(lua_State *L, double size)
{
    struct td_lua_interpreter *interpreter = td_lua_interpreter_of(L);
    if (size > (double)interpreter->instance->load.memory_limit)
        exceed_memory(interpreter, false);
    td_lua_stop_if_exceeded(L);
}

void td_lua_recover(struct td_lua_interpreter *interpreter)
{
    interpreter->excess = (struct td_error){0};
    lua_gc(interpreter->state, LUA_GCCOLLECT);
}
