/* The rings have no head of their own, because every session pays for a lock's size. */
#include "sync/claim.h"

/* Before `next`, or last if that is NULL. */
static void ring_insert(struct td_link **first, struct td_link *next, struct td_link *link)
{
    if (*first)
        td_list_append(next ? next : *first, link);
    else
        td_list_init(link);
    if (*first == next)
        *first = link;
}

static void ring_remove(struct td_link **first, struct td_link *link)
{
    if (*first == link)
        *first = link->next == link ? NULL : link->next;
    td_list_remove(link);
}

static struct td_link *ring_next(struct td_link *first, const struct td_link *previous)
{
    if (!previous)
        return first;
    return previous->next == first ? NULL : previous->next;
}

struct td_hold *td_lock_next_holder(const struct td_lock *lock, const struct td_hold *previous)
{
    struct td_link *link = ring_next(lock->holders, previous ? &previous->holding : NULL);
    return link ? TD_OWNER(link, struct td_hold, holding) : NULL;
}

struct td_hold *td_lock_next_waiter(const struct td_lock *lock, const struct td_hold *previous)
{
    struct td_link *link = ring_next(lock->waiters, previous ? &previous->queueing : NULL);
    return link ? TD_OWNER(link, struct td_hold, queueing) : NULL;
}

bool td_hold_conflicts(const struct td_hold *hold, const struct td_hold *other, td_mode_set modes)
{
    return hold != other && td_modes_conflict(hold->claim->modes, hold->wanted, other->claim->modes, modes);
}

struct td_hold *td_hold_next_obstacle(const struct td_hold *hold, const struct td_hold *previous)
{
    for (struct td_hold *other = td_lock_next_holder(hold->lock, previous); other;
         other = td_lock_next_holder(hold->lock, other)) {
        if (td_hold_conflicts(hold, other, other->held))
            return other;
        /* A writer would be alone, so a reader need not look at the other readers. */
        if (hold->wanted == TD_READING)
            break;
    }
    return NULL;
}

void td_hold_set(struct td_hold *hold, td_mode_set held)
{
    if (held && !hold->held)
        ring_insert(&hold->lock->holders, NULL, &hold->holding);
    else if (!held && hold->held)
        ring_remove(&hold->lock->holders, &hold->holding);
    hold->held = held;
}

void td_hold_enqueue(struct td_hold *hold, bool is_in_turn)
{
    struct td_lock *lock = hold->lock;
    /* From the end, where a newcomer belongs. */
    struct td_link *next = NULL;
    while (next != lock->waiters) {
        struct td_link *before = (next ? next : lock->waiters)->previous;
        if (TD_OWNER(before, struct td_hold, queueing)->claim->priority <= hold->claim->priority)
            break;
        next = before;
    }
    ring_insert(&lock->waiters, next, &hold->queueing);
    hold->is_queued = true;
    hold->is_in_turn = is_in_turn;
    lock->passer_count += !is_in_turn;
    lock->writer_count += (hold->wanted & TD_WRITING) != 0;
}

void td_hold_dequeue(struct td_hold *hold)
{
    ring_remove(&hold->lock->waiters, &hold->queueing);
    hold->lock->passer_count -= !hold->is_in_turn;
    hold->lock->writer_count -= (hold->wanted & TD_WRITING) != 0;
    hold->is_queued = false;
}

bool td_lock_try(struct td_lock *lock)
{
    td_latch_close(&lock->latch);
    bool is_free = !lock->watcher_count && !lock->is_seized && !lock->holders;
    if (is_free)
        lock->is_seized = true;
    td_latch_open(&lock->latch);
    return is_free;
}
