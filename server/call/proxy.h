/* The proxy (RFC 3261 §16): branches that pass an initial request on, and the dialogs that it then stays in. The owning
 * worker only. */
#ifndef TD_CALL_PROXY_H
#define TD_CALL_PROXY_H

#include "call/search.h"

extern const struct td_branch_kind td_proxied_branch;

/* Makes the request's session a proxy's, with the attempt's options. False without memory. */
bool td_proxy_prepare(struct td_attempt *attempt);

/* A further fork has answered after its branch's transaction had ended. */
void td_proxy_hear_late(struct td_visit *visit, struct td_packet *response, struct td_visit *leaf);

/* A request inside a proxied dialog; or, without a session, inside one that we no longer know. */
void td_proxy_receive(struct td_incoming *incoming);

/* Notes a 2xx to an INVITE that goes on, so that its repeats look the same. */
void td_proxy_note_answer(td_session *session, struct td_packet *response, bool is_edited);

#endif
