#include "sync/contest.h"

#include "sync/agenda.h"
#include "sync/chain.h"

void td_claim_retreat(struct td_claim *claim)
{
    for (unsigned i = 0; i < claim->count; i++) {
        struct td_hold *hold = &claim->holds[i];
        if (hold->is_queued)
            td_agenda_dequeue(hold);
        else if (hold->is_collected)
            td_hold_set(hold, 0);
        else
            continue;
        hold->is_collected = false;
        td_agenda_stir(hold->lock, hold->wanted);
    }
}

static void overtake(struct td_claim *claim)
{
    if (!td_claim_is_overdue(claim) && ++claim->passes == TD_PASS_LIMIT)
        td_agenda_add(claim);
}

/* A collector that comes too late for another collector's lock has not been overtaken: it has its turn next. */
static void overtake_older(const struct td_hold *hold, bool is_collector)
{
    if (!td_lock_queue_minds(hold->lock, hold->wanted) || (is_collector && !hold->lock->passer_count))
        return;
    for (struct td_hold *other = td_lock_next_waiter(hold->lock, NULL);
         other && other->claim->priority < hold->claim->priority; other = td_lock_next_waiter(hold->lock, other))
        if (!(is_collector && other->is_in_turn) && td_hold_conflicts(hold, other, other->wanted))
            overtake(other->claim);
}

static bool must_give_way(const struct td_hold *hold)
{
    if (!td_lock_queue_minds(hold->lock, hold->wanted))
        return false;
    for (struct td_hold *other = td_lock_next_waiter(hold->lock, NULL); other != hold;
         other = td_lock_next_waiter(hold->lock, other)) {
        bool goes_first = other->claim->is_staked ? other->claim->priority < hold->claim->priority
                                                  : other->is_in_turn && hold->is_in_turn;
        if (goes_first && td_hold_conflicts(hold, other, other->wanted))
            return true;
    }
    return false;
}

bool td_hold_collect(struct td_hold *hold)
{
    if (hold->is_collected)
        return true;
    if (!hold->is_queued)
        td_hold_enqueue(hold, true);
    if (hold->lock->is_seized || td_hold_next_obstacle(hold, NULL) || must_give_way(hold))
        return false;
    td_agenda_dequeue(hold);
    td_hold_set(hold, hold->wanted);
    hold->is_collected = true;
    return true;
}

void td_claim_confirm(struct td_claim *claim)
{
    for (unsigned i = 0; i < claim->count; i++) {
        claim->holds[i].is_collected = false;
        overtake_older(&claim->holds[i], true);
    }
}

static void queue_everywhere(struct td_claim *claim)
{
    for (unsigned i = 0; i < claim->count; i++)
        if (!claim->holds[i].is_queued && !td_hold_is_met(&claim->holds[i]))
            td_hold_enqueue(&claim->holds[i], false);
}

static bool is_held_against(const struct td_hold *hold)
{
    const struct td_hold *other = td_hold_next_obstacle(hold, NULL);
    while (other && other->is_collected)
        other = td_hold_next_obstacle(hold, other);
    return other || hold->lock->is_seized;
}

static bool is_blocked(const struct td_claim *claim, bool (*blocks)(const struct td_hold *hold))
{
    for (unsigned i = 0; i < claim->count; i++)
        if (claim->holds[i].is_queued && blocks(&claim->holds[i]))
            return true;
    return false;
}

static void take(struct td_hold *hold)
{
    for (struct td_hold *collected; (collected = td_hold_next_obstacle(hold, NULL));) {
        td_claim_retreat(collected->claim);
        overtake(collected->claim);
        td_agenda_add(collected->claim);
    }
    overtake_older(hold, false);
    td_agenda_dequeue(hold);
    td_hold_set(hold, hold->wanted);
}

bool td_claim_take_all(struct td_claim *claim)
{
    queue_everywhere(claim);
    /* The cheap test comes first, for every lock. */
    if (is_blocked(claim, is_held_against) || is_blocked(claim, must_give_way))
        return false;
    for (unsigned i = 0; i < claim->count; i++)
        if (claim->holds[i].is_queued)
            take(&claim->holds[i]);
    return true;
}

void td_claim_stake(struct td_claim *claim)
{
    if (claim->is_staked)
        return;
    td_claim_retreat(claim);
    queue_everywhere(claim);
    claim->is_staked = true;
    td_chain_lend_priority(claim);
}
