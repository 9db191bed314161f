/* One worker's transaction layer from the inside, for the files of this folder only. */
#ifndef TD_TRANSACTION_LAYER_H
#define TD_TRANSACTION_LAYER_H

#include "base/map.h"
#include "trace/recorder.h"
#include "transaction/remnant.h"
#include "transaction/transactions.h"

enum {
    TD_CONNECTION_BUCKETS = 256,
    TD_PRINT_SPACE = 4096, /* on the stack; a longer message moves to the heap */
};

struct td_transactions {
    struct td_network *network;
    struct td_loop *loop;
    const struct td_transaction_user *user;
    void *context;
    struct td_resolver *resolver;
    bool is_closed;

    struct td_map servers, trials;
    struct td_remnants server_remnants, client_remnants;
    struct td_link clients;
    struct td_link on_connection[TD_CONNECTION_BUCKETS]; /* the trials that would fail with a connection */

    uint64_t refused_until; /* so long, an ACK may be for a response that had no transaction */
    size_t limit;
    size_t resolving; /* clients that wait for DNS */
    size_t bytes;     /* of the messages that servers and trials hold */
};

/* Whether there is room for one more. Work that is under way has a reserve that new work cannot use. */
bool td_layer_has_room(const struct td_transactions *layer, bool is_under_way);

static inline void td_layer_send(struct td_transactions *layer, const struct td_send *send)
{
    if (layer->is_closed)
        return;
    if (layer->network->recorder)
        td_record_sent(layer->network->recorder, send);
    layer->network->operations->send(layer->network, send);
}

/* A flow without a connection is always open. */
static inline bool td_layer_is_open(struct td_transactions *layer, const struct td_flow *flow)
{
    return !flow->connection || layer->network->operations->is_open(layer->network, flow);
}

/* The interval of Timers E and G after this one. */
static inline unsigned td_back_off(unsigned interval)
{
    return 2 * interval < TD_T2 ? 2 * interval : TD_T2;
}

void td_servers_expect(struct td_transactions *layer, struct td_packet *const *packets, unsigned count);
void td_servers_receive(struct td_transactions *layer, struct td_packet *request);

/* The first leaves the servers that still owe a final response, since their handles are out. */
void td_servers_close(struct td_transactions *layer);
void td_servers_free(struct td_transactions *layer);

void td_clients_close(struct td_transactions *layer);

#endif
