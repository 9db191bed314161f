/* Which server transaction a message belongs to (RFC 3261 §17.2.3), as numbers. The hashes are keyed, so a sender
 * cannot aim at another's transaction, and no text need be kept to compare. Private to this layer; any thread. */
#ifndef TD_TRANSACTION_MATCH_H
#define TD_TRANSACTION_MATCH_H

#include "message/packet.h"

#define TD_BRANCH_COOKIE "z9hG4bK"

struct td_match {
    uint64_t key;      /* from what a response has too; an INVITE shares it with its CANCEL and ACK */
    uint32_t detail;   /* from what only the request has: RFC 2543's fields, and an unknown method's name */
    uint32_t untagged; /* the detail without the To tag, which an ACK has and its INVITE may not have had */
};

struct td_match td_match_request(const struct td_key *secret, const struct td_packet *request);

/* `via` is the one that the request had on top. */
uint64_t td_match_key(const struct td_key *secret, const struct td_packet *message, const struct td_via *via);

#endif
