/* The server's side of the simulated wire: td_network's operations, and the connections. */
#include "sim/world.h"

#include "message/uri.h"

#include <stdlib.h>

enum { CONNECT_TIMEOUT = 10000, TICKET_LIFE = 32000, DATAGRAM_LIMIT = 65507 };

struct ticket {
    struct td_sim_worker *worker;
    uint64_t number, time;
};

static struct td_sim_worker *worker_of(struct td_network *network)
{
    return TD_OWNER(network, struct td_sim_worker, network);
}

struct td_sim_connection *td_sim_connection(const struct td_sim *sim, uint64_t id)
{
    struct td_sim_connection **all = (struct td_sim_connection **)(void *)sim->connections.data;
    return id >= 1 && id <= sim->connections.length / sizeof(void *) ? all[id - 1] : NULL;
}

struct td_sim_connection *td_sim_connect(struct td_sim_endpoint *endpoint, const struct td_flow *flow)
{
    struct td_sim *sim = endpoint->sim;
    struct td_sim_connection *connection = td_arena_allocate(&sim->arena, sizeof *connection);
    if (!connection || !td_buffer_reserve(&sim->connections, sizeof(void *)))
        return NULL;
    td_buffer_add(&sim->connections, (td_slice){(const char *)&connection, sizeof(void *)});
    *connection = (struct td_sim_connection){.flow = *flow,
                                             .endpoint = endpoint,
                                             .reader = &sim->workers[td_sim_random(sim, sim->loops->count)],
                                             .is_open_at_server = true,
                                             .is_open_at_endpoint = true};
    connection->flow.connection = sim->connections.length / sizeof(void *);
    endpoint->connection = connection;
    return connection;
}

static struct td_sim_connection *open_connection(const struct td_sim *sim, const struct td_flow *flow)
{
    struct td_sim_connection *connection = td_sim_connection(sim, flow->connection);
    return connection && connection->is_open_at_server ? connection : NULL;
}

int td_sim_listener_at(const struct td_sim *sim, enum td_transport transport, const struct td_address *address)
{
    for (unsigned i = 0; i < sim->listeners.count; i++) {
        const struct td_listener *listener = &sim->listeners.listener[i];
        bool is_advertised = false;
        struct td_address advertised;
        if (td_address_parse(td_slice_of(listener->host), listener->port, &advertised))
            is_advertised = td_address_equal(&advertised, address);
        if (listener->transport == transport && (is_advertised || td_address_equal(&listener->address, address)))
            return (int)i;
    }
    return -1;
}

void td_parcel_reach_server(struct td_sim *sim, const struct td_parcel *parcel)
{
    (void)sim;
    struct td_sim_connection *connection = parcel->connection;
    if (connection && !connection->is_open_at_server)
        return;
    uint16_t port =
        td_network_deliver(&parcel->worker->network, parcel->bytes, connection ? &connection->flow : &parcel->flow);
    if (connection && port)
        connection->flow.listening_port = port;
}

bool td_sim_send_to_listener(struct td_sim *sim, const struct td_flow *from, td_slice bytes)
{
    uint64_t hash = td_hash(&sim->outside->hash_key, (td_slice){(const char *)&from->remote, sizeof from->remote});
    return td_parcel_send_datagram(sim, &(struct td_parcel){.arrive = td_parcel_reach_server,
                                                            .worker = &sim->workers[hash % sim->loops->count],
                                                            .flow = *from,
                                                            .bytes = bytes});
}

static void report_failure(struct td_sim *sim, const struct td_parcel *parcel)
{
    (void)sim;
    struct td_network *network = &parcel->worker->network;
    if (network->receiver)
        network->receiver->send_failed(network->receiver_context, parcel->ticket);
}

static void fail_later(struct td_sim_worker *worker, uint64_t ticket, uint64_t delay)
{
    if (ticket)
        td_parcel_send(worker->sim, &(struct td_parcel){.arrive = report_failure, .worker = worker, .ticket = ticket},
                       delay);
}

static void end_at_server(struct td_sim_connection *connection, struct td_network *network)
{
    connection->is_open_at_server = false;
    const struct ticket *tickets = (const struct ticket *)(void *)connection->tickets.data;
    for (size_t i = 0; i < connection->tickets.length / sizeof *tickets; i++)
        if (tickets[i].time + TICKET_LIFE >= network->loop->now)
            fail_later(tickets[i].worker, tickets[i].number, 0);
    td_buffer_free(&connection->tickets);
    td_network_report_closed(network, &connection->flow);
}

