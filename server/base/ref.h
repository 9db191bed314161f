/* A reference count that any thread may change. */
#ifndef TD_BASE_REF_H
#define TD_BASE_REF_H

#include <stdatomic.h>
#include <stdbool.h>

struct td_ref {
    atomic_uint count;
};

static inline void td_ref_init(struct td_ref *ref)
{
    atomic_init(&ref->count, 1);
}

static inline void td_ref_retain(struct td_ref *ref)
{
    atomic_fetch_add_explicit(&ref->count, 1, memory_order_relaxed);
}

/* For whoever finds an object without holding a reference. False if its last one has gone. */
static inline bool td_ref_retain_unless_dead(struct td_ref *ref)
{
    unsigned count = atomic_load(&ref->count);
    while (count && !atomic_compare_exchange_weak(&ref->count, &count, count + 1))
        continue;
    return count != 0;
}

/* True if that was the last reference. */
static inline bool td_ref_release(struct td_ref *ref)
{
    return atomic_fetch_sub_explicit(&ref->count, 1, memory_order_acq_rel) == 1;
}

#endif
