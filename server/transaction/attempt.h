/* An attempt is what RFC 3261 §17.1 calls a client transaction: one printed request on its way to one place. A
 * td_client makes one or more. An attempt frees itself, and may outlive its client. Private to this layer. */
#ifndef TD_TRANSACTION_ATTEMPT_H
#define TD_TRANSACTION_ATTEMPT_H

#include "transaction/layer.h"

struct td_attempt;

/* During the last two the attempt has left its list, and is freed afterwards. */
struct td_attempt_events {
    void (*provisional)(void *owner, struct td_attempt *attempt, struct td_packet *response);
    void (*final)(void *owner, const struct td_attempt *attempt, struct td_packet *response);
    void (*failed)(void *owner, const struct td_attempt *attempt, bool is_timeout);
};

struct td_attempt_options {
    uint64_t key;   /* of its branch. Attempts that reach one peer by several ways share it */
    uint8_t serial; /* tells those apart; not 0 */
    enum td_method method;
    uint32_t cookie;
    bool is_bound; /* it fails with its connection even after a provisional response */
    struct td_send send;
    const struct td_attempt_events *events; /* or NULL */
    void *owner;
};

struct td_attempt {
    struct td_map_node node;
    struct td_link sibling; /* in its owner's list */
    struct td_link on_connection;
    struct td_transactions *layer;
    const struct td_attempt_events *events;
    void *owner;
    struct td_flow flow;
    struct td_timer timer; /* the nearer of A and B, or of E and F */
    uint64_t deadline;
    char *cancel_lines; /* while a CANCEL waits for a provisional response */
    uint32_t cookie;
    uint16_t interval; /* 0 if it is not repeated */
    uint16_t length, name_length;
    uint8_t method, mode, serial;
    bool is_bound, is_proceeding, is_cancelled, is_abandoned;
    char bytes[]; /* the request, and then the name that a TLS server must prove */
};

static inline td_slice td_attempt_request(const struct td_attempt *attempt)
{
    return (td_slice){attempt->bytes, attempt->length};
}

/* Sends the request. NULL without memory. That of an ACK only waits a while to hear of a transport error. */
struct td_attempt *td_attempt_start(struct td_transactions *layer, const struct td_attempt_options *options);

/* For an INVITE. Only the first call counts. */
void td_attempt_cancel(struct td_attempt *attempt, td_slice lines);

/* Another attempt has won. An INVITE stays, to be cancelled if it rings and to report a 2xx; any other is freed. */
void td_attempt_abandon(struct td_attempt *attempt);

/* Abandons it, and takes it from its owner: a 2xx is a late answer from now on. */
void td_attempt_disown(struct td_attempt *attempt);

void td_attempts_receive(struct td_transactions *layer, struct td_packet *response);
void td_attempts_send_failed(struct td_transactions *layer, uint64_t ticket);
void td_attempts_flow_closed(struct td_transactions *layer, const struct td_flow *flow);
void td_attempts_free(struct td_transactions *layer);

#endif