void td_parcel_close_at_server(struct td_sim *sim, const struct td_parcel *parcel)
{
    (void)sim;
    if (parcel->connection->is_open_at_server)
        end_at_server(parcel->connection, &parcel->worker->network);
}

static void record(struct td_sim *sim, const struct td_send *send, const char *to, bool is_lost)
{
    td_sim_record(sim,
                  (struct td_sim_message){.from = TD_SIM_SERVER_NAME,
                                          .to = to,
                                          .transport = send->flow->transport,
                                          .is_lost = is_lost,
                                          .bytes = send->bytes},
                  &send->flow->remote);
}

/* The server's end of a flow, as the other side sees it. */
static struct td_flow mirrored(const struct td_sim *sim, struct td_flow flow)
{
    flow.remote = sim->listeners.listener[flow.listener].address;
    flow.listening_port = 0;
    return flow;
}

static void send_datagram(struct td_sim_worker *worker, const struct td_send *send)
{
    struct td_sim *sim = worker->sim;
    struct td_flow from = mirrored(sim, *send->flow);
    struct td_sim_endpoint *endpoint = td_endpoint_find(sim, TD_UDP, &send->flow->remote);
    int listener = td_sim_listener_at(sim, TD_UDP, &send->flow->remote);
    bool is_sent = false;
    if (send->bytes.length > DATAGRAM_LIMIT || (endpoint && endpoint->mode == TD_ENDPOINT_REFUSING)) {
        fail_later(worker, send->ticket, 2 * (uint64_t)sim->conditions.delay);
    } else if (listener >= 0) {
        from.listener = (uint8_t)listener;
        record(sim, send, TD_SIM_SERVER_NAME, !td_sim_send_to_listener(sim, &from, send->bytes));
        return;
    } else if (endpoint && endpoint->mode == TD_ENDPOINT_LISTENING) {
        is_sent = td_parcel_send_datagram(
            sim, &(struct td_parcel){
                     .arrive = td_parcel_reach_endpoint, .endpoint = endpoint, .flow = from, .bytes = send->bytes});
    }
    record(sim, send, endpoint ? endpoint->options.name : NULL, !is_sent);
}

static bool proves_name(const struct td_sim_endpoint *endpoint, td_slice name)
{
    struct td_address address;
    if (endpoint->options.transport != TD_TLS)
        return true;
    if (endpoint->options.server_name)
        return td_host_equal(name, td_slice_of(endpoint->options.server_name));
    return td_address_parse(name, 0, &address) && td_address_same_host(&address, &endpoint->options.address);
}

static bool suits(const struct td_sim_connection *connection, const struct td_send *send)
{
    const struct td_flow *flow = send->flow;
    if (!connection->is_open_at_server || connection->flow.transport != flow->transport)
        return false;
    if (send->mode == TD_SEND_ON_SUCCESSOR)
        return connection->flow.connection > flow->connection && flow->listening_port &&
               connection->flow.listening_port == flow->listening_port &&
               td_address_same_host(&connection->flow.remote, &flow->remote);
    return connection->is_outgoing && connection->flow.listener == flow->listener &&
           td_address_equal(&connection->flow.remote, &flow->remote) &&
           proves_name(connection->endpoint, send->peer_name);
}

static struct td_sim_connection *find_connection(struct td_sim *sim, const struct td_send *send)
{
    if (send->mode == TD_SEND_ON_FLOW && send->flow->connection)
        return open_connection(sim, send->flow);
    for (uint64_t id = sim->connections.length / sizeof(void *); id > 0; id--)
        if (suits(td_sim_connection(sim, id), send))
            return td_sim_connection(sim, id);
    return NULL;
}

/* Fails the send if it returns NULL. */
static struct td_sim_connection *dial(struct td_sim_worker *worker, const struct td_send *send)
{
    struct td_sim *sim = worker->sim;
    struct td_sim_endpoint *endpoint = td_endpoint_find(sim, send->flow->transport, &send->flow->remote);
    struct td_sim_connection *connection = NULL;
    if (endpoint && endpoint->mode == TD_ENDPOINT_LISTENING && !td_transport_is_websocket(send->flow->transport) &&
        proves_name(endpoint, send->peer_name))
        connection = td_sim_connect(endpoint, send->flow);
    if (connection) {
        connection->is_outgoing = true;
        connection->flow.listening_port = send->flow->remote.port;
        return connection;
    }
    record(sim, send, endpoint ? endpoint->options.name : NULL, true);
    bool is_silent = endpoint && endpoint->mode == TD_ENDPOINT_SILENT;
    fail_later(worker, send->ticket, is_silent ? CONNECT_TIMEOUT : 2 * (uint64_t)sim->conditions.delay);
    return NULL;
}

