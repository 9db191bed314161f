/* A connection that carries a feed to its client. The response has no length, and ends with the connection. */
#include "http/server_state.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

struct stream {
    struct td_http_tenant tenant; /* its deadline is that of the client to read, or else of the next keep-alive */
    struct td_http_errand errand;
    uv_poll_t poll;
    int descriptor;
    struct td_feed *feed;
    struct td_buffer output;
    size_t sent;
    bool is_ending;
};

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

static void close_stream(struct stream *stream)
{
    td_feed_watch(stream->feed, NULL, NULL);
    td_feed_end(stream->feed);
    td_http_withdraw(stream->tenant.server, &stream->errand);
    td_http_tenant_leave(&stream->tenant);
    td_buffer_free(&stream->output);
    uv_close((uv_handle_t *)&stream->poll, on_closed);
    close(stream->descriptor);
}

/* False if the stream is over. The feed is left alone while the client is behind, so that its limit holds. */
static bool flush(struct stream *stream)
{
    for (bool has_taken = false;; has_taken = true) {
        if (stream->sent < stream->output.length) {
            ssize_t sent = send(stream->descriptor, stream->output.data + stream->sent,
                                stream->output.length - stream->sent, MSG_NOSIGNAL);
            if (sent < 0)
                return errno == EAGAIN;
            stream->sent += (size_t)sent;
            bool is_behind = stream->sent < stream->output.length;
            td_http_tenant_allow(&stream->tenant, is_behind ? TD_HTTP_IDLE_LIMIT : TD_HTTP_KEEP_ALIVE_INTERVAL);
            if (is_behind)
                return true;
        }
        td_buffer_free(&stream->output);
        stream->sent = 0;
        if (has_taken || stream->is_ending)
            return !stream->is_ending;
        stream->is_ending = !td_feed_take(stream->feed, &stream->output);
        if (stream->output.failed)
            return false;
    }
}

static void on_ready(uv_poll_t *poll, int status, int events);

static void go_on(struct stream *stream)
{
    if (flush(stream))
        uv_poll_start(&stream->poll, UV_READABLE | (stream->output.length ? UV_WRITABLE : 0), on_ready);
    else
        close_stream(stream);
}

/* A client has nothing to say here, so a socket that can be read has been closed. */
static void on_ready(uv_poll_t *poll, int status, int events)
{
    if (status < 0 || events & UV_READABLE)
        close_stream(poll->data);
    else
        go_on(poll->data);
}

static void on_news(struct td_http_errand *errand)
{
    go_on(TD_OWNER(errand, struct stream, errand));
}

static void wake(void *context)
{
    struct stream *stream = context;
    td_http_post(stream->tenant.server, &stream->errand);
}

static void expire(struct td_http_tenant *tenant, bool is_final)
{
    struct stream *stream = TD_OWNER(tenant, struct stream, tenant);
    if (is_final)
        flush(stream);
    if (is_final || stream->output.length) {
        close_stream(stream);
        return;
    }
    td_buffer_add(&stream->output, TD_S(":\n\n"));
    go_on(stream);
}

/* The comment at its end has browsers and proxies pass the head on at once. */
static void print_head(const struct td_http_exchange *exchange, struct td_buffer *out)
{
    td_buffer_add(out, TD_S("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nCache-Control: no-store\r\n"
                            "X-Accel-Buffering: no\r\nConnection: close\r\n"));
    for (unsigned i = 0; i < exchange->header_count; i++)
        if (exchange->headers[i].value && strcasecmp(exchange->headers[i].name, "Cache-Control") != 0)
            td_buffer_printf(out, "%s: %s\r\n", exchange->headers[i].name, exchange->headers[i].value);
    td_buffer_add(out, strcmp(exchange->method, "HEAD") == 0 ? TD_S("\r\n") : TD_S("\r\n:\n\n"));
}

void td_http_stream_open(struct td_http_exchange *exchange, int descriptor)
{
    struct td_http_server *server = exchange->server;
    struct stream *stream = calloc(1, sizeof *stream);
    if (!stream || uv_poll_init(&server->loop, &stream->poll, descriptor) != 0) {
        free(stream);
        close(descriptor);
        return;
    }
    stream->tenant = (struct td_http_tenant){.server = server, .descriptor_count = 1, .expire = expire};
    stream->errand.run = on_news;
    stream->poll.data = stream;
    stream->descriptor = descriptor;
    stream->feed = exchange->feed;
    stream->is_ending = strcmp(exchange->method, "HEAD") == 0;
    exchange->feed = NULL;
    td_http_tenant_enter(&stream->tenant);
    td_http_tenant_allow(&stream->tenant, TD_HTTP_IDLE_LIMIT);
    print_head(exchange, &stream->output);
    td_feed_watch(stream->feed, wake, stream);
    if (stream->output.failed)
        close_stream(stream);
    else
        go_on(stream);
}
