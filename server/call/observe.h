/* What the container tells the tracer, for the ladders, the metrics and the records of calls. Without a tracer these do
 * nothing. The owning worker only, unless a comment says otherwise. */
#ifndef TD_CALL_OBSERVE_H
#define TD_CALL_OBSERVE_H

#include "call/outgoing.h"

/* A request is on its way to the next app, or out of the container. `sender` may be NULL. */
void td_observe_handover(struct td_incoming *incoming, const struct td_program *sender);
void td_observe_exit(const struct td_outgoing *outgoing, const struct td_program *sender);

/* A request has been given its session. */
void td_observe_arrival(const struct td_incoming *incoming);

/* A response is going back, or a CANCEL has come from the app before. `response` may be NULL. */
void td_observe_response(struct td_incoming *incoming, unsigned status, const struct td_packet *response);
void td_observe_cancel(const struct td_incoming *incoming);

/* An initial request of our own begins, and has its outcome. */
void td_observe_origin(const struct td_visit *visit);
void td_observe_outcome(const struct td_visit *visit, unsigned status, bool is_bridged);

/* Two sessions belong in one trace. `other` may be NULL. Any thread. */
void td_observe_link(const td_session *session, const td_session *other);

/* A session is about to lose its call, if it has one. */
void td_observe_end(const td_session *session);

#endif
