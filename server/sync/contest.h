/* The moves that negotiators are made of. Each keeps exclusion. Under the arbiter's mutex.
 *
 * A claim waits in one of two ways. It collects its locks in turn, by rank, and waits for holders, for other
 * collectors and for older stakes. Or it takes them all at once, and waits only for granted holders and older stakes.
 * So no mix of negotiators can close a cycle: collectors go by rank, nobody else waits for them, stakes go by
 * priority, and a claim that keeps a lock has the priority of those who wait for it (sync/chain.h). */
#ifndef TD_SYNC_CONTEST_H
#define TD_SYNC_CONTEST_H

#include "sync/claim.h"

enum { TD_PASS_LIMIT = 8 }; /* times that a waiting claim is overtaken before it must stake */

/* Such a claim must stake, or it may starve. */
static inline bool td_claim_is_overdue(const struct td_claim *claim)
{
    return claim->passes >= TD_PASS_LIMIT;
}

/* Queues for one lock; true once it has it. Only for a claim that keeps nothing and has every lock of lower rank. It
 * may lose them all again to td_claim_take_all. */
bool td_hold_collect(struct td_hold *hold);

/* Ends a collection that is complete. */
void td_claim_confirm(struct td_claim *claim);

/* Queues for every lock, and takes them if none has a granted holder or an older claim's stake in the way. Whoever
 * has merely collected one starts again. */
bool td_claim_take_all(struct td_claim *claim);

/* From now on no younger claim gets any of its locks in a conflicting mode. It gives back what it has collected, and
 * goes on with td_claim_take_all. */
void td_claim_stake(struct td_claim *claim);

/* Leaves every queue, and gives back what it has collected. */
void td_claim_retreat(struct td_claim *claim);

#endif
