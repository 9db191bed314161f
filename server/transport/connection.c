#include "transport/connection.h"

#include <assert.h>
#include <stdlib.h>

static_assert(TD_LOOP_LIMIT <= 1 << TD_WORKER_BITS, "an id must be able to name every worker");

enum { FIRST_SEND_CAPACITY = 4 };

/* Ids are ours, so they need no keyed hash. The mixing can be undone, so equal hashes mean equal ids. */
static uint64_t hash_of_id(uint64_t id)
{
    uint64_t product = id * UINT64_C(0x9e3779b97f4a7c15);
    return product ^ (product >> 32);
}

struct td_connection *td_connection_find(const struct td_station *station, uint64_t id)
{
    struct td_map_node *node = td_map_find(&station->by_id, hash_of_id(id));
    return node ? TD_OWNER(node, struct td_connection, by_id) : NULL;
}

/* Successors: a peer is its IP address, its transport and the port that it says it listens on. */

static uint64_t hash_of_peer(const struct td_sockets *sockets, const struct td_flow *flow)
{
    struct td_address peer = flow->remote;
    peer.port = flow->listening_port;
    return td_hash(&td_workers_loops(sockets->workers)->hash_key, (td_slice){(const char *)&peer, sizeof peer}) ^
           flow->transport;
}

static struct td_connection *find_newest(const struct td_sockets *sockets, const struct td_flow *flow, uint64_t hash)
{
    for (struct td_map_node *node = td_map_find(&sockets->newest, hash); node; node = td_map_find_next(node)) {
        struct td_connection *connection = TD_OWNER(node, struct td_connection, as_newest);
        if (connection->flow.transport == flow->transport && connection->flow.listening_port == flow->listening_port &&
            td_address_same_host(&connection->flow.remote, &flow->remote))
            return connection;
    }
    return NULL;
}

uint64_t td_connection_successor(struct td_sockets *sockets, const struct td_flow *flow)
{
    uint64_t hash = hash_of_peer(sockets, flow);
    pthread_mutex_lock(&sockets->mutex);
    struct td_connection *newest = find_newest(sockets, flow, hash);
    uint64_t id = newest && newest->flow.connection > flow->connection ? newest->flow.connection : 0;
    pthread_mutex_unlock(&sockets->mutex);
    return id;
}

static void leave_newest(struct td_sockets *sockets, struct td_connection *connection)
{
    if (connection && connection->is_newest) {
        td_map_remove(&sockets->newest, &connection->as_newest);
        connection->is_newest = false;
    }
}

static void learn_listening_port(struct td_connection *connection, uint16_t port)
{
    struct td_sockets *sockets = connection->station->sockets;
    connection->flow.listening_port = port;
    /* Browsers listen nowhere, so nothing tells one from its neighbour behind the same address. */
    if (td_transport_is_websocket(connection->flow.transport))
        return;
    uint64_t hash = hash_of_peer(sockets, &connection->flow);
    pthread_mutex_lock(&sockets->mutex);
    struct td_connection *rival = find_newest(sockets, &connection->flow, hash);
    if (!rival || rival->flow.connection < connection->flow.connection) {
        leave_newest(sockets, rival);
        td_map_add(&sockets->newest, &connection->as_newest, hash);
        connection->is_newest = true;
    }
    pthread_mutex_unlock(&sockets->mutex);
}

/* Watched sends. Bytes that the kernel took may still be lost, so their tickets are kept for a while. */

static struct td_ticket take_oldest_send(struct td_connection *connection)
{
    struct td_ticket ticket = connection->sends[connection->first_send].ticket;
    connection->first_send = (connection->first_send + 1) % connection->send_capacity;
    if (--connection->send_count == 0) {
        free(connection->sends);
        connection->sends = NULL;
        connection->first_send = connection->send_capacity = 0;
    }
    return ticket;
}

static void forget_old_sends(struct td_connection *connection)
{
    uint64_t now = connection->station->network.loop->now;
    while (connection->send_count && connection->sends[connection->first_send].time + TD_TICKET_TIME < now)
        take_oldest_send(connection);
}

