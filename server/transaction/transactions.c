/* The layer's life, and its face toward the network. */
#include "transaction/layer.h"
#include "transaction/trial.h"
#include "transport/resolver.h"

#include <stdlib.h>

static void on_packet(void *context, struct td_packet *packet)
{
    struct td_recorder *recorder = ((struct td_transactions *)context)->network->recorder;
    if (recorder)
        td_record_received(recorder, packet);
    if (!packet->status)
        td_servers_receive(context, packet);
    else if (!packet->fault)
        td_trials_receive(context, packet);
}

static void on_send_failed(void *context, uint64_t ticket)
{
    td_trials_send_failed(context, ticket);
}

static void on_flow_closed(void *context, const struct td_flow *flow)
{
    struct td_transactions *layer = context;
    td_trials_flow_closed(layer, flow);
    if (layer->user->flow_closed)
        layer->user->flow_closed(layer->context, flow);
}

static void expect(void *context, struct td_packet *const *packets, unsigned count)
{
    td_servers_expect(context, packets, count);
}

static const struct td_network_receiver RECEIVER = {on_packet, on_send_failed, on_flow_closed, expect};

struct td_transactions *td_transactions_create(struct td_network *network, const struct td_transaction_user *user,
                                               void *context)
{
    struct td_transactions *layer = malloc(sizeof *layer);
    struct td_resolver *resolver = layer ? td_resolver_create(network) : NULL;
    if (!resolver) {
        free(layer);
        return NULL;
    }
    *layer = (struct td_transactions){.network = network,
                                      .loop = network->loop,
                                      .user = user,
                                      .context = context,
                                      .resolver = resolver,
                                      .limit = TD_TRANSACTION_LIMIT};
    td_remnants_init(&layer->server_remnants, layer->loop);
    td_remnants_init(&layer->client_remnants, layer->loop);
    td_list_init(&layer->clients);
    for (size_t i = 0; i < TD_CONNECTION_BUCKETS; i++)
        td_list_init(&layer->on_connection[i]);
    network->receiver = &RECEIVER;
    network->receiver_context = layer;
    return layer;
}

void td_transactions_close(struct td_transactions *transactions)
{
    if (transactions->is_closed)
        return;
    transactions->is_closed = true;
    transactions->network->receiver = NULL;
    td_clients_close(transactions);
    td_resolver_close(transactions->resolver);
    td_trials_free(transactions);
    td_servers_close(transactions);
    td_remnants_clear(&transactions->server_remnants);
    td_remnants_clear(&transactions->client_remnants);
}

void td_transactions_free(struct td_transactions *transactions)
{
    if (!transactions)
        return;
    td_transactions_close(transactions);
    td_servers_free(transactions);
    td_resolver_free(transactions->resolver);
    free(transactions);
}

void td_transactions_set_limit(struct td_transactions *transactions, size_t limit)
{
    transactions->limit = limit;
}

size_t td_transactions_count(const struct td_transactions *transactions)
{
    return transactions->servers.count + transactions->trials.count + transactions->resolving +
           transactions->server_remnants.count + transactions->client_remnants.count;
}

struct td_resolver *td_transactions_resolver(struct td_transactions *transactions)
{
    return transactions->resolver;
}

static bool is_below(size_t amount, size_t limit, bool has_reserve)
{
    return amount < limit + (has_reserve ? limit / 4 : 0);
}

bool td_layer_has_room(const struct td_transactions *layer, bool is_under_way)
{
    size_t bytes = layer->bytes + layer->server_remnants.bytes + layer->client_remnants.bytes;
    return !layer->is_closed && is_below(td_transactions_count(layer), layer->limit, is_under_way) &&
           is_below(bytes, TD_TRANSACTION_BYTE_LIMIT, is_under_way);
}
