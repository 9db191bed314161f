#include "exec/pace.h"

/* One step never makes a handler slow, since the kernel may have stopped the thread in it. Two long ones do. */
enum { STEP_DEBT_LIMIT = 32, SLOW_DEBT = 48, DEBT_LIMIT = 128, BLOCKS_LIMIT = 8 };

static unsigned load(const atomic_uchar *count)
{
    return atomic_load_explicit(count, memory_order_relaxed);
}

/* A quick handler's pace is never written, so the workers share its cache line. */
static unsigned move(atomic_uchar *count, int change, int limit)
{
    int former = (int)load(count), moved = former + change;
    moved = moved < 0 ? 0 : moved > limit ? limit : moved;
    if (moved != former)
        atomic_store_explicit(count, (unsigned char)moved, memory_order_relaxed);
    return (unsigned)moved;
}

void td_pace_note(struct td_pace *pace, uint64_t nanoseconds)
{
    uint64_t units = nanoseconds / 1000 / TD_SLOW_STEP;
    unsigned debt = move(&pace->debt, !units ? -1 : units < STEP_DEBT_LIMIT ? (int)units : STEP_DEBT_LIMIT, DEBT_LIMIT);
    if (td_pace_is_slow(pace) ? debt == 0 : debt >= SLOW_DEBT)
        atomic_store_explicit(&pace->is_slow, debt != 0, memory_order_relaxed);
}

void td_pace_note_blocking(struct td_pace *pace, bool has_blocked)
{
    move(&pace->blocks, has_blocked ? 1 : -1, BLOCKS_LIMIT);
}

bool td_pace_is_slow(const struct td_pace *pace)
{
    return atomic_load_explicit(&pace->is_slow, memory_order_relaxed);
}

bool td_pace_is_blocking(const struct td_pace *pace)
{
    return load(&pace->blocks) >= BLOCKS_LIMIT / 2;
}
