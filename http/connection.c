/* Connections while libmicrohttpd has them, and the course of their exchanges. */
#include "http/server_state.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    LINGER_TIME = 4, /* milliseconds */

    /* Bytes. */
    VALUE_OVERHEAD = 64, /* of libmicrohttpd, for each header, cookie and field of the query */
    OWN_HEAD_SIZE = 512, /* of the status line and the headers that the server adds */
    LEAST_HEAD_ROOM = 1024,
};

struct td_http_connection {
    struct td_http_tenant tenant;
    int descriptor;
    struct td_address client;
};

static struct td_http_connection *connection_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

bool td_http_store(struct td_http_exchange *exchange, size_t size)
{
    size_t counted = size > TD_HTTP_SMALL_BODY ? size : 0, change = counted - exchange->stored;
    exchange->stored = counted;
    if (!change)
        return true;
    /* Not `atomic_fetch_add(...) + change`, for which gcc 12 may give twice the former value. */
    atomic_fetch_add(&exchange->server->stored, change);
    return !counted || atomic_load(&exchange->server->stored) <= TD_HTTP_STORAGE_LIMIT;
}

/* A stream leaves libmicrohttpd, which would keep 32 KiB for it and not notice that its client has gone. */
static enum MHD_Result send_response(struct td_http_exchange *exchange)
{
    struct td_http_connection *connection = connection_of(exchange->connection);
    connection->tenant.deadline = 0;
    exchange->server->has_advanced = true;
    td_buffer_free(&exchange->body);
    if (exchange->feed) {
        int descriptor = td_http_duplicate(exchange->server, connection->descriptor);
        if (descriptor >= 0)
            td_http_stream_open(exchange, descriptor);
    }
    return exchange->response ? MHD_queue_response(exchange->connection, exchange->status, exchange->response) : MHD_NO;
}

static void refuse_body(struct td_http_exchange *exchange)
{
    if (exchange->body_limit)
        td_http_refuse(exchange, 413, "the body is larger than the limit of %zu bytes", exchange->body_limit);
    else
        td_http_refuse(exchange, 413, "this request takes no body");
}

/* libmicrohttpd builds a response's head in what the request has left of the connection's memory, and hangs up if it
 * does not fit. It holds the cookies twice. */
static size_t find_head_room(const struct td_http_exchange *exchange)
{
    struct MHD_Connection *connection = exchange->connection;
    int value_count =
        MHD_get_connection_values(connection, MHD_HEADER_KIND | MHD_COOKIE_KIND | MHD_GET_ARGUMENT_KIND, NULL, NULL);
    size_t used = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_REQUEST_HEADER_SIZE)->header_size +
                  td_slice_of(td_http_header(exchange, "Cookie")).length + (size_t)value_count * VALUE_OVERHEAD +
                  OWN_HEAD_SIZE;
    return used < TD_HTTP_HEAD_LIMIT ? TD_HTTP_HEAD_LIMIT - used : 0;
}

static enum MHD_Result on_head(struct td_http_server *server, struct td_http_exchange *exchange)
{
    uint64_t length = 0;
    td_slice_to_number(td_slice_of(td_http_header(exchange, "Content-Length")), UINT64_MAX, &length);
    exchange->head_room = find_head_room(exchange);
    if (exchange->head_room < LEAST_HEAD_ROOM)
        td_http_refuse(exchange, 431, "the request's line and headers are too large");
    else
        server->options.service.begin(server->options.service.context, exchange);
    if (!exchange->status && length > exchange->body_limit)
        refuse_body(exchange);

    /* A response at this point closes the connection, and a client that is still sending would see only a reset. */
    bool is_waiting = td_slice_equal_fold(td_slice_of(td_http_header(exchange, "Expect")), TD_S("100-continue"));
    return exchange->status && (is_waiting || length > TD_HTTP_DISCARD_LIMIT) ? send_response(exchange) : MHD_YES;
}

static enum MHD_Result on_body(struct td_http_exchange *exchange, td_slice piece)
{
    size_t seconds = exchange->received / TD_HTTP_BODY_PACE;
    exchange->received += piece.length;
    exchange->server->has_advanced = true;
    connection_of(exchange->connection)->tenant.deadline += (exchange->received / TD_HTTP_BODY_PACE - seconds) * 1000;
    if (exchange->status)
        return exchange->received > TD_HTTP_DISCARD_LIMIT ? MHD_NO : MHD_YES;
    if (exchange->received > exchange->body_limit)
        refuse_body(exchange);
    else if (!td_http_store(exchange, exchange->received))
        td_http_refuse(exchange, 503, "the server holds too many large bodies");
    else
        td_buffer_add(&exchange->body, piece);
    if (exchange->status)
        td_buffer_free(&exchange->body);
    return MHD_YES;
}

/* Suspending and resuming a connection take four system calls, and most responses come at once. So the exchange first
 * lingers: libmicrohttpd asks for its response in each run, and may close the connection meanwhile. */
static enum MHD_Result await_response(struct td_http_exchange *exchange)
{
    if (exchange->is_detached && uv_now(&exchange->server->loop) < exchange->linger_end) {
        exchange->wait = TD_HTTP_LINGERING;
        exchange->server->has_lingered = true;
    } else {
        exchange->wait = TD_HTTP_SUSPENDED;
        MHD_suspend_connection(exchange->connection);
    }
    return MHD_YES;
}

