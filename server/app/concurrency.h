/* Which negotiator each app has, and which execution model the node. What the operator has chosen at run time is kept
 * in the store, and beats app.json and the node's options. The registry's thread only. */
#ifndef TD_APP_CONCURRENCY_H
#define TD_APP_CONCURRENCY_H

#include "app/change.h"

/* Reads the stored choices, once the entries have been read, and puts them into effect. The second is for the
 * start, and warns of options that they override. */
bool td_concurrency_read(struct td_registry *registry, struct td_error *error);
bool td_concurrency_restore(struct td_registry *registry, struct td_error *error);

/* The step that makes a TD_SET_NEGOTIATOR or a TD_SET_EXECUTION, whole. */
void td_concurrency_change(struct td_change *change);

/* Gives a running app the negotiator that it is to have. */
void td_concurrency_apply(const struct td_registry *registry, const struct td_entry *entry);

/* {"negotiator", "negotiator_source"}, for the app's description. */
json_t *td_concurrency_describe(const struct td_registry *registry, const struct td_entry *entry);

#endif
