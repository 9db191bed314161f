/* A claim's life as its claimant sees it, with the path on which nobody competes. */
#include "sync/agenda.h"
#include "sync/chain.h"
#include "sync/contest.h"
#include "sync/negotiator.h"

static bool precedes(const struct td_hold *left, const struct td_hold *right)
{
    return left->rank != right->rank ? left->rank < right->rank : (uintptr_t)left->lock < (uintptr_t)right->lock;
}

/* By insertion, as there are seldom more than three. */
static void adopt(struct td_claim *claim, struct td_hold *holds, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        holds[i].claim = claim;
        for (unsigned k = i; k && precedes(&holds[k], &holds[k - 1]); k--) {
            struct td_hold hold = holds[k];
            holds[k] = holds[k - 1];
            holds[k - 1] = hold;
        }
    }
}

/* A claim is on its roster from its pursuit to its next move or release, which is when others may read it. */
static void set_listed(struct td_claim *claim, bool is_listed)
{
    if (claim->is_listed == is_listed)
        return;
    union td_roster *roster = &claim->arbiter->rosters[claim->lane % TD_ROSTER_COUNT];
    claim->is_listed = is_listed;
    td_latch_close(&roster->latch);
    if (is_listed)
        td_list_append(&roster->claims, &claim->listed);
    else
        td_list_remove(&claim->listed);
    td_latch_open(&roster->latch);
}

static bool is_free_for(const struct td_hold *hold)
{
    const struct td_lock *lock = hold->lock;
    return !lock->watcher_count && !lock->is_seized && !(lock->holders && td_hold_next_obstacle(hold, NULL));
}

/* All or nothing. Only here does a thread close several latches, and it does so by rank. */
static bool take_on_sight(struct td_claim *claim)
{
    bool is_free = true;
    unsigned closed = 0;
    for (; is_free && closed < claim->count; closed++) {
        struct td_hold *hold = &claim->holds[closed];
        if (!td_hold_is_met(hold)) {
            td_latch_close(&hold->lock->latch);
            is_free = is_free_for(hold);
        }
    }
    while (closed) {
        struct td_hold *hold = &claim->holds[--closed];
        if (td_hold_is_met(hold))
            continue;
        if (is_free)
            td_hold_set(hold, hold->wanted);
        td_latch_open(&hold->lock->latch);
    }
    return is_free;
}

static enum td_outcome negotiate(struct td_claim *claim)
{
    if (!td_agenda_begin_wait(claim))
        return TD_CROWDED;
    if (claim->keeps && !td_chain_join(claim)) {
        td_agenda_end_wait(claim);
        return TD_CYCLE;
    }
    td_agenda_add(claim);
    td_agenda_settle(claim->arbiter);
    if (claim->is_waiting)
        return TD_QUEUED;
    td_list_remove(&claim->agenda);
    claim->is_woken = false;
    return TD_GRANTED;
}

enum td_outcome td_claim_pursue(struct td_claim *claim)
{
    if (claim->is_woken || !claim->count) {
        claim->is_woken = false;
        return TD_GRANTED;
    }
    if (!claim->keeps && !claim->is_listed)
        adopt(claim, claim->holds, claim->count);
    struct td_arbiter *arbiter = claim->arbiter;
    const struct td_negotiator *negotiator = td_arbiter_negotiator(arbiter);
    if (!(negotiator->detains && negotiator->detains(claim)) && take_on_sight(claim)) {
        set_listed(claim, true);
        return TD_GRANTED;
    }
    pthread_mutex_lock(&arbiter->mutex);
    set_listed(claim, true);
    claim->negotiator = negotiator;
    enum td_outcome outcome = negotiate(claim);
    td_agenda_unlock(arbiter);
    return outcome;
}

bool td_claim_try(struct td_claim *claim)
{
    bool is_granted = take_on_sight(claim);
    set_listed(claim, is_granted && claim->count);
    return is_granted;
}

bool td_claim_withdraw(struct td_claim *claim)
{
    struct td_arbiter *arbiter = claim->arbiter;
    pthread_mutex_lock(&arbiter->mutex);
    bool was_waiting = claim->is_waiting;
    if (was_waiting) {
        td_claim_retreat(claim);
        td_agenda_end_wait(claim);
    }
    td_agenda_unlock(arbiter);
    return was_waiting;
}

/* The hold among the next ones that keeps some of this one, or NULL. */
static struct td_hold *find_heir(const struct td_hold *hold, struct td_hold *holds, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (holds[i].lock == hold->lock)
            return holds[i].kept ? &holds[i] : NULL;
    return NULL;
}

static void hand_over(struct td_hold *hold, struct td_hold *heir)
{
    /* Writing includes every mode, and every mode includes reading. */
    td_mode_set included = hold->held & TD_WRITING ? UINT16_MAX : hold->held | TD_READING;
    if (heir)
        td_hold_set(heir, heir->kept & heir->wanted & included);
    td_hold_set(hold, 0);
}

/* The mutex is taken at the first watched lock, and kept so that the waiters see all the changes together. */
static void pass_on(struct td_claim *claim, struct td_hold *holds, unsigned count)
{
    bool has_mutex = false, keeps = false;
    set_listed(claim, false);
    for (unsigned i = 0; i < claim->count; i++) {
        struct td_hold *hold = &claim->holds[i];
        if (!hold->held)
            continue;
        struct td_hold *heir = find_heir(hold, holds, count);
        struct td_lock *lock = hold->lock;
        td_latch_close(&lock->latch);
        if (lock->watcher_count && !has_mutex) {
            td_latch_open(&lock->latch);
            pthread_mutex_lock(&claim->arbiter->mutex);
            has_mutex = true;
            td_latch_close(&lock->latch);
        }
        td_mode_set given = hold->held & ~(heir ? heir->kept : 0);
        hand_over(hold, heir);
        if (lock->watcher_count && given)
            td_agenda_stir(lock, given);
        td_latch_open(&lock->latch);
        keeps |= heir && heir->held;
    }
    claim->keeps = keeps;
    claim->is_woken = false;
    if (has_mutex)
        td_agenda_unlock(claim->arbiter);
}

void td_claim_amend(struct td_claim *claim, struct td_hold *holds, unsigned count)
{
    adopt(claim, holds, count);
    pass_on(claim, holds, count);
    claim->holds = holds;
    claim->count = count;
}

static void forget_age(struct td_claim *claim)
{
    claim->age = 0;
    claim->passes = 0;
}

void td_claim_move(struct td_claim *claim, struct td_hold *holds, unsigned count)
{
    td_claim_amend(claim, holds, count);
    forget_age(claim);
}

void td_claim_release(struct td_claim *claim)
{
    pass_on(claim, NULL, 0);
    forget_age(claim);
}
