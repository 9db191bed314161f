/* Every claim takes its locks in the same order, so no cycle of waiters can form. */
#include "sync/negotiator.h"

#include <stdlib.h>

static int compare(const void *first, const void *second)
{
    const struct td_hold *left = first, *right = second;
    if (left->rank != right->rank)
        return left->rank < right->rank ? -1 : 1;
    return (uintptr_t)left->lock < (uintptr_t)right->lock ? -1 : left->lock != right->lock;
}

static enum td_outcome pursue(struct td_claim *claim)
{
    if (claim->is_waiting)
        claim->taken++;
    else if (claim->count > 1)
        qsort(claim->holds, claim->count, sizeof *claim->holds, compare);
    enum td_outcome outcome = TD_GRANTED;
    for (; claim->taken < claim->count; claim->taken++) {
        claim->holds[claim->taken].claim = claim;
        outcome = td_lock_take(&claim->holds[claim->taken]);
        if (outcome != TD_GRANTED)
            break;
    }
    claim->is_waiting = outcome == TD_QUEUED;
    return outcome;
}

static bool withdraw(struct td_claim *claim)
{
    if (!td_lock_withdraw(&claim->holds[claim->taken]))
        return false;
    claim->is_waiting = false;
    return true;
}

static void release(struct td_claim *claim)
{
    while (claim->taken) {
        struct td_hold *hold = &claim->holds[--claim->taken];
        td_lock_give(hold->lock, hold->mode);
    }
}

const struct td_negotiator td_ordered_negotiator = {.pursue = pursue, .withdraw = withdraw, .release = release};
