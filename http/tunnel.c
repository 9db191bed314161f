/* HTTPS. TLS ends here, in OpenSSL with the certificates of SIP, and libmicrohttpd gets one end of a socket pair. Its
 * own TLS would need a second library, and spins on a client that pauses in the handshake. */
#include "http/server_state.h"
#include "transport/certificates.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <unistd.h>

enum { RECORD_SIZE = 16384, RECORDS_PER_TURN = 16 };

struct end {
    uv_poll_t poll;
    int descriptor;
    int events, wanted;
    struct td_buffer unsent; /* at most a record */
};

struct tunnel {
    struct td_http_tenant tenant;
    SSL *tls;
    struct end outer, inner;
    bool has_client_finished;
    unsigned handle_count;
};

static void on_closed(uv_handle_t *handle)
{
    struct tunnel *tunnel = handle->data;
    if (--tunnel->handle_count == 0)
        free(tunnel);
}

static void close_end(struct end *end)
{
    uv_close((uv_handle_t *)&end->poll, on_closed);
    close(end->descriptor);
    td_buffer_free(&end->unsent);
}

static void close_tunnel(struct tunnel *tunnel)
{
    SSL_free(tunnel->tls);
    ERR_clear_error();
    td_http_tenant_leave(&tunnel->tenant);
    close_end(&tunnel->outer);
    close_end(&tunnel->inner);
}

/* These return false if the tunnel is to close. */

static bool wait_for_tls(struct tunnel *tunnel, int result)
{
    int cause = SSL_get_error(tunnel->tls, result);
    tunnel->outer.wanted |= cause == SSL_ERROR_WANT_READ ? UV_READABLE : UV_WRITABLE;
    return cause == SSL_ERROR_WANT_READ || cause == SSL_ERROR_WANT_WRITE;
}

/* `bytes` may be what was unsent before. */
static bool keep_rest(struct end *end, td_slice bytes, size_t sent)
{
    struct td_buffer rest = {0};
    td_buffer_add(&rest, (td_slice){bytes.data + sent, bytes.length - sent});
    td_buffer_free(&end->unsent);
    end->unsent = rest;
    end->wanted |= rest.length ? UV_WRITABLE : 0;
    return !rest.failed;
}

/* If libmicrohttpd has closed its end, its last response may still be there to be read. */
static bool write_inward(struct tunnel *tunnel, td_slice bytes)
{
    ssize_t sent = send(tunnel->inner.descriptor, bytes.data, bytes.length, MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN)
        tunnel->has_client_finished = true;
    return keep_rest(&tunnel->inner, bytes, tunnel->has_client_finished ? bytes.length : sent > 0 ? (size_t)sent : 0);
}

static bool write_outward(struct tunnel *tunnel, td_slice bytes)
{
    int sent = SSL_write(tunnel->tls, bytes.data, (int)bytes.length);
    if (sent > 0 || !tunnel->tenant.deadline)
        td_http_tenant_allow(&tunnel->tenant, TD_HTTP_IDLE_LIMIT);
    if (sent == (int)bytes.length)
        tunnel->tenant.deadline = 0;
    return (sent > 0 || wait_for_tls(tunnel, sent)) && keep_rest(&tunnel->outer, bytes, sent > 0 ? (size_t)sent : 0);
}

/* Each read takes a whole record, so nothing stays behind in OpenSSL that the socket would not announce. */
static bool carry_inward(struct tunnel *tunnel)
{
    char record[RECORD_SIZE];
    if (tunnel->inner.unsent.length && !write_inward(tunnel, td_buffer_slice(&tunnel->inner.unsent)))
        return false;
    for (unsigned i = 0; !tunnel->inner.unsent.length && !tunnel->has_client_finished; i++) {
        if (i == RECORDS_PER_TURN) {
            tunnel->outer.wanted |= UV_READABLE;
            break;
        }
        int length = SSL_read(tunnel->tls, record, sizeof record);
        if (length <= 0 && SSL_get_error(tunnel->tls, length) != SSL_ERROR_ZERO_RETURN)
            return wait_for_tls(tunnel, length);
        if (length > 0 && !write_inward(tunnel, (td_slice){record, (size_t)length}))
            return false;
        if (length <= 0) {
            tunnel->has_client_finished = true;
            shutdown(tunnel->inner.descriptor, SHUT_WR);
        }
    }
    return true;
}

static bool carry_outward(struct tunnel *tunnel)
{
    char record[RECORD_SIZE];
    if (tunnel->outer.unsent.length && !write_outward(tunnel, td_buffer_slice(&tunnel->outer.unsent)))
        return false;
    for (unsigned i = 0; i < RECORDS_PER_TURN && !tunnel->outer.unsent.length; i++) {
        ssize_t length = recv(tunnel->inner.descriptor, record, sizeof record, 0);
        if (length < 0 && errno == EAGAIN)
            break;
        if (length <= 0 && SSL_is_init_finished(tunnel->tls))
            SSL_shutdown(tunnel->tls);
        if (length <= 0 || !write_outward(tunnel, (td_slice){record, (size_t)length}))
            return false;
    }
    tunnel->inner.wanted |= tunnel->outer.unsent.length ? 0 : UV_READABLE;
    return true;
}

static void on_ready(uv_poll_t *poll, int status, int events);

static void watch(struct end *end)
{
    if (end->wanted != end->events)
        uv_poll_start(&end->poll, end->wanted, on_ready);
    end->events = end->wanted;
    end->wanted = 0;
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    (void)events;
    struct tunnel *tunnel = poll->data;
    if (status < 0) /* libuv has stopped watching; the next read or write says what is wrong */
        TD_OWNER(poll, struct end, poll)->events = 0;
    if ((status < 0 && poll == &tunnel->outer.poll) || !carry_inward(tunnel) || !carry_outward(tunnel)) {
        close_tunnel(tunnel);
        return;
    }
    watch(&tunnel->outer);
    watch(&tunnel->inner);
}

static void expire(struct td_http_tenant *tenant, bool is_final)
{
    struct tunnel *tunnel = TD_OWNER(tenant, struct tunnel, tenant);
    if (is_final)
        carry_outward(tunnel);
    close_tunnel(tunnel);
}

static void open_end(struct tunnel *tunnel, struct end *end, int descriptor)
{
    *end = (struct end){.poll.data = tunnel, .descriptor = descriptor, .wanted = UV_READABLE};
    uv_poll_init(&tunnel->tenant.server->loop, &end->poll, descriptor); /* which fails only on what is no socket */
    tunnel->handle_count++;
    watch(end);
}

int td_http_tunnel_open(struct td_http_server *server, int descriptor)
{
    int pair[2];
    struct tunnel *tunnel = malloc(sizeof *tunnel);
    SSL *tls = SSL_new(td_certificates_server(server->options.certificates));
    if (!tunnel || !tls || !SSL_set_fd(tls, descriptor) ||
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair) != 0) {
        SSL_free(tls);
        free(tunnel);
        close(descriptor);
        return -1;
    }
    SSL_set_verify(tls, SSL_VERIFY_NONE, NULL); /* a browser would ask its user for a certificate */
    SSL_set_accept_state(tls);
    *tunnel = (struct tunnel){.tenant = {.server = server, .descriptor_count = 2, .expire = expire}, .tls = tls};
    td_http_tenant_enter(&tunnel->tenant);
    open_end(tunnel, &tunnel->outer, descriptor);
    open_end(tunnel, &tunnel->inner, pair[0]);
    return pair[1];
}
