#include "ws/websocket.h"

#include "base/text.h"
#include "transport/tls_peer.h"
#include "ws/handshake.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

enum { GO_ON = 0, HANG_UP = -1 };
enum { CLOSE_FRAME = 0x88, TEXT_FRAME = 0x81, BINARY_FRAME = 0x82, PING_FRAME = 0x89 }; /* each marked final */
enum { LONG_LENGTH = 126, HUGE_LENGTH = 127, BUNDLE_SIZE = 16384 };

/* Whole frames that leave in one write. libwebsockets would make a system call of each, so we frame them ourselves. */
struct bundle {
    struct td_link link;
    size_t length, capacity;
    unsigned char bytes[]; /* after the LWS_PRE bytes that libwebsockets asks for */
};

struct websocket {
    struct td_connection connection;
    struct lws *socket; /* NULL once libwebsockets has let go */
    struct td_buffer input;
    struct td_link output;
    size_t unsent;
};

static struct websocket *websocket_of(struct td_connection *connection)
{
    return TD_OWNER(connection, struct websocket, connection);
}

/* Writing */

/* NULL without memory. */
static struct bundle *bundle_for(struct websocket *websocket, size_t size)
{
    bool is_first = td_list_is_empty(&websocket->output);
    struct bundle *bundle = is_first ? NULL : TD_OWNER(websocket->output.previous, struct bundle, link);
    if (!is_first && bundle->capacity - bundle->length >= size)
        return bundle;
    /* Most connections have one message at a time. */
    size_t capacity = is_first || size > BUNDLE_SIZE ? size : BUNDLE_SIZE;
    if (!(bundle = malloc(sizeof *bundle + LWS_PRE + capacity)))
        return NULL;
    *bundle = (struct bundle){.capacity = capacity};
    if (is_first)
        lws_callback_on_writable(websocket->socket);
    td_list_append(&websocket->output, &bundle->link);
    return bundle;
}

/* RFC 6455 §5.2 */
static bool queue_frame(struct websocket *websocket, uint8_t kind, td_slice bytes)
{
    size_t length_size = bytes.length < LONG_LENGTH ? 0 : bytes.length <= UINT16_MAX ? 2 : 8;
    size_t size = 2 + length_size + bytes.length;
    bool has_room = websocket->unsent + size <= websocket->connection.station->sockets->limits.unsent_bytes;
    struct bundle *bundle = has_room ? bundle_for(websocket, size) : NULL;
    if (!bundle)
        return false;
    unsigned char *at = bundle->bytes + LWS_PRE + bundle->length;
    *at++ = kind;
    *at++ = !length_size ? (uint8_t)bytes.length : length_size == 2 ? LONG_LENGTH : HUGE_LENGTH;
    while (length_size--)
        *at++ = (uint8_t)((uint64_t)bytes.length >> 8 * length_size);
    memcpy(at, bytes.data, bytes.length);
    bundle->length += size;
    websocket->unsent += size;
    return true;
}

/* A text frame must be UTF-8, and a body need not be (RFC 7118 §4.2). */
static bool queue(struct td_connection *connection, td_slice bytes)
{
    return queue_frame(websocket_of(connection), td_text_is_utf8(bytes) ? TEXT_FRAME : BINARY_FRAME, bytes);
}

/* Every browser answers a Ping by itself, and not every SIP library a CRLF (RFC 7118 §6). */
static void ping(struct td_connection *connection)
{
    queue_frame(websocket_of(connection), PING_FRAME, TD_S(""));
}

static int write_frames(struct websocket *websocket)
{
    TD_LIST_EACH (link, &websocket->output) {
        struct bundle *bundle = TD_OWNER(link, struct bundle, link);
        if (lws_write(websocket->socket, bundle->bytes + LWS_PRE, bundle->length, LWS_WRITE_HTTP) < 0)
            return HANG_UP;
        websocket->unsent -= bundle->length;
        td_list_remove(link);
        free(bundle);
        if (lws_partial_buffered(websocket->socket)) {
            lws_callback_on_writable(websocket->socket);
            return GO_ON;
        }
    }
    /* The peer answers our Close frame by closing, and until then its input is thrown away. */
    if (websocket->connection.state == TD_CONNECTION_CLOSING)
        shutdown(lws_get_socket_fd(websocket->socket), SHUT_WR);
    return GO_ON;
}

/* We write the Close frame ourselves (RFC 6455 §5.5.1): on libuv, libwebsockets 4.1 hangs up before it has. */
static void part(struct td_connection *connection)
{
    struct websocket *websocket = websocket_of(connection);
    unsigned status = websocket->input.length > TD_PACKET_SIZE_LIMIT ? LWS_CLOSE_STATUS_MESSAGE_TOO_LARGE
                      : connection->station->is_stopped              ? LWS_CLOSE_STATUS_GOINGAWAY
                                                                     : LWS_CLOSE_STATUS_NORMAL;
    const char code[] = {(char)(status >> 8), (char)status};
    queue_frame(websocket, CLOSE_FRAME, (td_slice){code, sizeof code});
    if (connection->station->is_stopped && !lws_partial_buffered(websocket->socket))
        write_frames(websocket); /* there will be no other turn */
}

/* libwebsockets may be closed only from its own callbacks. It finds the socket dead at once, and does the rest. */
static void release(struct td_connection *connection)
{
    struct websocket *websocket = websocket_of(connection);
    if (websocket->socket)
        shutdown(lws_get_socket_fd(websocket->socket), SHUT_RDWR);
}

