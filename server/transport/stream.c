#include "transport/stream.h"

#include "message/framer.h"
#include "transport/socket_address.h"
#include "transport/tls_peer.h"
#include "transport/wire.h"

#include <errno.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <unistd.h>
#include <uv.h>

/* After this many TLS records, one peer has had its share of a turn. */
enum { RECORDS_PER_TURN = 64 };

struct stream {
    struct td_connection connection;
    struct td_wire wire;
    uv_poll_t poll;
    int events; /* what `poll` watches for */
    bool is_output_ended;
    struct td_framer framer;
    struct td_buffer output;
    struct td_link unflushed;
    struct td_map_node by_destination; /* if it is outgoing */
    char peer_name[];                  /* what an outgoing TLS stream's server must prove */
};

static void on_ready(uv_poll_t *poll, int status, int events);

static struct stream *stream_of(struct td_connection *connection)
{
    return TD_OWNER(connection, struct stream, connection);
}

static void watch(struct stream *stream, int events)
{
    if (stream->events != events && stream->connection.state != TD_CONNECTION_CLOSED)
        uv_poll_start(&stream->poll, events, on_ready);
    stream->events = events;
}

/* Writing */

static void flush(struct stream *stream)
{
    td_list_remove(&stream->unflushed);
    enum td_connection_state state = stream->connection.state;
    td_slice rest = td_buffer_slice(&stream->output);
    enum td_wire_result result = td_wire_write(&stream->wire, &rest);
    if (result == TD_WIRE_FAILED || result == TD_WIRE_ENDED) {
        td_connection_drop(&stream->connection, stream->wire.failure);
        return;
    }
    if (rest.length) {
        memmove(stream->output.data, rest.data, rest.length);
        stream->output.length = rest.length;
        watch(stream, state == TD_CONNECTION_OPEN ? UV_READABLE | UV_WRITABLE : UV_WRITABLE);
        return;
    }
    td_buffer_free(&stream->output);
    /* Closing with unread input would reset the connection, and the peer might lose our last reply. */
    if (state == TD_CONNECTION_CLOSING && !stream->is_output_ended) {
        td_wire_end_output(&stream->wire);
        stream->is_output_ended = true;
    }
    watch(stream, state == TD_CONNECTION_ANSWERING ? 0 : UV_READABLE);
}

static void flush_all(struct td_task *task)
{
    struct td_station *station = TD_OWNER(task, struct td_station, flush);
    while (!td_list_is_empty(&station->unflushed))
        flush(TD_OWNER(station->unflushed.next, struct stream, unflushed));
    station->is_flush_due = false;
}

static void flush_after_turn(struct stream *stream)
{
    struct td_station *station = stream->connection.station;
    if (stream->unflushed.next || stream->connection.state == TD_CONNECTION_OPENING || stream->events & UV_WRITABLE)
        return;
    td_list_append(&station->unflushed, &stream->unflushed);
    if (!station->is_flush_due) {
        station->is_flush_due = true;
        station->flush.run = flush_all;
        td_worker_defer(station->network.loop, &station->flush);
    }
}

static bool queue(struct td_connection *connection, td_slice bytes)
{
    struct stream *stream = stream_of(connection);
    size_t limit = connection->station->sockets->limits.unsent_bytes;
    if (stream->output.length + bytes.length > limit && stream->unflushed.next)
        flush(stream); /* the turn was long, which is not the peer's fault */
    if (connection->state == TD_CONNECTION_CLOSED || stream->output.length + bytes.length > limit)
        return false;
    td_buffer_add(&stream->output, bytes);
    flush_after_turn(stream);
    return !stream->output.failed;
}

static void ping(struct td_connection *connection)
{
    td_framer_expect_pong(&stream_of(connection)->framer);
    td_connection_send(connection, TD_S("\r\n\r\n"), (struct td_ticket){0});
}

static void part(struct td_connection *connection)
{
    flush(stream_of(connection));
}

/* Reading */

static void take_frames(struct stream *stream, td_slice input)
{
    struct td_connection *connection = &stream->connection;
    for (struct td_frame frame;
         connection->state == TD_CONNECTION_OPEN && td_framer_next(&stream->framer, &input, &frame);) {
        if (frame.kind == TD_FRAME_PING)
            td_connection_send(connection, TD_S("\r\n"), (struct td_ticket){0});
        else if (frame.kind != TD_FRAME_PONG && frame.bytes.length)
            td_connection_deliver(connection, frame.bytes);
        if (frame.kind == TD_FRAME_BROKEN) {
            td_station_warn(connection->station, &connection->flow, "closing the connection with",
                            "a message is too large, or has no usable Content-Length");
            td_connection_end_input(connection);
        }
    }
}

