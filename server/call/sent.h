/* The requests that a user agent sends inside its dialog, and the ACKs and PRACKs that it owes. It answers challenges,
 * and tries again after 422 and 491. Sessions must be pinned. The owning worker only. */
#ifndef TD_CALL_SENT_H
#define TD_CALL_SENT_H

#include "call/agent.h"
#include "call/attempt.h"

enum { TD_TRY_LIMIT = 6, TD_WAITING_REQUEST_LIMIT = 16 }; /* of one request; in one session, for their turn */

/* Who hears of the responses, beside the app's handlers. Either may be NULL. */
struct td_sending {
    struct td_attempt *attempt;
    struct td_incoming *relayed; /* the other leg's request, which any worker may own */
};

/* Sends now, or when the INVITE in progress allows. */
void td_agent_send(td_session *session, const struct td_letter *letter, const struct td_sending *sending);

/* Something that requests may have been waiting for has happened. */
void td_sent_resume(td_session *session);

/* Cancels the re-INVITE of this attempt or relayed request. */
void td_sent_cancel(td_session *session, const struct td_sending *sending, td_slice lines);

/* Appends a request of ours in the dialog, without its end. */
void td_agent_print_request(td_session *session, const struct td_letter *letter, uint32_t cseq, struct td_buffer *out);

/* The rest is acknowledgement.c's. */

/* Notes a provisional response to our INVITE. False if it is a repeat, or out of order (RFC 3262 §4). */
bool td_hear_provisional(td_session *session, const struct td_packet *response);

/* Sends the PRACK that is owed, if nobody else has. */
void td_settle_prack(td_session *session);

/* Acknowledges the first 2xx to our INVITE, unless it has an offer: then the ACK is a debt, until td_debt_pay. The
 * INVITE may be NULL if it is no longer at hand. */
void td_hear_answer(td_session *session, const struct td_packet *invite, struct td_packet *response);

/* These do nothing without a debt. */
void td_debt_pay(td_session *session, const struct td_letter *ack);
void td_debt_refuse(td_session *session);

/* A 2xx has come again. The session may have been removed, and need not be pinned. */
void td_repeat_ack(struct td_container *container, td_session *session, const struct td_packet *response);

/* Appends the lines that answer a 401 or 407 with the agent's credentials. False if they cannot. */
bool td_agent_answer_challenge(td_session *session, const struct td_packet *request, const struct td_packet *response,
                               struct td_buffer *lines);

#endif
