/* Where responses go (RFC 3261 §18.2.2, RFC 3581), and those that need no transaction. Private to this layer. */
#ifndef TD_TRANSACTION_REPLY_H
#define TD_TRANSACTION_REPLY_H

#include "message/compose.h"
#include "transaction/layer.h"

/* The request's connection, or its source address. `maddr` and `received` are ignored: they would let a sender aim our
 * responses at a third party. */
struct td_flow td_reply_flow(const struct td_packet *request);

/* If the connection has closed, it opens one to the port that `via` names. */
void td_reply_send(struct td_transactions *layer, const struct td_via *via, struct td_send send);

/* Like td_compose_response, with a To tag made of `tag` where the parts have none and the status needs one. */
void td_reply_compose(struct td_buffer *out, const struct td_packet *request, struct td_response_parts parts,
                      uint64_t tag);

/* Answers and remembers nothing (RFC 3261 §8.2.7). An ACK, or a datagram without a Via, gets silence. */
void td_reply_statelessly(struct td_transactions *layer, const struct td_packet *request,
                          const struct td_response_parts *parts);

/* The same, with 503 and Retry-After. */
void td_reply_try_later(struct td_transactions *layer, const struct td_packet *request, unsigned seconds);

/* True for the ACK of such a 503. */
bool td_reply_is_acknowledged_by(const struct td_transactions *layer, const struct td_packet *ack);

#endif