static void receive(struct stream *stream)
{
    struct td_connection *connection = &stream->connection;
    char *space = connection->station->input;
    enum td_wire_result result;
    unsigned records = 0;
    do {
        size_t size = sizeof connection->station->input;
        result = td_wire_read(&stream->wire, space, &size, ++records < RECORDS_PER_TURN);
        if (result == TD_WIRE_DONE) {
            take_frames(stream, (td_slice){space, size});
            connection->station->network.loop->has_unread_input |=
                size == sizeof connection->station->input || records == RECORDS_PER_TURN;
        }
    } while (result == TD_WIRE_DONE && connection->state == TD_CONNECTION_OPEN && td_wire_holds_input(&stream->wire));

    if (result == TD_WIRE_FAILED)
        td_connection_drop(connection, stream->wire.failure);
    else if (result == TD_WIRE_ENDED)
        td_connection_end_input(connection);
    else
        td_connection_heard(connection, td_framer_is_waiting(&stream->framer) || td_wire_holds_input(&stream->wire));
    if (connection->state == TD_CONNECTION_ANSWERING)
        watch(stream, stream->events & ~UV_READABLE);
}

/* Opening */

static void finish_opening(struct stream *stream)
{
    struct td_connection *connection = &stream->connection;
    SSL *tls = stream->wire.tls;
    /* Apps take a certificate for a client's. That of a server has other authorities behind it. */
    SSL *client = connection->is_outgoing ? NULL : tls;
    struct td_peer *peer;
    if (tls && connection->is_outgoing &&
        !td_certificate_names(SSL_get0_peer_certificate(tls), td_slice_of(stream->peer_name))) {
        char reason[320];
        (void)snprintf(reason, sizeof reason, "its certificate does not name %s", stream->peer_name);
        td_connection_drop(connection, reason);
    } else if (!td_peer_create(client, (td_slice){0}, &peer)) {
        td_connection_drop(connection, "out of memory");
    } else {
        td_connection_open(connection, peer);
        flush(stream);
    }
}

static void go_on_opening(struct stream *stream)
{
    enum td_wire_result result = td_wire_handshake(&stream->wire);
    if (result == TD_WIRE_DONE)
        finish_opening(stream);
    else if (result == TD_WIRE_NEEDS_INPUT || result == TD_WIRE_NEEDS_ROOM)
        watch(stream, result == TD_WIRE_NEEDS_INPUT ? UV_READABLE : UV_WRITABLE);
    else
        td_connection_drop(&stream->connection, stream->wire.failure);
}

