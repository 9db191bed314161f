/* Guards a pointer that its owner publishes to other threads, for the few instructions that it takes to copy it and
 * count a reference. Nothing may wait, allocate much or call out while it is closed. A zeroed latch is open. */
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
    while (atomic_exchange_explicit(&latch->is_closed, true, memory_order_acquire))
        sched_yield();
}

static inline void td_latch_open(struct td_latch *latch)
{
    atomic_store_explicit(&latch->is_closed, false, memory_order_release);
}

#endif