static void remember_ticket(struct td_sim_connection *connection, struct ticket ticket)
{
    struct ticket *tickets = (struct ticket *)(void *)connection->tickets.data;
    size_t count = connection->tickets.length / sizeof ticket, half = count / 2;
    if (half > 0 && tickets[half - 1].time + TICKET_LIFE < ticket.time) {
        connection->tickets.length -= half * sizeof ticket;
        memmove(tickets, tickets + half, connection->tickets.length);
    }
    td_buffer_add(&connection->tickets, (td_slice){(const char *)&ticket, sizeof ticket});
}

static void send_on_connection(struct td_sim_worker *worker, const struct td_send *send)
{
    struct td_sim *sim = worker->sim;
    struct td_sim_connection *connection = find_connection(sim, send);
    if (!connection && send->mode == TD_SEND_ON_FLOW && !send->flow->connection)
        connection = dial(worker, send);
    else if (!connection)
        fail_later(worker, send->ticket, 0);
    if (!connection)
        return;
    if (send->ticket)
        remember_ticket(connection, (struct ticket){worker, send->ticket, td_sim_now(sim)});
    record(sim, send, connection->endpoint->options.name, !connection->is_open_at_endpoint);
    td_parcel_send_in_order(sim, &(struct td_parcel){.arrive = td_parcel_reach_endpoint,
                                                     .endpoint = connection->endpoint,
                                                     .connection = connection,
                                                     .flow = mirrored(sim, connection->flow),
                                                     .bytes = send->bytes});
}

static void send_message(struct td_network *network, const struct td_send *send)
{
    struct td_sim_worker *worker = worker_of(network);
    if (send->flow->listener >= network->listeners->count)
        fail_later(worker, send->ticket, 0);
    else if (send->flow->transport == TD_UDP)
        send_datagram(worker, send);
    else
        send_on_connection(worker, send);
}

static void keep_alive(struct td_network *network, const struct td_flow *flow)
{
    if (flow->transport == TD_UDP || flow->connection)
        send_message(network, &(struct td_send){.flow = flow, .bytes = TD_S("\r\n\r\n")});
}

static void close_at_endpoint(struct td_sim *sim, const struct td_parcel *parcel)
{
    (void)sim;
    parcel->connection->is_open_at_endpoint = false;
}

static void close_flow(struct td_network *network, const struct td_flow *flow)
{
    struct td_sim *sim = worker_of(network)->sim;
    struct td_sim_connection *connection = open_connection(sim, flow);
    if (!connection)
        return;
    td_parcel_send_in_order(sim, &(struct td_parcel){.arrive = close_at_endpoint, .connection = connection});
    td_parcel_send(sim,
                   &(struct td_parcel){
                       .arrive = td_parcel_close_at_server, .worker = connection->reader, .connection = connection},
                   0);
}

static bool is_open(struct td_network *network, const struct td_flow *flow)
{
    return flow->transport == TD_UDP || open_connection(worker_of(network)->sim, flow);
}

static td_slice place_text(char **space, const char *text)
{
    td_slice original = td_slice_of(text);
    if (!text)
        return original;
    td_slice copy = {memcpy(*space, text, original.length), original.length};
    *space += copy.length;
    return copy;
}

static struct td_peer *peer_of(struct td_network *network, const struct td_flow *flow)
{
    const struct td_sim_connection *connection = open_connection(worker_of(network)->sim, flow);
    if (!connection || connection->is_outgoing)
        return NULL;
    const struct td_endpoint_options *shown = &connection->endpoint->options;
    size_t size = td_slice_of(shown->certificate).length + td_slice_of(shown->certificate_subject).length +
                  td_slice_of(shown->handshake).length;
    struct td_peer *peer = size ? malloc(sizeof *peer + size) : NULL;
    if (!peer)
        return NULL;
    char *space = (char *)(peer + 1);
    td_ref_init(&peer->ref);
    peer->certificate = place_text(&space, shown->certificate);
    peer->certificate_subject = place_text(&space, shown->certificate_subject);
    peer->handshake = place_text(&space, shown->handshake);
    return peer;
}

const struct td_network_operations td_sim_operations = {
    .send = send_message,
    .keep_alive = keep_alive,
    .close = close_flow,
    .query = td_sim_query,
    .fetch = td_sim_fetch,
    .send_control = td_sim_send_control,
    .is_open = is_open,
    .peer = peer_of,
};
