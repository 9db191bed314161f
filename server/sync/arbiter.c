#include "sync/agenda.h"
#include "sync/negotiator.h"

void td_arbiter_init(struct td_arbiter *arbiter)
{
    *arbiter = (struct td_arbiter){.negotiator = td_negotiator_default()};
    pthread_mutex_init(&arbiter->mutex, NULL);
    for (unsigned i = 0; i < TD_ROSTER_COUNT; i++)
        td_list_init(&arbiter->rosters[i].claims);
    td_list_init(&arbiter->agenda);
    td_list_init(&arbiter->granted);
    td_list_init(&arbiter->line);
}

void td_arbiter_destroy(struct td_arbiter *arbiter)
{
    pthread_mutex_destroy(&arbiter->mutex);
}

void td_arbiter_choose(struct td_arbiter *arbiter, const struct td_negotiator *negotiator)
{
    atomic_store(&arbiter->negotiator, negotiator ? negotiator : td_negotiator_default());
}

static bool holds_or_waits(const struct td_claim *claim)
{
    for (unsigned i = 0; i < claim->count; i++)
        if (claim->holds[i].held)
            return true;
    return claim->is_waiting;
}

void td_arbiter_survey(struct td_arbiter *arbiter, bool (*visit)(void *context, const struct td_claim *claim),
                       void *context)
{
    bool goes_on = true;
    pthread_mutex_lock(&arbiter->mutex);
    for (unsigned i = 0; goes_on && i < TD_ROSTER_COUNT; i++) {
        union td_roster *roster = &arbiter->rosters[i];
        td_latch_close(&roster->latch);
        for (struct td_link *link = roster->claims.next; goes_on && link != &roster->claims; link = link->next) {
            const struct td_claim *claim = TD_OWNER(link, struct td_claim, listed);
            goes_on = !holds_or_waits(claim) || visit(context, claim);
        }
        td_latch_open(&roster->latch);
    }
    pthread_mutex_unlock(&arbiter->mutex);
}

void td_arbiter_give(struct td_arbiter *arbiter, struct td_lock *lock)
{
    td_latch_close(&lock->latch);
    bool is_watched = lock->watcher_count;
    if (!is_watched)
        lock->is_seized = false;
    td_latch_open(&lock->latch);
    if (!is_watched)
        return;
    pthread_mutex_lock(&arbiter->mutex);
    td_latch_close(&lock->latch);
    lock->is_seized = false;
    td_agenda_stir(lock, TD_WRITING);
    td_latch_open(&lock->latch);
    td_agenda_unlock(arbiter);
}