static bool grow_sends(struct td_connection *connection)
{
    unsigned capacity = connection->send_capacity ? 2 * connection->send_capacity : FIRST_SEND_CAPACITY;
    struct td_watched_send *sends = malloc(capacity * sizeof *sends);
    if (!sends)
        return false;
    for (unsigned i = 0; i < connection->send_capacity; i++)
        sends[i] = connection->sends[(connection->first_send + i) % connection->send_capacity];
    free(connection->sends);
    connection->sends = sends;
    connection->first_send = 0;
    connection->send_capacity = capacity;
    return true;
}

static void watch_send(struct td_connection *connection, struct td_ticket ticket)
{
    if (connection->send_count == TD_TICKET_LIMIT)
        take_oldest_send(connection);
    if (connection->send_count == connection->send_capacity && !grow_sends(connection))
        return;
    unsigned slot = (connection->first_send + connection->send_count++) % connection->send_capacity;
    connection->sends[slot] = (struct td_watched_send){ticket, connection->station->network.loop->now};
}

/* States. Each has one deadline. */

static void miss_deadline(struct td_timer *timer)
{
    struct td_connection *connection = TD_OWNER(timer, struct td_connection, deadline);
    if (connection->state == TD_CONNECTION_OPENING)
        td_connection_drop(connection, "the handshake took too long");
    else if (connection->state == TD_CONNECTION_OPEN && connection->is_in_message)
        td_connection_drop(connection, "a message was begun and not finished in time");
    else if (connection->state == TD_CONNECTION_CLOSING)
        td_connection_drop(connection, NULL);
    else
        td_connection_close(connection);
}

static void set_deadline(struct td_connection *connection, unsigned milliseconds)
{
    td_timer_start(connection->station->network.loop, &connection->deadline, milliseconds, miss_deadline);
}

static bool take_place(struct td_sockets *sockets)
{
    if (atomic_fetch_add(&sockets->connection_count, 1) < sockets->limits.connections)
        return true;
    atomic_fetch_sub(&sockets->connection_count, 1);
    return false;
}

bool td_connection_begin(struct td_connection *connection, const struct td_connection_kind *kind,
                         struct td_station *station, const struct td_flow *flow)
{
    struct td_sockets *sockets = station->sockets;
    struct td_notice *farewell = td_notice_create(station);
    if (!farewell || !take_place(sockets)) {
        td_station_warn(station, flow, "no connection with",
                        farewell ? "the limit on connections is reached" : "out of memory");
        free(farewell);
        return false;
    }
    atomic_fetch_add(&sockets->connections[flow->transport], 1);
    *connection = (struct td_connection){.kind = kind, .station = station, .flow = *flow, .farewell = farewell};
    connection->flow.listening_port = 0;
    connection->flow.connection =
        atomic_fetch_add(&sockets->next_serial, 1) << TD_WORKER_BITS | station->network.loop->index;
    td_list_append(&station->connections, &connection->link);
    pthread_mutex_lock(&station->mutex);
    td_map_add(&station->by_id, &connection->by_id, hash_of_id(connection->flow.connection));
    pthread_mutex_unlock(&station->mutex);
    set_deadline(connection, sockets->limits.handshake_time);
    return true;
}

void td_connection_open(struct td_connection *connection, struct td_peer *peer)
{
    assert(connection->state == TD_CONNECTION_OPENING);
    connection->state = TD_CONNECTION_OPEN;
    pthread_mutex_lock(&connection->station->mutex);
    connection->peer = peer;
    pthread_mutex_unlock(&connection->station->mutex);
    if (connection->is_outgoing)
        learn_listening_port(connection, connection->flow.remote.port);
    td_connection_heard(connection, false);
}

void td_connection_heard(struct td_connection *connection, bool is_in_message)
{
    if (connection->state != TD_CONNECTION_OPEN || (is_in_message && connection->is_in_message))
        return;
    const struct td_connection_limits *limits = &connection->station->sockets->limits;
    connection->is_in_message = is_in_message;
    set_deadline(connection, is_in_message ? limits->message_time : limits->idle_time);
    forget_old_sends(connection);
}

