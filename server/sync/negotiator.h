/* A negotiator is a protocol for taking all the locks of a claim with no deadlock and no starvation. One thread at a
 * time works on a claim, and any number on different claims. */
#ifndef TD_SYNC_NEGOTIATOR_H
#define TD_SYNC_NEGOTIATOR_H

#include "sync/lock.h"

struct td_negotiator {
    /* Begins, or goes on after a wake. It may reorder the holds. TD_QUEUED promises one wake; after TD_CROWDED the
     * claim must be released. */
    enum td_outcome (*pursue)(struct td_claim *claim);

    /* Stops a queued claim, which must then be released. False if its wake is on the way. */
    bool (*withdraw)(struct td_claim *claim);

    /* Gives back whatever the claim has, after which it can be pursued anew. */
    void (*release)(struct td_claim *claim);
};

/* Takes the locks one by one, by rank. A waiter keeps what it has. */
extern const struct td_negotiator td_ordered_negotiator;

#endif
