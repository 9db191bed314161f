/* Brings durable apps' objects, sessions and calls back from the store: all of a node's at its start, one app's when it
 * runs again, and a dead node's in a cluster. The registry's thread only, between errands; it waits for the workers. */
#ifndef TD_APP_RESTORATION_H
#define TD_APP_RESTORATION_H

#include "base/error.h"

struct td_batch;
struct td_deployment;
struct td_registry;
struct td_restoration;

struct td_restoration_options {
    struct td_deployment *only;        /* one whose scope is new, without any calls; or NULL for all that are active */
    const char *estate;                /* that of another node, whose records become this one's; or NULL */
    const struct td_batch *settlement; /* with an estate, the writes that do that; they come before any use of it */
};

/* Reads the records and builds what they stand for, which lies dormant: handlers can use it, but no timer runs, nothing
 * expires, and requests for its dialogs wait. NULL if the store fails, or a session's or an object's record is damaged;
 * then no record has changed, and the apps concerned are no longer kept. */
struct td_restoration *td_restoration_begin(struct td_registry *registry, const struct td_restoration_options *options,
                                            struct td_error *error);

/* Sets all of it going, and frees the restoration. Accepts NULL. */
void td_restoration_finish(struct td_restoration *restoration);

#endif
