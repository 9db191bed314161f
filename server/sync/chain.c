#include "sync/chain.h"

#include "sync/agenda.h"

/* Appends the waiting claims that keep what `hold` wants. True if `start` is one of them. */
static bool reach_keepers(struct td_hold *hold, const struct td_claim *start, struct td_claim **last)
{
    for (struct td_hold *kept = NULL; (kept = td_hold_next_obstacle(hold, kept));) {
        struct td_claim *keeper = kept->claim;
        if (keeper == start)
            return true;
        if (!keeper->is_waiting || kept->is_collected || keeper->is_reached)
            continue;
        keeper->is_reached = true;
        keeper->reached_by = hold;
        *last = (*last)->next_reached = keeper;
    }
    return false;
}

/* Lists the claims down the chains of `start` through `next_reached`, breadth first, so that a cycle is found by its
 * shortest way. Returns the hold that closes it, or NULL. */
static struct td_hold *search(struct td_claim *start)
{
    struct td_claim *last = start;
    for (struct td_claim *claim = start; claim; claim = claim->next_reached)
        for (unsigned i = 0; i < claim->count; i++)
            if (!td_hold_is_met(&claim->holds[i]) && reach_keepers(&claim->holds[i], start, &last))
                return &claim->holds[i];
    return NULL;
}

static void forget_search(struct td_claim *start)
{
    for (struct td_claim *claim = start, *next; claim; claim = next) {
        next = claim->next_reached;
        claim->next_reached = NULL;
        claim->is_reached = false;
    }
}

/* The search has left the way back from the closing hold, which is turned round to be told from the start. */
static void tell_cycle(struct td_claim *start, struct td_hold *closing)
{
    struct td_hold *hold = closing, *following = NULL;
    while (hold->claim != start) {
        struct td_hold *before = hold->claim->reached_by;
        hold->claim->reached_by = following;
        following = hold;
        hold = before;
    }
    start->reached_by = following;
    for (; hold; hold = hold->claim->reached_by)
        start->note_cycle(start, hold);
}

static void promote(struct td_claim *claim, uint64_t priority)
{
    claim->priority = priority;
    for (unsigned i = 0; i < claim->count; i++) {
        if (claim->holds[i].is_queued) {
            td_agenda_dequeue(&claim->holds[i]);
            td_hold_enqueue(&claim->holds[i], false);
        }
    }
    td_agenda_add(claim);
}

static void lend_to_reached(struct td_claim *start)
{
    for (struct td_claim *claim = start->next_reached; claim; claim = claim->next_reached)
        if (claim->priority > start->priority)
            promote(claim, start->priority);
}

void td_chain_lend_priority(struct td_claim *claim)
{
    search(claim);
    lend_to_reached(claim);
    forget_search(claim);
}

static void inherit_priority(const struct td_hold *kept)
{
    struct td_claim *claim = kept->claim;
    for (struct td_hold *waiter = td_lock_next_waiter(kept->lock, NULL);
         waiter && waiter->claim->priority < claim->priority; waiter = td_lock_next_waiter(kept->lock, waiter))
        if (td_hold_conflicts(waiter, kept, kept->held))
            claim->priority = waiter->claim->priority;
}

bool td_chain_join(struct td_claim *claim)
{
    struct td_hold *closing = search(claim);
    if (!closing) {
        for (unsigned i = 0; i < claim->count; i++)
            if (claim->holds[i].held && td_lock_queue_minds(claim->holds[i].lock, claim->holds[i].held))
                inherit_priority(&claim->holds[i]);
        lend_to_reached(claim);
    } else if (claim->note_cycle) {
        tell_cycle(claim, closing);
    }
    forget_search(claim);
    return !closing;
}
