/* In a cluster, a request inside a dialog finds the node that has its call, also while that is changing: it waits until
 * a node that does not answer is known to be dead, and until an heir has that node's calls. The owning worker only. */
#ifndef TD_CALL_HANDOVER_H
#define TD_CALL_HANDOVER_H

#include "call/incoming.h"
#include "call/own_uri.h"

enum { TD_HANDOVER_PAUSE = 100, TD_HANDOVER_WATCH = 500 }; /* milliseconds to the next try, and to the next look */

/* For a dialog that this node does not know. False, and does nothing, outside a cluster and once it is known that no
 * other node has it either. `token` is that of its Route, or NULL. */
bool td_handover_seek(struct td_incoming *incoming, const struct td_token *token);

/* Has the request arrive again in a moment, until it has waited for as long as its sender does. */
void td_handover_retry(struct td_incoming *incoming);

/* Forgets the calls that are in the store, without a word, since an heir has them. */
void td_handover_give_up(struct td_container *container);

#endif
