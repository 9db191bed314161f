/* Inside a dialog, messages follow its path: the visits that stayed on it, from the caller's end to the leaf. A proxy's
 * session that has gone is passed over; a user agent's is the end of the way. The owning worker only. */
#ifndef TD_CALL_PATH_H
#define TD_CALL_PATH_H

#include "call/own_uri.h"

/* A request with a To tag from the wire. `token` is that of its Route, or NULL. */
void td_path_arrive(struct td_incoming *incoming, const struct td_token *token);

/* Sends a request from a session on toward the party that did not send it. The outgoing has the path's leaf. */
void td_path_send(struct td_outgoing *outgoing, td_session *session, enum td_side sender);

/* The same for a request whose response nobody needs. It takes the packet, which may be NULL. Without a session the
 * request leaves on `flow`, if that is a connection, or by its Route and Request-URI. */
void td_path_send_and_forget(td_session *session, enum td_side sender, struct td_packet *request);
void td_send_and_forget(struct td_container *container, struct td_packet *request, const struct td_flow *flow);

/* Takes a 2xx to an INVITE that has had its final response on toward the INVITE's sender: from a visit, or with NULL
 * from the wire. */
void td_path_answer_late(struct td_container *container, struct td_visit *from, struct td_packet *response,
                         struct td_visit *leaf);

/* Acknowledges and hangs up a 2xx to an INVITE of ours that no caller's session is left for. */
void td_path_refuse_answer(struct td_container *container, const struct td_packet *answer, struct td_visit *leaf);

/* A late 2xx from the wire, with the cookie of its client transaction. */
void td_path_hear_late(struct td_container *container, uint32_t cookie, struct td_packet *response);

/* True if the message belongs to a dialog that has come from the store, whose transactions are forgotten. */
bool td_path_is_restored(struct td_container *container, const struct td_packet *packet);

/* Puts a further 2xx to an INVITE on the wire. False if nobody knows the way any more. */
bool td_path_repeat_answer(struct td_container *container, const struct td_packet *answer, struct td_visit *leaf);

#endif
