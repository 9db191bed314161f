/* The record of a Call-ID: those of its visits that are durable and have an established dialog (docs/store.md). The
 * legs of a bridge have a record each, and name one another. The owning worker only, unless a comment says otherwise.
 */
#ifndef TD_CALL_CALL_RECORD_H
#define TD_CALL_CALL_RECORD_H

#include "session/keeper.h"
#include "session/visit.h"

/* These are bits in stores, and never change. */
enum td_visit_flag { TD_VISIT_IS_ORIGIN = 1, TD_VISIT_IS_SECOND_LEG = 2, TD_VISIT_IS_MEDIATED = 4 };
enum td_dialog_flag {
    TD_DIALOG_HAS_CALL = 1,
    TD_DIALOG_OWES_ENDING = 2,
    TD_DIALOG_IS_AGENT = 4,
    TD_DIALOG_IS_SIPS = 8,
    TD_DIALOG_PEER_TAKES_UPDATE = 16,
};

/* That of a node's calls; `node` may be NULL. Any thread. */
void td_calls_print_collection(const char *node, char name[TD_COLLECTION_SIZE]);

/* The container's own proxy is durable where it serves a durable app. */
bool td_visit_is_durable(const struct td_visit *visit);

/* Writes or deletes the record of the visit's Call-ID, and notes in each of its visits that it is up to date. */
void td_batch_put_call(struct td_batch *batch, const char *collection, struct td_visit *visit);

#endif
