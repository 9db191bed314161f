/* What a dialog is used for, a call and subscriptions (RFC 5057), and so when it begins and ends. The same rules hold
 * for a proxy and for a user agent, who both show it their transactions. Sessions must be pinned. The owning worker
 * only. */
#ifndef TD_CALL_USAGE_H
#define TD_CALL_USAGE_H

#include "call/core.h"

/* The session of the dialog that a response makes or belongs to, pinned, with its callee learned. NULL if it makes
 * none, or that dialog is over. */
td_session *td_usage_learn_fork(struct td_visit *visit, const struct td_packet *response, struct td_visit *leaf);

/* The same for a NOTIFY that makes a dialog of a pending subscription. */
td_session *td_usage_learn_notifier(struct td_visit *visit, const struct td_packet *notify, struct td_visit *leaf);

/* A response of 101 to 299 to the initial request, which may be NULL if it is no longer at hand. */
void td_usage_establish(td_session *session, const struct td_packet *request, const struct td_packet *response);

/* Makes the dialog a confirmed one, with no call. */
void td_usage_confirm(td_session *session);

/* Sets a dialog going that has come from the store. */
void td_usage_resume(td_session *session);

/* A request passes, an initial one too. False without memory. */
bool td_usage_begin(td_session *session, enum td_side sender, const struct td_packet *request);

/* A request inside the dialog has had its final response, which may be NULL. */
void td_usage_outcome(td_session *session, enum td_side sender, const struct td_packet *request, unsigned status,
                      const struct td_packet *response);

/* A received initial request has had its final response. */
void td_usage_initial_outcome(struct td_visit *visit, const struct td_packet *request, unsigned status);

/* The call is over; the dialog too, unless it has subscriptions. */
void td_usage_end_call(td_session *session);

/* Terminates a confirmed dialog that has no usage left, and notes one that has only subscriptions. */
void td_usage_check(td_session *session);

#endif
