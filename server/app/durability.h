/* Which apps' records the store keeps, as apps are deployed and undeployed. When a name stops being a durable app's,
 * its generation is counted up along with that change, which makes all of its records stale in one write. The
 * registry's thread only. */
#ifndef TD_APP_DURABILITY_H
#define TD_APP_DURABILITY_H

#include "app/change.h"

/* For a change that is prepared, before the coming version's `start`. Adds to its batch and, for a durable app that
 * does not run yet, begins its restoration. */
bool td_durability_prepare(struct td_change *change, struct td_error *error);

/* One of these follows: when the change has been installed, or when it has failed. */
void td_durability_install(struct td_change *change);
void td_durability_abandon(struct td_change *change);

/* Deletes the stale records that a crash has left. A failure is logged. */
void td_durability_sweep(struct td_registry *registry);

/* A reference to the version that stored sessions of this revision go on in; NULL if that is the active one, because it
 * adopts them or theirs cannot be had. */
struct td_deployment *td_durability_load_former(struct td_registry *registry, const struct td_deployment *active,
                                                unsigned revision);

#endif
