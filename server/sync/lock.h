/* The lock of one resource: many readers or one writer, served in the order in which they came. It never blocks a
 * thread: a hold that must wait is queued, and its claim is woken when it has been granted. A zeroed lock is free.
 * Any thread. */
#ifndef TD_SYNC_LOCK_H
#define TD_SYNC_LOCK_H

#include "base/latch.h"
#include "base/list.h"

#include <stdint.h>

enum { TD_WAITER_LIMIT = 10000 }; /* holds that wait for one lock */

enum td_mode { TD_MODE_READ, TD_MODE_WRITE };

struct td_lock {
    struct td_latch latch;
    bool is_written;
    uint16_t waiter_count;
    uint32_t reader_count;
    struct td_hold *first_waiter; /* of a ring */
};

/* One lock that a claim wants or has. */
struct td_hold {
    struct td_lock *lock;
    uint64_t rank; /* the lock's place in the global order; not its address, so that a seeded run repeats */
    void *subject; /* what the lock guards; for the claimant */
    enum td_mode mode;

    bool is_queued;
    struct td_link link;
    struct td_claim *claim;
};

/* All that one activity wants at a time. The claimant fills in the first three fields, with each lock once. */
struct td_claim {
    struct td_hold *holds;
    unsigned count;
    void (*wake)(struct td_claim *claim); /* it should be pursued again. Any thread */

    unsigned taken; /* the first so many holds are granted */
    bool is_waiting;
};

enum td_outcome { TD_GRANTED, TD_QUEUED, TD_CROWDED };

enum td_outcome td_lock_take(struct td_hold *hold);

/* Takes it for writing if nobody has it. */
bool td_lock_try(struct td_lock *lock);

void td_lock_give(struct td_lock *lock, enum td_mode mode);

/* False if it has been granted meanwhile: its claim has been woken, or is about to be. */
bool td_lock_withdraw(struct td_hold *hold);

#endif
