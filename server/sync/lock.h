/* The lock of one resource: who has it, and who queues for it. Exclusion is decided here and not by the negotiators,
 * so it holds between claims of different ones. A zeroed lock is free.
 *
 * While no waiting claim names the lock, its latch guards it. While one does, the lock is "watched", and its arbiter's
 * mutex guards it instead. All claims on one lock must therefore have one arbiter. */
#ifndef TD_SYNC_LOCK_H
#define TD_SYNC_LOCK_H

#include "base/latch.h"
#include "base/list.h"
#include "sync/modes.h"

enum { TD_WAITER_LIMIT = 10000 }; /* waiting claims that name one lock */

struct td_lock {
    struct td_latch latch;
    bool is_seized;                    /* by td_lock_try */
    uint16_t passer_count;             /* of the queue, those that do not wait in turn */
    uint16_t writer_count;             /* of the queue */
    uint16_t watcher_count;            /* changes under both the latch and the mutex */
    struct td_link *holders, *waiters; /* the first of each ring. Waiters are in order of priority */
};

/* One lock that a claim wants or has. The claimant fills in the first five fields and zeroes the rest. */
struct td_hold {
    struct td_lock *lock;
    uint64_t rank;      /* the lock's fixed place in the global order; not its address, so that a seeded run repeats */
    void *subject;      /* what the lock guards; for the claimant */
    td_mode_set wanted; /* not empty */
    td_mode_set kept;   /* for td_claim_move: the part of `wanted` that the claim has now and must not let go of */

    td_mode_set held;
    bool is_collected : 1; /* held by a claim that still waits, and may lose it */
    bool is_queued : 1;
    bool is_in_turn : 1; /* queued to collect it */
    bool has_baton : 1;  /* the lock has changed, and those behind this hold have yet to look */
    struct td_claim *claim;
    struct td_link holding, queueing;
};

/* Takes the lock for writing, without a claim, if nobody has or wants it. td_arbiter_give ends that. Any thread. */
bool td_lock_try(struct td_lock *lock);

/* The rest is for server/sync/, and needs whatever guards the lock. */

static inline bool td_hold_is_met(const struct td_hold *hold)
{
    return !(hold->wanted & ~hold->held);
}

/* False if nobody in the queue can conflict with these modes. Every activity of a chat room may queue to read the room
 * on its way to something else, and this spares each of them a walk past all the others. */
static inline bool td_lock_queue_minds(const struct td_lock *lock, td_mode_set modes)
{
    return modes != TD_READING || lock->writer_count;
}

/* True if what `hold` wants cannot go with these modes of another claim's hold. */
bool td_hold_conflicts(const struct td_hold *hold, const struct td_hold *other, td_mode_set modes);

/* The next holder after `previous`, or the first after NULL, that is in the way of what `hold` wants. */
struct td_hold *td_hold_next_obstacle(const struct td_hold *hold, const struct td_hold *previous);

/* Joins or leaves the holders as needed. */
void td_hold_set(struct td_hold *hold, td_mode_set held);

void td_hold_enqueue(struct td_hold *hold, bool is_in_turn);
void td_hold_dequeue(struct td_hold *hold);

/* The first after NULL, and NULL after the last. */
struct td_hold *td_lock_next_waiter(const struct td_lock *lock, const struct td_hold *previous);
struct td_hold *td_lock_next_holder(const struct td_lock *lock, const struct td_hold *previous);

#endif