static enum MHD_Result on_end(struct td_http_server *server, struct td_http_exchange *exchange)
{
    if (exchange->wait)
        return await_response(exchange);
    if (!exchange->status && exchange->body.failed)
        td_http_refuse(exchange, 503, "out of memory");
    if (exchange->status)
        return send_response(exchange);
    exchange->is_being_handled = true;
    server->options.service.handle(server->options.service.context, exchange);
    exchange->is_being_handled = false;
    if (!exchange->is_deferred)
        return send_response(exchange);
    connection_of(exchange->connection)->tenant.deadline = 0;
    exchange->linger_end = uv_now(&server->loop) + LINGER_TIME;
    return await_response(exchange); /* the response brings us here again */
}

static void free_exchange(struct td_http_exchange *exchange)
{
    if (exchange->response)
        MHD_destroy_response(exchange->response);
    td_feed_end(exchange->feed);
    td_http_store(exchange, 0);
    exchange->server->exchange_count--;
    td_buffer_free(&exchange->body);
    td_arena_free(&exchange->arena);
    free(exchange);
}

static void resume(struct td_http_errand *errand)
{
    struct td_http_exchange *exchange = TD_OWNER(errand, struct td_http_exchange, errand);
    if (exchange->wait == TD_HTTP_SUSPENDED)
        MHD_resume_connection(exchange->connection);
    exchange->wait = TD_HTTP_NOT_AWAITED;
    if (!exchange->connection)
        free_exchange(exchange);
}

void td_http_hand_back(struct td_http_exchange *exchange)
{
    if (pthread_equal(pthread_self(), exchange->server->thread) && exchange->is_being_handled)
        exchange->is_deferred = false;
    else
        td_http_post(exchange->server, &exchange->errand);
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *piece, size_t *piece_length,
                                  void **state)
{
    (void)version;
    struct td_http_server *server = context;
    struct td_http_exchange *exchange = *state;
    if (!exchange) {
        *state = exchange = malloc(sizeof *exchange);
        if (!exchange)
            return MHD_NO;
        *exchange = (struct td_http_exchange){.method = method,
                                              .path = path,
                                              .client = connection_of(connection)->client,
                                              .is_secure = server->options.certificates != NULL,
                                              .server = server,
                                              .connection = connection,
                                              .errand.run = resume};
        server->exchange_count++;
        td_http_tenant_allow(&connection_of(connection)->tenant, TD_HTTP_IDLE_LIMIT);
        return on_head(server, exchange);
    }
    size_t length = *piece_length;
    *piece_length = 0;
    return length ? on_body(exchange, (td_slice){piece, length}) : on_end(server, exchange);
}

static void on_completed(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode reason)
{
    (void)context, (void)reason;
    struct td_http_exchange *exchange = *state;
    if (!exchange)
        return;
    exchange->server->has_advanced = true;
    exchange->connection = NULL;
    td_http_tenant_allow(&connection_of(connection)->tenant, TD_HTTP_IDLE_LIMIT);
    if (!exchange->wait)
        free_exchange(exchange);
    *state = NULL;
}

static size_t keep_escapes(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context, (void)connection;
    return strlen(text);
}

static void on_connection(void *context, struct MHD_Connection *connection, void **state,
                          enum MHD_ConnectionNotificationCode change)
{
    (void)connection;
    struct td_http_server *server = context;
    if (change == MHD_CONNECTION_NOTIFY_STARTED) {
        *state = server->newcomer;
        td_http_tenant_enter(&server->newcomer->tenant);
        server->newcomer = NULL;
    } else {
        td_http_tenant_leave(*state);
        free(*state);
    }
}

/* libmicrohttpd finds the socket dead, and does the rest. */
static void expire(struct td_http_tenant *tenant, bool is_final)
{
    (void)is_final;
    tenant->deadline = 0;
    shutdown(TD_OWNER(tenant, struct td_http_connection, tenant)->descriptor, SHUT_RDWR);
}

void td_http_connection_open(struct td_http_server *server, int descriptor, const struct td_address *client)
{
    struct td_http_connection *connection = malloc(sizeof *connection);
    if (!connection) {
        close(descriptor);
        return;
    }
    *connection = (struct td_http_connection){.tenant = {.server = server, .descriptor_count = 1, .expire = expire},
                                              .descriptor = descriptor,
                                              .client = *client};
    td_http_tenant_allow(&connection->tenant, TD_HTTP_IDLE_LIMIT);
    union td_socket_address name;
    socklen_t size = td_address_to_socket(client, &name);
    server->newcomer = connection;
    MHD_add_connection(server->daemon, descriptor, &name.any, size); /* which closes it on failure */
    free(server->newcomer);
    server->newcomer = NULL;
}

struct MHD_Daemon *td_http_start_daemon(struct td_http_server *server)
{
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_CONNECTION_LIMIT, TD_HTTP_DESCRIPTOR_LIMIT, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, TD_HTTP_HEAD_LIMIT, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, TD_HTTP_IDLE_LIMIT, NULL},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_completed, NULL},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)on_connection, server},
        {MHD_OPTION_UNESCAPE_CALLBACK, (intptr_t)keep_escapes, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    /* In turbo mode it closes a socket without shutting it down, which would end the stream that has taken it over. */
    return MHD_start_daemon(MHD_USE_EPOLL | MHD_USE_TURBO | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME, 0,
                            NULL, NULL, on_request, server, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
}
