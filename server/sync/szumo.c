/* A claim asks for every lock and takes all at once, so a waiter has none of them and others may use them meanwhile.
 *
 * Competing claims go by age. The older is served first, and takes a lock even against a younger one's stake, which
 * wounds that one. A claim that is stalled by a holder backs off: it stays in the queues with its age, and bars
 * nobody. Once younger claims have passed it TD_PASS_LIMIT times it stakes its locks, and the younger wait. */
#include "sync/contest.h"
#include "sync/negotiator.h"

static bool advance(struct td_claim *claim)
{
    if (td_claim_is_overdue(claim))
        td_claim_stake(claim);
    return td_claim_take_all(claim);
}

const struct td_negotiator td_szumo_negotiator = {.name = "szumo", .advance = advance};
