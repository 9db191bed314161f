#include "base/reserve.h"

#include <stdatomic.h>
#include <stdlib.h>

static _Atomic(void *) block;
static _Thread_local unsigned depth;

bool td_reserve_fill(void)
{
    if (atomic_load_explicit(&block, memory_order_relaxed))
        return true;
    void *fresh = malloc(TD_RESERVE_SIZE);
    if (!fresh)
        return false;
    free(atomic_exchange(&block, fresh));
    return true;
}

void td_reserve_enter(void)
{
    depth++;
}

void td_reserve_leave(void)
{
    depth--;
}

bool td_reserve_spend(void)
{
    if (depth)
        free(atomic_exchange(&block, NULL));
    return depth > 0;
}

void *td_reserve_allocate(size_t size)
{
    void *memory = malloc(size);
    return memory || !td_reserve_spend() ? memory : malloc(size);
}