/* Reading */

/* Each WebSocket message is one SIP message (RFC 7118 §5.1), or a keep-alive. */
static void take_message(struct td_connection *connection, td_slice message)
{
    connection->is_in_message = false;
    if (td_slice_equal(message, TD_S("\r\n\r\n")))
        td_connection_send(connection, TD_S("\r\n"), (struct td_ticket){0});
    else if (td_slice_trim(message).length)
        td_connection_deliver(connection, message);
}

static void receive(struct websocket *websocket, td_slice piece)
{
    struct td_connection *connection = &websocket->connection;
    bool is_last = lws_is_final_fragment(websocket->socket);
    if (is_last && !websocket->input.length) {
        take_message(connection, piece);
    } else {
        td_buffer_add(&websocket->input, piece);
        if (websocket->input.failed) {
            td_connection_drop(connection, "out of memory");
        } else if (websocket->input.length > TD_PACKET_SIZE_LIMIT) {
            td_station_warn(connection->station, &connection->flow, "closing the connection with",
                            "a message is too large");
            take_message(connection, td_buffer_slice(&websocket->input)); /* which earns it a 513 */
            td_connection_end_input(connection);
        } else if (is_last) {
            take_message(connection, td_buffer_slice(&websocket->input));
            td_buffer_free(&websocket->input);
        }
    }
    td_connection_heard(connection, !is_last);
}

/* Opening */

static int judge(struct websocket *websocket, const char *upgrade)
{
    struct td_station *station = websocket->connection.station;
    struct td_handshake_refusal refusal = td_handshake_check(websocket->socket, upgrade, station->sockets->origins);
    if (!refusal.status)
        return GO_ON;
    if (upgrade) /* a plain visit is how a browser's user accepts a self-signed certificate */
        td_station_warn(station, &websocket->connection.flow, "no connection with", refusal.reason);
    lws_return_http_status(websocket->socket, refusal.status, refusal.reason);
    return HANG_UP;
}

static int open_websocket(struct websocket *websocket)
{
    char space[1024];
    struct td_buffer headers = TD_BUFFER_ON(space);
    td_handshake_print(websocket->socket, &headers);
    struct td_peer *peer;
    bool is_made = !headers.failed && td_peer_create(lws_get_ssl(websocket->socket), td_buffer_slice(&headers), &peer);
    td_buffer_free(&headers);
    if (!is_made)
        return HANG_UP;
    td_connection_open(&websocket->connection, peer);
    return GO_ON;
}

static void destroy(struct websocket *websocket)
{
    websocket->socket = NULL;
    td_connection_drop(&websocket->connection, NULL);
    TD_LIST_EACH (link, &websocket->output)
        free(TD_OWNER(link, struct bundle, link));
    td_buffer_free(&websocket->input);
    free(websocket);
}

static int handle(struct websocket *websocket, enum lws_callback_reasons reason, td_slice data)
{
    enum td_connection_state state = websocket->connection.state;
    switch (reason) {
    case LWS_CALLBACK_HTTP:
        return judge(websocket, NULL);
    case LWS_CALLBACK_HTTP_CONFIRM_UPGRADE:
        return judge(websocket, data.data);
    case LWS_CALLBACK_ESTABLISHED:
        return state == TD_CONNECTION_OPENING ? open_websocket(websocket) : HANG_UP;
    case LWS_CALLBACK_RECEIVE:
        if (state == TD_CONNECTION_OPEN)
            receive(websocket, data);
        return GO_ON;
    case LWS_CALLBACK_RECEIVE_PONG:
        td_connection_heard(&websocket->connection, websocket->connection.is_in_message);
        return GO_ON;
    case LWS_CALLBACK_SERVER_WRITEABLE:
        return state == TD_CONNECTION_CLOSED ? HANG_UP : write_frames(websocket);
    case LWS_CALLBACK_CLOSED:
        websocket->socket = NULL;
        td_connection_drop(&websocket->connection, NULL);
        return GO_ON;
    case LWS_CALLBACK_WSI_DESTROY:
        destroy(websocket);
        return GO_ON;
    default:
        return GO_ON;
    }
}

int td_websocket_event(struct lws *socket, enum lws_callback_reasons reason, void *session, void *data, size_t length)
{
    (void)session;
    struct websocket *websocket = socket ? lws_get_opaque_user_data(socket) : NULL;
    if (!websocket)
        return GO_ON;
    td_worker_awake(websocket->connection.station->network.loop);
    return handle(websocket, reason, (td_slice){data, length});
}

void td_websocket_adopt(struct lws_vhost *host, struct td_station *station, int descriptor, const struct td_flow *flow)
{
    static const struct td_connection_kind kind = {.write = queue, .ping = ping, .part = part, .release = release};
    struct websocket *websocket = calloc(1, sizeof *websocket);
    if (!websocket || !td_connection_begin(&websocket->connection, &kind, station, flow)) {
        free(websocket);
        close(descriptor);
        return;
    }
    td_list_init(&websocket->output);
    int type = LWS_ADOPT_SOCKET | LWS_ADOPT_HTTP | (flow->transport == TD_WSS ? LWS_ADOPT_ALLOW_SSL : 0);
    websocket->socket = lws_adopt_descriptor_vhost(host, (lws_adoption_type)type,
                                                   (lws_sock_file_fd_type){.sockfd = descriptor}, NULL, NULL);
    if (websocket->socket)
        lws_set_opaque_user_data(websocket->socket, websocket);
    else
        destroy(websocket);
}
