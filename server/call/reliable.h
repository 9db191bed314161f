/* The responses to an INVITE that a user agent repeats until they are acknowledged: a 2xx (RFC 3261 §13.3.1.4), and
 * reliable provisional ones (RFC 3262). They belong to the session's agent. The owning worker only. */
#ifndef TD_CALL_RELIABLE_H
#define TD_CALL_RELIABLE_H

#include "call/agent.h"

enum { TD_QUEUED_RESPONSE_LIMIT = 16 }; /* that wait for one PRACK */

/* RFC 3262 §3: one reliable response at a time, and no 2xx while one with a description is unacknowledged. */
bool td_reliable_must_wait(const struct td_agent *agent, const struct td_letter *letter);
void td_reliable_enqueue(struct td_incoming *incoming, struct td_agent *agent, const struct td_letter *letter);

/* Notes a response of 101 to 299 that is about to be sent, and repeats it if that is due. False without memory. */
bool td_reliable_note(struct td_incoming *incoming, td_session *session, const struct td_letter *letter,
                      struct td_packet *response);

/* True if it is the one that a repeated response waits for. */
bool td_reliable_take_ack(td_session *session, const struct td_packet *ack);
bool td_reliable_take_prack(td_session *session, const struct td_packet *prack);

/* Sends what has waited for a PRACK. */
void td_reliable_flush(td_session *session);

/* Stop repeating, and drop what waits. */
void td_reliable_stop_provisionals(struct td_agent *agent);
void td_reliable_stop(struct td_agent *agent);

#endif
