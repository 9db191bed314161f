/* Where the claims of one app meet, whichever version or negotiator they are of. A claim that finds its locks free
 * never takes the mutex; all waiting is settled under it, by whichever thread made the change. Any thread. */
#ifndef TD_SYNC_ARBITER_H
#define TD_SYNC_ARBITER_H

#include "sync/claim.h"

#include <pthread.h>

enum { TD_ROSTER_COUNT = 16, TD_ROSTER_SIZE = 128 };

/* The claims of some lanes that hold or wait, alone on a cache line. */
union td_roster {
    struct {
        struct td_latch latch;
        struct td_link claims;
    };
    char padding[TD_ROSTER_SIZE];
};

struct td_arbiter {
    _Atomic(const struct td_negotiator *) negotiator;
    atomic_bool has_line; /* for those who do not take the mutex */
    union td_roster rosters[TD_ROSTER_COUNT];

    pthread_mutex_t mutex;
    uint64_t last_age;
    struct td_link agenda;  /* waiting claims that are to be advanced, by priority */
    struct td_link granted; /* claims that are to be woken */
    struct td_link line;    /* claims that a negotiator keeps waiting apart from any lock, as at a gate */
};

/* It begins with the default negotiator. */
void td_arbiter_init(struct td_arbiter *arbiter);
void td_arbiter_destroy(struct td_arbiter *arbiter);

/* Swaps the negotiator; NULL is the default. A claim that is under way finishes under the one that it began with. */
void td_arbiter_choose(struct td_arbiter *arbiter, const struct td_negotiator *negotiator);

static inline const struct td_negotiator *td_arbiter_negotiator(const struct td_arbiter *arbiter)
{
    return atomic_load_explicit(&arbiter->negotiator, memory_order_relaxed);
}

/* Shows each claim that holds or waits, until `visit` returns false. It may read the label, `modes`, `is_waiting`, and
 * of each hold `subject`, `wanted` and `held`. Claims stand still meanwhile, so it should only copy, and stop at a
 * limit. A claim that is between a move and its pursuit is left out. */
void td_arbiter_survey(struct td_arbiter *arbiter, bool (*visit)(void *context, const struct td_claim *claim),
                       void *context);

/* Ends a td_lock_try. */
void td_arbiter_give(struct td_arbiter *arbiter, struct td_lock *lock);

#endif
