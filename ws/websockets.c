/* Each worker has a context of libwebsockets on its own libuv loop. The context listens on nothing: it is handed the
 * sockets that the transport layer accepts. */
#include "ws/websockets.h"

#include "ws/handshake.h"
#include "ws/websocket.h"

#include <stdlib.h>

/* Every connection has a buffer of this size, and longer messages come in pieces. */
enum { PIECE_SIZE = 512, READ_SIZE = 16384 };

struct server {
    struct td_certificates *certificates; /* or NULL */
    bool is_tls_ready;
    struct lws_context *context; /* which libwebsockets clears once it is wholly gone */
    struct lws_vhost *host;
    void *events;
    SSL_CTX *no_client;
};

/* The first protocol also hears of the host, and of connections before they are WebSockets. */
static int on_http_event(struct lws *socket, enum lws_callback_reasons reason, void *user, void *data, size_t length)
{
    if (reason == LWS_CALLBACK_OPENSSL_LOAD_EXTRA_SERVER_VERIFY_CERTS) {
        struct server *server = lws_get_vhost_user(data);
        server->is_tls_ready = td_certificates_configure(server->certificates, user);
        return 0;
    }
    bool is_ours = reason == LWS_CALLBACK_HTTP || reason == LWS_CALLBACK_HTTP_CONFIRM_UPGRADE ||
                   reason == LWS_CALLBACK_WSI_DESTROY;
    return is_ours ? td_websocket_event(socket, reason, user, data, length) : 0;
}

static const struct lws_protocols protocols[] = {
    {.name = "before the upgrade", .callback = on_http_event}, /* no client can ask for a name with spaces */
    {.name = "sip",
     .callback = td_websocket_event,
     .rx_buffer_size = PIECE_SIZE,
     .tx_packet_size = TD_PACKET_SIZE_LIMIT},
    {0},
};

static bool create_context(struct server *server, const struct td_connection_limits *limits)
{
    /* Our own deadline for the handshake comes first, and says why in the log. */
    unsigned patience = limits->handshake_time / 1000 + 2;
    struct lws_context_creation_info info = {
        .options = LWS_SERVER_OPTION_LIBUV | LWS_SERVER_OPTION_EXPLICIT_VHOSTS | LWS_SERVER_OPTION_VALIDATE_UTF8 |
                   LWS_SERVER_OPTION_DO_SSL_GLOBAL_INIT | LWS_SERVER_OPTION_UV_NO_SIGSEGV_SIGFPE_SPIN,
        .port = CONTEXT_PORT_NO_LISTEN_SERVER,
        .foreign_loops = &server->events,
        .pcontext = &server->context,
        .user = server,
        .protocols = protocols,
        .gid = -1,
        .uid = -1,
        .alpn = "http/1.1",
        .max_http_header_data = TD_HANDSHAKE_SIZE_LIMIT,
        .pt_serv_buf_size = READ_SIZE,
        .timeout_secs = patience,
        .timeout_secs_ah_idle = patience,
        .provided_client_ssl_ctx = server->no_client, /* or it would load the system's authorities */
    };
    if (server->certificates)
        info.options |= LWS_SERVER_OPTION_CREATE_VHOST_SSL_CTX | LWS_SERVER_OPTION_IGNORE_MISSING_CERT;
    server->context = lws_create_context(&info);
    server->host = server->context ? lws_create_vhost(server->context, &info) : NULL;
    return server->host && (server->is_tls_ready || !server->certificates);
}

static bool start(struct td_station *station, struct td_error *error)
{
    struct server *server = calloc(1, sizeof *server);
    if (!server)
        return td_fail_memory(error);
    station->websockets = server;
    struct td_certificates *certificates = station->sockets->certificates;
    server->certificates = certificates && td_certificates_server(certificates) ? certificates : NULL;
    server->events = td_worker_events(station->network.loop);
    server->no_client = SSL_CTX_new(TLS_client_method());
    if (!server->no_client)
        return td_fail_memory(error);
    if (station->network.loop->index == 0)
        lws_set_log_level(0, NULL); /* it would write to standard error from a worker */
    return create_context(server, &station->sockets->limits) ||
           td_fail(error, TD_UNAVAILABLE, "cannot start libwebsockets; is libwebsockets-evlib-uv installed?");
}

static void adopt(struct td_station *station, int descriptor, const struct td_flow *flow)
{
    td_websocket_adopt(((struct server *)station->websockets)->host, station, descriptor, flow);
}

/* On a loop that is not its own, a context takes two calls to destroy, with passes of the loop between them. */
static void stop(struct td_station *station)
{
    struct server *server = station->websockets;
    if (server->context)
        lws_context_destroy(server->context);
}

static void free_server(struct td_station *station)
{
    struct server *server = station->websockets;
    stop(station);
    SSL_CTX_free(server->no_client);
    free(server);
}

const struct td_websockets *td_websockets(void)
{
    static const struct td_websockets table = {.start = start, .adopt = adopt, .stop = stop, .free = free_server};
    return &table;
}
