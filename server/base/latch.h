/* A one-byte mutex for a few instructions' worth of state, where every call pays for the size. Nothing that can wait
 * or call back may be done under one. A zeroed latch is open. Any thread. */
#ifndef TD_BASE_LATCH_H
#define TD_BASE_LATCH_H

#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>

struct td_latch {
    atomic_bool is_closed;
};

static inline void td_latch_close(struct td_latch *latch)
{
    /* Whoever has it for long has lost its core, so spinning would not help. */
    while (atomic_exchange_explicit(&latch->is_closed, true, memory_order_acquire))
        sched_yield();
}

static inline void td_latch_open(struct td_latch *latch)
{
    atomic_store_explicit(&latch->is_closed, false, memory_order_release);
}

#endif