/* A peer that answers and then resets the connection has still answered, so what it sent is read first. */
static void fail(struct stream *stream)
{
    int failure = 0;
    getsockopt(stream->wire.descriptor, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    if (stream->connection.state == TD_CONNECTION_OPEN)
        receive(stream);
    bool is_usual = failure == 0 || failure == ECONNRESET || failure == EPIPE;
    td_connection_drop(&stream->connection, is_usual ? NULL : strerror(failure));
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    struct stream *stream = TD_OWNER(poll, struct stream, poll);
    struct td_connection *connection = &stream->connection;
    struct td_station *station = connection->station;
    td_worker_awake(station->network.loop);
    if (status < 0) {
        fail(stream);
    } else if (connection->state == TD_CONNECTION_OPENING) {
        go_on_opening(stream);
    } else if (stream->is_output_ended) {
        if (!td_wire_discard_input(&stream->wire, station->input, sizeof station->input))
            td_connection_drop(connection, NULL);
    } else {
        if (events & UV_READABLE && connection->state == TD_CONNECTION_OPEN)
            receive(stream);
        if (events & UV_WRITABLE && connection->state != TD_CONNECTION_CLOSED)
            flush(stream);
    }
}

/* Beginning and end */

static void free_stream(uv_handle_t *poll)
{
    struct stream *stream = TD_OWNER(poll, struct stream, poll);
    td_framer_free(&stream->framer);
    td_buffer_free(&stream->output);
    free(stream);
}

static void release(struct td_connection *connection)
{
    struct stream *stream = stream_of(connection);
    td_list_remove(&stream->unflushed);
    if (connection->is_outgoing)
        td_map_remove(&connection->station->by_destination, &stream->by_destination);
    uv_close((uv_handle_t *)&stream->poll, free_stream);
    td_wire_close(&stream->wire);
}

static const struct td_connection_kind stream_kind = {.write = queue, .ping = ping, .part = part, .release = release};

/* Closes the socket if it fails. */
static struct stream *create(struct td_station *station, int descriptor, const struct td_flow *flow, td_slice peer_name)
{
    struct stream *stream = calloc(1, sizeof *stream + peer_name.length + 1);
    if (!stream || uv_poll_init(td_worker_events(station->network.loop), &stream->poll, descriptor) != 0) {
        free(stream);
        close(descriptor);
        return NULL;
    }
    if (!td_connection_begin(&stream->connection, &stream_kind, station, flow)) {
        uv_close((uv_handle_t *)&stream->poll, free_stream);
        close(descriptor);
        return NULL;
    }
    stream->wire.descriptor = descriptor;
    if (peer_name.length)
        memcpy(stream->peer_name, peer_name.data, peer_name.length);
    return stream;
}

void td_stream_adopt(struct td_station *station, int descriptor, const struct td_flow *flow)
{
    struct stream *stream = create(station, descriptor, flow, (td_slice){0});
    if (!stream)
        return;
    if (flow->transport == TD_TLS &&
        !td_wire_secure(&stream->wire, td_certificates_server(station->sockets->certificates), NULL))
        td_connection_drop(&stream->connection, "out of memory");
    else
        go_on_opening(stream);
}

/* Connections that we open */

/* It leaves from the listener's address, so that the peer sees the address that our Via names. -1 leaves errno. */
static int connect_socket(const struct td_listeners *listeners, const struct td_flow *flow)
{
    int descriptor = socket(td_address_family(&flow->remote), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0)
        return -1;
    td_socket_tune_stream(descriptor);
    td_socket_set(descriptor, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
    struct td_address source = listeners->listener[flow->listener].address;
    source.port = 0;
    union td_socket_address local;
    union td_socket_address remote;
    if (bind(descriptor, &local.any, td_address_to_socket(&source, &local)) == 0 &&
        (connect(descriptor, &remote.any, td_address_to_socket(&flow->remote, &remote)) == 0 || errno == EINPROGRESS))
        return descriptor;
    int failure = errno;
    close(descriptor);
    errno = failure;
    return -1;
}

static struct stream *dial(struct td_station *station, const struct td_flow *flow, td_slice peer_name)
{
    const struct td_certificates *certificates = station->sockets->certificates;
    if (flow->listener >= station->network.listeners->count || (flow->transport == TD_TLS && !certificates))
        return NULL;
    int descriptor = connect_socket(station->network.listeners, flow);
    if (descriptor < 0) {
        td_station_warn(station, flow, "no connection with", strerror(errno));
        return NULL;
    }
    struct stream *stream = create(station, descriptor, flow, peer_name);
    if (!stream)
        return NULL;
    stream->connection.is_outgoing = true;
    td_map_add(&station->by_destination, &stream->by_destination, td_stream_hash(station->network.loop->all, flow));
    if (flow->transport == TD_TLS &&
        !td_wire_secure(&stream->wire, td_certificates_client(certificates), stream->peer_name)) {
        td_connection_drop(&stream->connection, "cannot set up TLS");
        return NULL;
    }
    watch(stream, UV_WRITABLE);
    return stream;
}

uint64_t td_stream_hash(const struct td_loops *loops, const struct td_flow *flow)
{
    return td_hash(&loops->hash_key, (td_slice){(const char *)&flow->remote, sizeof flow->remote});
}

/* An absent name matches any. */
static struct stream *find(struct td_station *station, const struct td_flow *flow, td_slice peer_name)
{
    uint64_t hash = td_stream_hash(station->network.loop->all, flow);
    for (struct td_map_node *node = td_map_find(&station->by_destination, hash); node; node = td_map_find_next(node)) {
        struct stream *stream = TD_OWNER(node, struct stream, by_destination);
        const struct td_flow *own = &stream->connection.flow;
        if (stream->connection.state <= TD_CONNECTION_OPEN && own->transport == flow->transport &&
            own->listener == flow->listener && td_address_equal(&own->remote, &flow->remote) &&
            (!peer_name.data || td_slice_equal_fold(td_slice_of(stream->peer_name), peer_name)))
            return stream;
    }
    return NULL;
}

struct td_connection *td_stream_find(struct td_station *station, const struct td_flow *flow)
{
    struct stream *stream = find(station, flow, (td_slice){0});
    return stream ? &stream->connection : NULL;
}

struct td_connection *td_stream_reach(struct td_station *station, const struct td_flow *flow, td_slice peer_name)
{
    char space[64];
    struct td_buffer ip = TD_BUFFER_ON(space);
    struct td_address address;
    if (flow->transport != TD_TLS) {
        peer_name = (td_slice){0};
    } else if (!peer_name.length || td_address_parse(peer_name, 0, &address)) {
        td_address_print_ip(peer_name.length ? &address : &flow->remote, &ip);
        peer_name = td_buffer_slice(&ip);
    } else if (peer_name.length > 1 && peer_name.data[peer_name.length - 1] == '.') {
        peer_name.length--;
    }
    struct stream *stream = find(station, flow, peer_name);
    if (!stream)
        stream = dial(station, flow, peer_name);
    return stream ? &stream->connection : NULL;
}
