#include "http/server.h"

#include "transport/socket_address.h"

#include <errno.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <unistd.h>
#include <uv.h>

/* How long a server that stops waits for its last responses to leave. */
static const uint64_t FAREWELL_NANOSECONDS = 1000 * 1000 * 1000;

struct td_http_server {
    struct MHD_Daemon *daemon;
    int idle_listener; /* its socket once it accepts no more; else -1 */
    struct td_address address;
    struct td_http_service service;

    uv_mutex_t lock;
    uv_cond_t became_idle;
    unsigned exchange_count;
};

static void count_exchange(struct td_http_server *server, int change)
{
    uv_mutex_lock(&server->lock);
    server->exchange_count += (unsigned)change;
    if (!server->exchange_count)
        uv_cond_signal(&server->became_idle);
    uv_mutex_unlock(&server->lock);
}

static enum MHD_Result send_response(struct td_http_exchange *exchange)
{
    return exchange->response ? MHD_queue_response(exchange->connection, exchange->status, exchange->response) : MHD_NO;
}

static void refuse_body(struct td_http_exchange *exchange)
{
    if (exchange->body_limit)
        td_http_refuse(exchange, 413, "the body is larger than the limit of %zu bytes", exchange->body_limit);
    else
        td_http_refuse(exchange, 413, "this request takes no body");
}

static enum MHD_Result on_head(struct td_http_server *server, struct td_http_exchange *exchange)
{
    uint64_t length = 0;
    td_slice_to_number(td_slice_of(td_http_header(exchange, "Content-Length")), UINT64_MAX, &length);
    server->service.begin(server->service.context, exchange);
    if (!exchange->status && length > exchange->body_limit)
        refuse_body(exchange);

    /* A response at this point closes the connection, and a client that is still sending would see only a reset. */
    bool is_waiting = td_slice_equal_fold(td_slice_of(td_http_header(exchange, "Expect")), TD_S("100-continue"));
    return exchange->status && (is_waiting || length > TD_HTTP_DISCARD_LIMIT) ? send_response(exchange) : MHD_YES;
}

static enum MHD_Result on_body(struct td_http_exchange *exchange, td_slice piece)
{
    exchange->received += piece.length;
    if (exchange->status)
        return exchange->received > TD_HTTP_DISCARD_LIMIT ? MHD_NO : MHD_YES;
    if (exchange->received > exchange->body_limit)
        refuse_body(exchange);
    else
        td_buffer_add(&exchange->body, piece);
    return MHD_YES;
}

static enum MHD_Result on_end(struct td_http_server *server, struct td_http_exchange *exchange)
{
    if (!exchange->status && exchange->body.failed)
        td_http_refuse(exchange, 503, "out of memory");
    if (!exchange->status) {
        server->service.handle(server->service.context, exchange);
        if (exchange->is_deferred)
            return MHD_YES; /* the response resumes the connection, which brings us here again */
    }
    return send_response(exchange);
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *piece, size_t *piece_length,
                                  void **state)
{
    (void)version;
    struct td_http_exchange *exchange = *state;
    if (!exchange) {
        *state = exchange = malloc(sizeof *exchange);
        if (!exchange)
            return MHD_NO;
        *exchange = (struct td_http_exchange){.method = method, .path = path, .connection = connection};
        count_exchange(context, 1);
        return on_head(context, exchange);
    }
    size_t length = *piece_length;
    *piece_length = 0;
    return length ? on_body(exchange, (td_slice){piece, length}) : on_end(context, exchange);
}

static void on_completed(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode reason)
{
    (void)connection, (void)reason;
    struct td_http_exchange *exchange = *state;
    if (!exchange)
        return;
    if (exchange->response)
        MHD_destroy_response(exchange->response);
    td_buffer_free(&exchange->body);
    td_arena_free(&exchange->arena);
    free(exchange);
    *state = NULL;
    count_exchange(context, -1);
}

static size_t keep_escapes(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context, (void)connection;
    return strlen(text);
}

/* Returns the socket and fills in the port; or -1 with errno. libmicrohttpd could bind, but would not say why not. */
static int listen_on(struct td_address *address)
{
    union td_socket_address name;
    socklen_t size = td_address_to_socket(address, &name);
    int descriptor = socket(td_address_family(address), SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (descriptor < 0)
        return -1;
    if (!td_socket_set(descriptor, SOL_SOCKET, SO_REUSEADDR, 1) || bind(descriptor, &name.any, size) != 0 ||
        listen(descriptor, SOMAXCONN) != 0) {
        int cause = errno;
        close(descriptor);
        errno = cause;
        return -1;
    }
    *address = td_address_of_socket(descriptor);
    return descriptor;
}

static bool start(struct td_http_server *server, struct td_error *error)
{
    int descriptor = listen_on(&server->address);
    if (descriptor < 0) {
        const char *cause = strerror(errno);
        char space[64];
        struct td_buffer address = TD_BUFFER_ON(space);
        td_address_print(&server->address, &address);
        return td_fail(error, TD_UNAVAILABLE, "cannot listen on %s: %s", td_buffer_text(&address), cause);
    }
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, descriptor, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, TD_HTTP_CONNECTION_LIMIT, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, TD_HTTP_HEAD_LIMIT, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, TD_HTTP_IDLE_LIMIT, NULL},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_completed, server},
        {MHD_OPTION_UNESCAPE_CALLBACK, (intptr_t)keep_escapes, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    /* With epoll, version 0.9.75 does not go back to accepting once it has been at its connection limit. */
    server->daemon = MHD_start_daemon(MHD_USE_POLL_INTERNAL_THREAD | MHD_ALLOW_SUSPEND_RESUME, 0, NULL, NULL,
                                      on_request, server, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    return server->daemon || td_fail(error, TD_UNAVAILABLE, "cannot start the HTTP server's thread");
}

struct td_http_server *td_http_server_create(const struct td_address *address, const struct td_http_service *service,
                                             struct td_error *error)
{
    struct td_http_server *server = calloc(1, sizeof *server);
    if (!server || uv_mutex_init(&server->lock) != 0 || uv_cond_init(&server->became_idle) != 0) {
        free(server);
        td_fail_memory(error);
        return NULL;
    }
    server->idle_listener = -1;
    server->address = *address;
    server->service = *service;
    if (start(server, error))
        return server;
    td_http_server_free(server);
    return NULL;
}

const struct td_address *td_http_server_address(const struct td_http_server *server)
{
    return &server->address;
}

void td_http_server_stop_accepting(struct td_http_server *server)
{
    if (server && server->idle_listener < 0)
        server->idle_listener = MHD_quiesce_daemon(server->daemon);
}

void td_http_server_free(struct td_http_server *server)
{
    if (!server)
        return;
    uv_mutex_lock(&server->lock);
    if (server->exchange_count)
        uv_cond_timedwait(&server->became_idle, &server->lock, FAREWELL_NANOSECONDS);
    uv_mutex_unlock(&server->lock);
    if (server->daemon)
        MHD_stop_daemon(server->daemon);
    if (server->idle_listener >= 0)
        close(server->idle_listener);
    uv_cond_destroy(&server->became_idle);
    uv_mutex_destroy(&server->lock);
    free(server);
}
