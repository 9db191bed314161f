/* A negotiator is a protocol for claims that compete: it decides in which order a claim goes for its locks, and what
 * it denies to others while it waits. It is made of the moves in sync/contest.h. Negotiators are constant. */
#ifndef TD_SYNC_NEGOTIATOR_H
#define TD_SYNC_NEGOTIATOR_H

#include "base/error.h"
#include "sync/claim.h"

struct td_negotiator {
    const char *name;

    /* True once the claim has all its locks. Called under the arbiter's mutex when the claim cannot be granted on
     * sight, and again whenever something has changed for it. */
    bool (*advance)(struct td_claim *claim);

    /* Under the mutex: the claim has been granted or withdrawn. May be NULL. */
    void (*finish)(struct td_claim *claim);

    /* Without the mutex: true if the claim must go through `advance` even if its locks are free. May be NULL. */
    bool (*detains)(const struct td_claim *claim);
};

extern const struct td_negotiator td_ordered_negotiator, td_gatekeeper_negotiator, td_szumo_negotiator;

const struct td_negotiator *td_negotiator_default(void);

/* NULL past the last one. */
const struct td_negotiator *td_negotiator_at(size_t index);

/* NULL if there is none, with an error that names the nearest. */
const struct td_negotiator *td_negotiator_find(td_slice name, struct td_error *error);

#endif
