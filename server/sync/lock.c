#include "sync/lock.h"

static bool admit(struct td_lock *lock, enum td_mode mode)
{
    if (lock->is_written || (mode == TD_MODE_WRITE && lock->reader_count))
        return false;
    if (mode == TD_MODE_WRITE)
        lock->is_written = true;
    else
        lock->reader_count++;
    return true;
}

static void enqueue(struct td_lock *lock, struct td_hold *hold)
{
    lock->waiter_count++;
    if (lock->first_waiter) {
        td_list_append(&lock->first_waiter->link, &hold->link);
    } else {
        td_list_init(&hold->link);
        lock->first_waiter = hold;
    }
    hold->is_queued = true;
}

static void dequeue(struct td_lock *lock, struct td_hold *hold)
{
    if (--lock->waiter_count == 0)
        lock->first_waiter = NULL;
    else if (lock->first_waiter == hold)
        lock->first_waiter = TD_OWNER(hold->link.next, struct td_hold, link);
    td_list_remove(&hold->link);
    hold->is_queued = false;
}

/* Grants what can be, opens the latch, and only then wakes. */
static void serve_waiters(struct td_lock *lock)
{
    struct td_link granted;
    td_list_init(&granted);
    while (lock->first_waiter && admit(lock, lock->first_waiter->mode)) {
        struct td_hold *hold = lock->first_waiter;
        dequeue(lock, hold);
        td_list_append(&granted, &hold->link);
    }
    td_latch_open(&lock->latch);
    TD_LIST_EACH (link, &granted) {
        struct td_claim *claim = TD_OWNER(link, struct td_hold, link)->claim;
        td_list_remove(link);
        claim->wake(claim);
    }
}

enum td_outcome td_lock_take(struct td_hold *hold)
{
    struct td_lock *lock = hold->lock;
    enum td_outcome outcome = TD_GRANTED;
    td_latch_close(&lock->latch);
    /* A reader does not pass a waiting writer, which could otherwise starve. */
    if (lock->first_waiter || !admit(lock, hold->mode))
        outcome = lock->waiter_count < TD_WAITER_LIMIT ? TD_QUEUED : TD_CROWDED;
    if (outcome == TD_QUEUED)
        enqueue(lock, hold);
    td_latch_open(&lock->latch);
    return outcome;
}

bool td_lock_try(struct td_lock *lock)
{
    td_latch_close(&lock->latch);
    bool is_taken = admit(lock, TD_MODE_WRITE);
    td_latch_open(&lock->latch);
    return is_taken;
}

void td_lock_give(struct td_lock *lock, enum td_mode mode)
{
    td_latch_close(&lock->latch);
    if (mode == TD_MODE_WRITE)
        lock->is_written = false;
    else
        lock->reader_count--;
    serve_waiters(lock);
}

bool td_lock_withdraw(struct td_hold *hold)
{
    struct td_lock *lock = hold->lock;
    td_latch_close(&lock->latch);
    bool was_queued = hold->is_queued;
    if (was_queued)
        dequeue(lock, hold);
    serve_waiters(lock);
    return was_queued;
}
