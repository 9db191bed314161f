/* The text of requests that leave: our Via and its branch, the next hop, and the CANCEL and ACK that go with an INVITE.
 * Private to this layer; any thread. */
#ifndef TD_TRANSACTION_HOP_H
#define TD_TRANSACTION_HOP_H

#include "message/edits.h"
#include "transport/listeners.h"

/* A branch carries a key of so many random bits, which is all that matching a response needs. */
enum { TD_BRANCH_KEY_BITS = 56 };

struct td_via_branch {
    uint64_t key;
    uint32_t loop_mark; /* 0 for none */
};

/* False unless it has the form of ours. */
bool td_via_branch_parse(td_slice text, struct td_via_branch *branch);

struct td_hop {
    struct td_uri uri; /* the top Route, or else the Request-URI */
    bool is_strict_router;
    bool is_secure;
};

/* False if the top Route is malformed. */
bool td_hop_read(const struct td_packet *request, struct td_hop *hop);

/* Adds our Via, stamps the one below it, and makes way for a strict router (RFC 3261 §16.6, steps 6 and 8). */
void td_hop_edit(struct td_edits *edits, const struct td_hop *hop, const struct td_listener *listener,
                 const struct td_via_branch *branch);

/* From a request as it was sent, the request as it was before our Via; NULL without memory. */
struct td_packet *td_hop_recover(td_slice sent);

/* RFC 3261 §9.1 and §17.1.1.3, from the INVITE as it was sent. False without memory. */
bool td_hop_compose_cancel(td_slice invite, td_slice lines, struct td_buffer *out);
bool td_hop_compose_ack(td_slice invite, const struct td_packet *response, struct td_buffer *out);

#endif
