/* The reasons for which the container refuses a request, whatever its app wants. Each returns the status to answer
 * with, and appends that response's header lines; or 0 if it has no objection. The owning worker only. */
#ifndef TD_CALL_OBJECTION_H
#define TD_CALL_OBJECTION_H

#include "call/incoming.h"
#include "call/letter.h"

/* To passing it on (RFC 3261 §16.3). */
unsigned td_proxy_objection(const struct td_incoming *incoming, const struct td_packet *request,
                            struct td_buffer *lines);

/* To taking it as a user agent (RFC 3261 §8.2), on behalf of another leg. */
unsigned td_bridge_objection(const struct td_incoming *incoming, const struct td_packet *request,
                             struct td_buffer *lines);

/* To giving it this response, if that is between 101 and 299. */
unsigned td_answer_objection(const struct td_incoming *incoming, const struct td_letter *answer,
                             struct td_buffer *lines);

/* What the copies of a forked request have in common, besides Call-ID, From tag and method. */
uint32_t td_request_mark(const struct td_incoming *incoming);

#endif
