#include "sync/agenda.h"

#include "sync/negotiator.h"

void td_agenda_add(struct td_claim *claim)
{
    struct td_link *head = &claim->arbiter->agenda, *next = head;
    td_list_remove(&claim->agenda);
    while (next->previous != head && TD_OWNER(next->previous, struct td_claim, agenda)->priority > claim->priority)
        next = next->previous;
    td_list_append(next, &claim->agenda);
}

static void give_baton(struct td_hold *hold)
{
    if (!hold)
        return;
    hold->has_baton = true;
    td_agenda_add(hold->claim);
}

void td_agenda_stir(struct td_lock *lock, td_mode_set modes)
{
    if (td_lock_queue_minds(lock, modes))
        give_baton(td_lock_next_waiter(lock, NULL));
}

/* These shortcuts spare a long queue a walk at every release. */
static bool is_closed_behind(const struct td_hold *hold, const struct td_hold *next)
{
    const struct td_lock *lock = hold->lock;
    const struct td_hold *holder = td_lock_next_holder(lock, NULL);
    if (holder && holder->held & TD_WRITING && (!holder->is_collected || !lock->passer_count))
        return true;
    if (!(hold->wanted & TD_WRITING))
        return false;
    return hold->claim->is_staked ? next->claim->priority > hold->claim->priority : !lock->passer_count;
}

static void pass_baton(struct td_hold *hold)
{
    struct td_hold *next = td_lock_next_waiter(hold->lock, hold);
    hold->has_baton = false;
    if (next && !is_closed_behind(hold, next))
        give_baton(next);
}

void td_agenda_dequeue(struct td_hold *hold)
{
    if (hold->has_baton)
        give_baton(td_lock_next_waiter(hold->lock, hold));
    hold->has_baton = false;
    td_hold_dequeue(hold);
}

static void count_watcher(struct td_claim *claim, int change)
{
    for (unsigned i = 0; i < claim->count; i++) {
        struct td_lock *lock = claim->holds[i].lock;
        td_latch_close(&lock->latch);
        lock->watcher_count = (uint16_t)(lock->watcher_count + change);
        td_latch_open(&lock->latch);
    }
}

bool td_agenda_begin_wait(struct td_claim *claim)
{
    /* The crowd that waits for a kept lock is no reason to refuse its keeper. */
    for (unsigned i = 0; i < claim->count; i++)
        if (claim->holds[i].lock->watcher_count >= (td_hold_is_met(&claim->holds[i]) ? UINT16_MAX : TD_WAITER_LIMIT))
            return false;
    count_watcher(claim, 1);
    if (!claim->age)
        claim->age = ++claim->arbiter->last_age;
    claim->priority = claim->age;
    claim->is_waiting = true;
    return true;
}

void td_agenda_end_wait(struct td_claim *claim)
{
    if (claim->negotiator->finish)
        claim->negotiator->finish(claim);
    td_list_remove(&claim->agenda);
    claim->is_waiting = claim->is_staked = false;
    count_watcher(claim, -1);
}

void td_agenda_settle(struct td_arbiter *arbiter)
{
    for (struct td_link *link; (link = td_list_take_first(&arbiter->agenda));) {
        struct td_claim *claim = TD_OWNER(link, struct td_claim, agenda);
        if (claim->negotiator->advance(claim)) {
            td_agenda_end_wait(claim);
            claim->is_woken = true;
            td_list_append(&arbiter->granted, &claim->agenda);
            continue;
        }
        for (unsigned i = 0; i < claim->count; i++)
            if (claim->holds[i].has_baton)
                pass_baton(&claim->holds[i]);
    }
}

void td_agenda_unlock(struct td_arbiter *arbiter)
{
    td_agenda_settle(arbiter);
    struct td_link granted, *link;
    td_list_init(&granted);
    while ((link = td_list_take_first(&arbiter->granted)))
        td_list_append(&granted, link);
    pthread_mutex_unlock(&arbiter->mutex);
    while ((link = td_list_take_first(&granted))) {
        struct td_claim *claim = TD_OWNER(link, struct td_claim, agenda);
        claim->wake(claim);
    }
}
