/* Chains of claims in which each waits for a lock that the next one keeps while it waits too. No negotiator can take
 * a kept lock away, so a chain that closes is a deadlock, and one that does not must move from its far end. Under the
 * arbiter's mutex. */
#ifndef TD_SYNC_CHAIN_H
#define TD_SYNC_CHAIN_H

#include "sync/claim.h"

/* For a claim that keeps locks and is about to queue. False, after its `note_cycle`, if it would close a cycle.
 * Otherwise it takes the priority of the oldest claim that waits for it, and lends that on. */
bool td_chain_join(struct td_claim *claim);

/* Gives the claim's priority to every younger one down its chains, so that none of them waits for its stakes. */
void td_chain_lend_priority(struct td_claim *claim);

#endif
