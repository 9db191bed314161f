/* A trial is what RFC 3261 §17.1 calls a client transaction: one printed request on its way to one place. A td_client
 * makes one or more. A trial frees itself, and may outlive its client. Private to this layer. */
#ifndef TD_TRANSACTION_TRIAL_H
#define TD_TRANSACTION_TRIAL_H

#include "transaction/layer.h"

struct td_trial;

/* During the last two the trial has left its list, and is freed afterwards. */
struct td_trial_events {
    void (*provisional)(void *owner, struct td_trial *trial, struct td_packet *response);
    void (*final)(void *owner, const struct td_trial *trial, struct td_packet *response);
    void (*failed)(void *owner, const struct td_trial *trial, bool is_timeout);
};

struct td_trial_options {
    uint64_t key;   /* of its branch. Trials that reach one peer by several ways share it */
    uint8_t serial; /* tells those apart; not 0 */
    enum td_method method;
    uint32_t cookie;
    bool is_bound; /* it fails with its connection even after a provisional response */
    struct td_send send;
    const struct td_trial_events *events; /* or NULL */
    void *owner;
};

struct td_trial {
    struct td_map_node node;
    struct td_link sibling; /* in its owner's list */
    struct td_link on_connection;
    struct td_transactions *layer;
    const struct td_trial_events *events;
    void *owner;
    struct td_flow flow;
    struct td_timer timer; /* the nearer of A and B, or of E and F */
    uint64_t deadline;
    char *cancel_lines; /* while a CANCEL waits for a provisional response */
    uint32_t cookie, call;
    uint16_t interval; /* 0 if it is not repeated */
    uint16_t length, name_length;
    uint8_t method, mode, serial;
    bool is_bound, is_proceeding, is_cancelled, is_abandoned;
    char bytes[]; /* the request, and then the name that a TLS server must prove */
};

static inline td_slice td_trial_request(const struct td_trial *trial)
{
    return (td_slice){trial->bytes, trial->length};
}

/* Sends the request. NULL without memory. That of an ACK only waits a while to hear of a transport error. */
struct td_trial *td_trial_start(struct td_transactions *layer, const struct td_trial_options *options);

/* For an INVITE. Only the first call counts. */
void td_trial_cancel(struct td_trial *trial, td_slice lines);

/* Another trial has won. An INVITE stays, to be cancelled if it rings and to report a 2xx; any other is freed. */
void td_trial_abandon(struct td_trial *trial);

/* Abandons it, and takes it from its owner: a 2xx is a late answer from now on. */
void td_trial_disown(struct td_trial *trial);

void td_trials_receive(struct td_transactions *layer, struct td_packet *response);
void td_trials_send_failed(struct td_transactions *layer, uint64_t ticket);
void td_trials_flow_closed(struct td_transactions *layer, const struct td_flow *flow);
void td_trials_free(struct td_transactions *layer);

#endif
