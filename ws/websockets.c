/* Each worker has two contexts of libwebsockets on its own libuv loop, with TLS and without. They listen on nothing,
 * and are handed the sockets that the transport layer accepts. */
#include "ws/websockets.h"

#include "ws/handshake.h"
#include "ws/websocket.h"

#include <stdlib.h>

/* Every connection has a buffer of one of these sizes, and longer messages come in pieces. Without TLS each piece takes
 * a pass of the loop. With it they are cut from a record that is in memory already, where memory is dear. */
enum { PLAIN_PIECE_SIZE = 4096, SECURE_PIECE_SIZE = 512, READ_SIZE = 16384 };
enum { PLAIN, SECURE, SERVER_COUNT };

struct server {
    struct td_certificates *certificates; /* or NULL */
    bool is_tls_ready;
    struct lws_context *context; /* which libwebsockets clears once it is wholly gone */
    struct lws_vhost *host;
    void *events;
    SSL_CTX *no_client;
    struct lws_protocols protocols[3];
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

static void list_protocols(struct server *server)
{
    /* No client can ask for a name with spaces. */
    server->protocols[0] = (struct lws_protocols){.name = "before the upgrade", .callback = on_http_event};
    server->protocols[1] =
        (struct lws_protocols){.name = "sip",
                               .callback = td_websocket_event,
                               .rx_buffer_size = server->certificates ? SECURE_PIECE_SIZE : PLAIN_PIECE_SIZE,
                               .tx_packet_size = TD_PACKET_SIZE_LIMIT};
}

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
        .protocols = server->protocols,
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

static bool start_server(struct server *server, struct td_station *station, struct td_error *error)
{
    server->events = td_worker_events(station->network.loop);
    server->no_client = SSL_CTX_new(TLS_client_method());
    if (!server->no_client)
        return td_fail_memory(error);
    list_protocols(server);
    return create_context(server, &station->sockets->limits) ||
           td_fail(error, TD_UNAVAILABLE, "cannot start libwebsockets; is libwebsockets-evlib-uv installed?");
}

static bool listens_for(const struct td_station *station, enum td_transport transport)
{
    const struct td_ports *ports = &station->sockets->ports;
    for (unsigned i = 0; i < ports->count; i++)
        if (ports->port[i].transport == transport)
            return true;
    return false;
}

static bool start(struct td_station *station, struct td_error *error)
{
    struct server *servers = calloc(SERVER_COUNT, sizeof *servers);
    if (!servers)
        return td_fail_memory(error);
    station->websockets = servers;
    if (station->network.loop->index == 0)
        lws_set_log_level(0, NULL); /* it would write to standard error from a worker */
    struct td_certificates *certificates = station->sockets->certificates;
    servers[SECURE].certificates = certificates && td_certificates_server(certificates) ? certificates : NULL;
    return (!listens_for(station, TD_WS) || start_server(&servers[PLAIN], station, error)) &&
           (!listens_for(station, TD_WSS) || start_server(&servers[SECURE], station, error));
}

static void adopt(struct td_station *station, int descriptor, const struct td_flow *flow)
{
    const struct server *servers = station->websockets;
    td_websocket_adopt(servers[flow->transport == TD_WSS ? SECURE : PLAIN].host, station, descriptor, flow);
}

/* On a loop that is not its own, a context takes two calls to destroy, with passes of the loop between them. */
static void stop(struct td_station *station)
{
    struct server *servers = station->websockets;
    for (size_t i = 0; i < SERVER_COUNT; i++)
        if (servers[i].context)
            lws_context_destroy(servers[i].context);
}

static void free_servers(struct td_station *station)
{
    struct server *servers = station->websockets;
    stop(station);
    for (size_t i = 0; i < SERVER_COUNT; i++)
        SSL_CTX_free(servers[i].no_client);
    free(servers);
}

const struct td_websockets *td_websockets(void)
{
    static const struct td_websockets table = {.start = start, .adopt = adopt, .stop = stop, .free = free_servers};
    return &table;
}
