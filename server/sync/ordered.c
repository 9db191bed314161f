/* Every claim takes its locks one by one in the same order, so no cycle of waiters can form. A waiter keeps what it
 * has collected, and blocks others with it. */
#include "sync/contest.h"
#include "sync/negotiator.h"

static bool advance(struct td_claim *claim)
{
    /* A claim that keeps locks is out of order already, and one that such claims have robbed too often would starve. */
    if (claim->keeps || td_claim_is_overdue(claim)) {
        td_claim_stake(claim);
        return td_claim_take_all(claim);
    }
    for (unsigned i = 0; i < claim->count; i++)
        if (!td_hold_collect(&claim->holds[i]))
            return false;
    td_claim_confirm(claim);
    return true;
}

const struct td_negotiator td_ordered_negotiator = {.name = "ordered", .advance = advance};
