/* How a registry stays the same as those of the other nodes of its cluster. Every change to the apps, the router or the
 * settings replaces one record, the generation, and is written only if that is still the one that the node has
 * followed. So no change is built on what another has outdated: it is tried again instead. Outside a cluster these do
 * nothing. The registry's thread only. */
#ifndef TD_APP_FOLLOWING_H
#define TD_APP_FOLLOWING_H

#include "app/change.h"

void td_following_begin(struct td_registry *registry);
void td_following_end(struct td_registry *registry);

/* Puts at the head of the queue the changes that bring the node up to the store. No change may be in progress. */
bool td_following_catch_up(struct td_registry *registry, struct td_error *error);

/* Commits the change's batch, and waits. A change that has lost to another node's is marked `is_outdated`. */
bool td_following_commit(struct td_change *change);

/* Takes the place of the first change, which is outdated, by one that has not begun. False if it must fail instead. */
bool td_following_retry(struct td_change *change);

#endif
