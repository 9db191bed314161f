/* A node's part in the estates of its cluster (session/estates.h): it takes over those of the dead, and starts a new
 * one when it finds its own taken over. Outside a cluster there is none, and each of these accepts NULL. The registry's
 * thread only. */
#ifndef TD_APP_INHERITANCE_H
#define TD_APP_INHERITANCE_H

#include "base/error.h"

struct td_inheritance;
struct td_registry;

/* Enters the node's estate in the store. */
struct td_inheritance *td_inheritance_create(struct td_registry *registry, struct td_error *error);
void td_inheritance_free(struct td_inheritance *inheritance);

/* Does what is due, and waits for the store and the workers. The apps must be as the store has them, with no change in
 * progress. What fails is tried again after the next heartbeat. */
void td_inheritance_turn(struct td_inheritance *inheritance);

/* The node is draining, and leaves the dead to the others. */
void td_inheritance_renounce(struct td_inheritance *inheritance);

#endif
