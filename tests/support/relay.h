/* The transaction layer alone on a stage, under the simplest user that there can be: one that relays each request to
 * its Route or Request-URI, or holds it for the test to answer. */
#ifndef TESTS_SUPPORT_RELAY_H
#define TESTS_SUPPORT_RELAY_H

#include "support/phone.h"
#include "transaction/client.h"
#include "transaction/server.h"

struct relay {
    struct stage *stage;
    struct relay_worker {
        struct relay *relay;
        struct td_transactions *transactions;
    } workers[TD_LOOP_LIMIT];

    bool holds;                       /* requests are not relayed */
    struct td_client_options options; /* the flow, listener and marks that relayed requests get */

    /* The last request that came up, and how often each thing has. */
    struct td_server *server;
    const struct td_packet *request;
    unsigned requests, cancels, late_answers, acks_sent, closed_flows;
    unsigned last_status; /* that a client reported */
    uint32_t last_cookie;
};

/* Takes the fields of td_sim_options. */
#define relay_create(...) relay_create_on(stage_create(__VA_ARGS__))
struct relay *relay_create_on(struct stage *stage);

size_t relay_count(const struct relay *relay);

/* Fails unless every transaction and timer is gone after a while. Frees the relay and its stage. */
#define relay_finish(relay) relay_finish_at(relay, HERE)
void relay_finish_at(struct relay *relay, struct place place);

/* The times at which the server sent messages that start with this text, as "0 500 1500". */
const char *times_sent(struct stage *stage, const char *start);

#endif