void td_connection_deliver(struct td_connection *connection, td_slice message)
{
    connection->is_in_message = false;
    if (!td_slice_starts_with(message, TD_S("SIP/")) && !td_slice_starts_with(message, TD_S("ACK ")))
        connection->unanswered++;
    uint16_t port = td_network_deliver(&connection->station->network, message, &connection->flow);
    if (port && !connection->flow.listening_port && connection->state == TD_CONNECTION_OPEN)
        learn_listening_port(connection, port);
}

static bool is_final_response(td_slice message)
{
    return td_slice_starts_with(message, TD_S("SIP/2.0 ")) && !td_slice_starts_with(message, TD_S("SIP/2.0 1"));
}

void td_connection_send(struct td_connection *connection, td_slice bytes, struct td_ticket ticket)
{
    if (!connection->kind->write(connection, bytes)) {
        td_connection_drop(connection, "it does not read what we send");
        td_station_fail(connection->station, ticket);
        return;
    }
    if (ticket.number)
        watch_send(connection, ticket);
    if (connection->unanswered && is_final_response(bytes) && --connection->unanswered == 0 &&
        connection->state == TD_CONNECTION_ANSWERING)
        td_connection_close(connection);
}

void td_connection_end_input(struct td_connection *connection)
{
    if (connection->state != TD_CONNECTION_OPEN)
        return;
    connection->state = TD_CONNECTION_ANSWERING;
    set_deadline(connection, TD_PARTING_TIME);
    if (!connection->unanswered)
        td_connection_close(connection);
}

static void hear_closed(struct td_station *station, const struct td_flow *flow)
{
    if (station->network.receiver)
        station->network.receiver->flow_closed(station->network.receiver_context, flow);
}

/* From here on the core finds no such connection. */
static void withdraw(struct td_connection *connection)
{
    struct td_station *station = connection->station;
    pthread_mutex_lock(&station->mutex);
    td_map_remove(&station->by_id, &connection->by_id);
    pthread_mutex_unlock(&station->mutex);
    pthread_mutex_lock(&station->sockets->mutex);
    leave_newest(station->sockets, connection);
    pthread_mutex_unlock(&station->sockets->mutex);
    if (connection->peer)
        td_peer_release(connection->peer);
    connection->peer = NULL;

    forget_old_sends(connection);
    while (connection->send_count)
        td_station_fail(station, take_oldest_send(connection));
    if (connection->state == TD_CONNECTION_OPENING)
        free(connection->farewell); /* nobody has seen its id */
    else
        td_notice_send(connection->farewell, &connection->flow, hear_closed);
}

void td_connection_close(struct td_connection *connection)
{
    if (connection->state == TD_CONNECTION_OPENING) {
        td_connection_drop(connection, NULL);
    } else if (connection->state < TD_CONNECTION_CLOSING) {
        withdraw(connection);
        connection->state = TD_CONNECTION_CLOSING;
        set_deadline(connection, TD_PARTING_TIME);
        connection->kind->part(connection);
    }
}

void td_connection_drop(struct td_connection *connection, const char *reason)
{
    if (connection->state == TD_CONNECTION_CLOSED)
        return;
    struct td_station *station = connection->station;
    if (reason) {
        td_station_warn(
            station, &connection->flow,
            connection->state == TD_CONNECTION_OPENING ? "no connection with" : "closed the connection with", reason);
    }
    atomic_fetch_sub(&station->sockets->connections[connection->flow.transport], 1);
    atomic_fetch_sub(&station->sockets->connection_count, 1);
    if (connection->state < TD_CONNECTION_CLOSING)
        withdraw(connection);
    connection->state = TD_CONNECTION_CLOSED;
    td_timer_stop(&connection->deadline);
    td_list_remove(&connection->link);
    connection->kind->release(connection);
}
