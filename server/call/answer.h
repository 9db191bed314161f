/* Responses of our own: the dialog that they make, a 2xx repeated until its ACK (RFC 3261 §13.3.1.4), and reliable
 * provisional responses (RFC 3262). The owning worker only. */
#ifndef TD_CALL_ANSWER_H
#define TD_CALL_ANSWER_H

#include "call/agent.h"

enum { TD_QUEUED_RESPONSE_LIMIT = 16 }; /* that wait for one PRACK */

/* Gives a request a response, unless the container objects. One that makes a dialog goes into `dialog`, a session of
 * td_answer_open_dialog, or with NULL into the visit's own. The caller holds a reference to the request. */
void td_answer(struct td_incoming *incoming, td_session *dialog, const struct td_letter *letter);

/* A session, pinned, in which we are the initial request's callee: the visit's own, or with `is_further` one with a new
 * tag. NULL if that cannot be had. */
td_session *td_answer_open_dialog(struct td_incoming *incoming, bool is_further);

/* True if it is the one that a repeated response waits for. */
bool td_answer_take_ack(td_session *session, const struct td_packet *ack);
bool td_answer_take_prack(td_session *session, const struct td_packet *prack);

/* Sends what has waited for a PRACK. */
void td_answer_flush(td_session *session);

/* Stop repeating, and drop what waits. */
void td_answer_stop_provisionals(struct td_agent *agent);
void td_answer_stop(struct td_agent *agent);

#endif
