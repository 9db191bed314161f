/* The operations of td_network. What concerns a connection is an order to the worker that owns it: carried out at once
 * if that is this one, and otherwise copied and handed over. Orders from one worker keep their order. */
#include "transport/station.h"

#include "transport/control.h"
#include "transport/dns.h"
#include "transport/stream.h"
#include "transport/udp.h"
#include "transport/web_client.h"

#include <stdlib.h>

enum order_kind { SEND, KEEP_ALIVE, CLOSE };

struct order {
    enum order_kind kind;
    struct td_flow flow;
    td_slice bytes, peer_name;
    struct td_ticket ticket;
};

struct handover {
    struct td_task task;
    struct td_station *station;
    size_t size;
    struct order order;
    char text[];
};

static struct td_station *owner_of(const struct td_station *station, const struct td_flow *flow)
{
    const struct td_loops *loops = station->network.loop->all;
    unsigned worker = flow->connection ? td_connection_worker(flow->connection)
                                       : td_loops_owner(loops, td_stream_hash(loops, flow))->index;
    /* A flow from before a restart may name a worker that we no longer have. Any station fails to find it. */
    return td_station_at(station->sockets, worker < loops->count ? worker : 0);
}

/* A flow may come from another node of a cluster, where its id has meant another peer. */
static struct td_connection *find_connection(struct td_station *station, const struct td_flow *flow)
{
    struct td_connection *connection = td_connection_find(station, flow->connection);
    return connection && td_address_same_host(&connection->flow.remote, &flow->remote) ? connection : NULL;
}

static struct td_connection *connection_for(struct td_station *station, const struct order *order)
{
    if (station->is_stopped)
        return NULL;
    if (order->flow.connection)
        return find_connection(station, &order->flow);
    if (td_transport_is_websocket(order->flow.transport))
        return NULL; /* a browser takes no connections (RFC 7118 §5) */
    return order->kind == SEND ? td_stream_reach(station, &order->flow, order->peer_name)
                               : td_stream_find(station, &order->flow);
}

static void carry_out(struct td_station *station, const struct order *order)
{
    struct td_connection *connection = connection_for(station, order);
    if (!connection)
        td_station_fail(station, order->ticket);
    else if (order->kind == SEND)
        td_connection_send(connection, order->bytes, order->ticket);
    else if (order->kind == KEEP_ALIVE)
        connection->kind->ping(connection);
    else
        td_connection_close(connection);
}

static void take_over(struct td_task *task)
{
    struct handover *handover = TD_OWNER(task, struct handover, task);
    atomic_fetch_sub_explicit(&handover->station->handed_bytes, handover->size, memory_order_relaxed);
    carry_out(handover->station, &handover->order);
    free(handover);
}

static bool hand_over(struct td_station *owner, const struct order *order)
{
    size_t size = sizeof(struct handover) + order->bytes.length + order->peer_name.length;
    bool has_room = atomic_load_explicit(&owner->handed_bytes, memory_order_relaxed) < TD_HANDOVER_LIMIT;
    struct handover *handover = has_room ? malloc(size) : NULL;
    if (!handover)
        return false;
    *handover = (struct handover){{.run = take_over}, owner, size, *order};
    struct td_buffer text = {.data = handover->text, .capacity = size - sizeof *handover};
    td_buffer_add(&text, order->bytes);
    td_buffer_add(&text, order->peer_name);
    handover->order.bytes.data = text.data;
    handover->order.peer_name.data = text.data + order->bytes.length;
    atomic_fetch_add_explicit(&owner->handed_bytes, size, memory_order_relaxed);
    td_loop_post(owner->network.loop, &handover->task);
    return true;
}

static void give(struct td_station *station, const struct order *order)
{
    struct td_station *owner = owner_of(station, &order->flow);
    if (owner == station)
        carry_out(station, order);
    else if (!hand_over(owner, order))
        td_station_fail(station, order->ticket);
}

static void send_bytes(struct td_network *network, const struct td_send *send)
{
    struct td_station *station = td_station_of(network);
    struct td_ticket ticket = {send->ticket, network->loop->index};
    if (send->flow->transport == TD_UDP && send->mode == TD_SEND_ON_FLOW && !station->is_stopped) {
        td_udp_send(station->udp, send);
        return;
    }
    struct order order = {SEND, *send->flow, send->bytes, send->peer_name, ticket};
    if (send->mode == TD_SEND_ON_SUCCESSOR)
        order.flow.connection = td_connection_successor(station->sockets, send->flow);
    if (station->is_stopped || (send->mode == TD_SEND_ON_SUCCESSOR && !order.flow.connection))
        td_station_fail(station, ticket);
    else
        give(station, &order);
}

static void keep_alive(struct td_network *network, const struct td_flow *flow)
{
    if (flow->transport == TD_UDP)
        send_bytes(network, &(struct td_send){.flow = flow, .bytes = TD_S("\r\n\r\n")});
    else
        give(td_station_of(network), &(struct order){.kind = KEEP_ALIVE, .flow = *flow});
}

static void close_flow(struct td_network *network, const struct td_flow *flow)
{
    if (flow->transport != TD_UDP)
        give(td_station_of(network), &(struct order){.kind = CLOSE, .flow = *flow});
}

static void query(struct td_network *network, td_slice name, enum td_dns_type type, td_dns_callback *callback,
                  void *context)
{
    td_dns_query(td_station_of(network)->dns, name, type, callback, context);
}

static bool is_open(struct td_network *network, const struct td_flow *flow)
{
    if (!flow->connection)
        return flow->transport == TD_UDP;
    struct td_station *owner = owner_of(td_station_of(network), flow);
    pthread_mutex_lock(&owner->mutex);
    bool is_found = find_connection(owner, flow) != NULL;
    pthread_mutex_unlock(&owner->mutex);
    return is_found;
}

static struct td_peer *peer_of(struct td_network *network, const struct td_flow *flow)
{
    if (!flow->connection)
        return NULL;
    struct td_station *owner = owner_of(td_station_of(network), flow);
    pthread_mutex_lock(&owner->mutex);
    struct td_connection *connection = find_connection(owner, flow);
    struct td_peer *peer = connection ? connection->peer : NULL;
    if (peer)
        td_ref_retain(&peer->ref);
    pthread_mutex_unlock(&owner->mutex);
    return peer;
}

const struct td_network_operations td_station_operations = {
    .send = send_bytes,
    .keep_alive = keep_alive,
    .close = close_flow,
    .query = query,
    .fetch = td_web_client_fetch,
    .send_control = td_control_send,
    .is_open = is_open,
    .peer = peer_of,
};
