/* Responses of our own, and the dialog that they make. The owning worker only. */
#ifndef TD_CALL_ANSWER_H
#define TD_CALL_ANSWER_H

#include "call/agent.h"

/* Gives a request a response, unless the container objects. One that makes a dialog goes into `dialog`, a session of
 * td_answer_open_dialog, or with NULL into the visit's own. The caller holds a reference to the request. */
void td_answer(struct td_incoming *incoming, td_session *dialog, const struct td_letter *letter);

/* A session, pinned, in which we are the initial request's callee: the visit's own, or with `is_further` one with a new
 * tag. NULL if that cannot be had. */
td_session *td_answer_open_dialog(struct td_incoming *incoming, bool is_further);

#endif
