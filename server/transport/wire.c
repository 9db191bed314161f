#include "transport/wire.h"

#include "base/flow.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>
#include <unistd.h>

bool td_wire_secure(struct td_wire *wire, SSL_CTX *context, const char *server_name)
{
    wire->tls = context ? SSL_new(context) : NULL;
    if (!wire->tls || !SSL_set_fd(wire->tls, wire->descriptor))
        return false;
    if (!server_name) {
        SSL_set_accept_state(wire->tls);
        return true;
    }
    SSL_set_connect_state(wire->tls);
    struct td_address address; /* is no server name (RFC 6066 §3) */
    return td_address_parse(td_slice_of(server_name), 0, &address) || SSL_set_tlsext_host_name(wire->tls, server_name);
}

static enum td_wire_result socket_failure(struct td_wire *wire, enum td_wire_result if_blocked)
{
    if (errno == EAGAIN || errno == EINTR)
        return if_blocked;
    wire->failure = errno == 0 || errno == ECONNRESET || errno == EPIPE ? NULL : strerror(errno);
    return TD_WIRE_FAILED;
}

/* OpenSSL judges a call by the thread's errors, so those of earlier calls must go. */
static void clear_errors(void)
{
    if (ERR_peek_error())
        ERR_clear_error();
    errno = 0;
}

static enum td_wire_result tls_failure(struct td_wire *wire, int returned)
{
    switch (SSL_get_error(wire->tls, returned)) {
    case SSL_ERROR_WANT_READ:
        return TD_WIRE_NEEDS_INPUT;
    case SSL_ERROR_WANT_WRITE:
        return TD_WIRE_NEEDS_ROOM;
    case SSL_ERROR_ZERO_RETURN:
        return TD_WIRE_ENDED;
    case SSL_ERROR_SYSCALL:
        return socket_failure(wire, TD_WIRE_FAILED);
    default:
        wire->failure = ERR_GET_REASON(ERR_peek_last_error()) == SSL_R_CERTIFICATE_VERIFY_FAILED
                            ? X509_verify_cert_error_string(SSL_get_verify_result(wire->tls))
                            : ERR_reason_error_string(ERR_peek_error());
        ERR_clear_error();
        return TD_WIRE_FAILED;
    }
}

enum td_wire_result td_wire_handshake(struct td_wire *wire)
{
    if (!wire->tls)
        return TD_WIRE_DONE;
    clear_errors();
    int returned = SSL_do_handshake(wire->tls);
    return returned == 1 ? TD_WIRE_DONE : tls_failure(wire, returned);
}

enum td_wire_result td_wire_read(struct td_wire *wire, char *space, size_t *size, bool reads_ahead)
{
    if (wire->tls) {
        clear_errors();
        SSL_set_read_ahead(wire->tls, reads_ahead);
        return SSL_read_ex(wire->tls, space, *size, size) ? TD_WIRE_DONE : tls_failure(wire, 0);
    }
    ssize_t count = recv(wire->descriptor, space, *size, 0);
    if (count < 0)
        return socket_failure(wire, TD_WIRE_NEEDS_INPUT);
    *size = (size_t)count;
    return count ? TD_WIRE_DONE : TD_WIRE_ENDED;
}

bool td_wire_holds_input(const struct td_wire *wire)
{
    return wire->tls && SSL_has_pending(wire->tls);
}

static enum td_wire_result write_some(struct td_wire *wire, td_slice bytes, size_t *written)
{
    if (wire->tls) {
        clear_errors();
        return SSL_write_ex(wire->tls, bytes.data, bytes.length, written) ? TD_WIRE_DONE : tls_failure(wire, 0);
    }
    ssize_t count = send(wire->descriptor, bytes.data, bytes.length, MSG_NOSIGNAL);
    if (count < 0)
        return socket_failure(wire, TD_WIRE_NEEDS_ROOM);
    *written = (size_t)count;
    return TD_WIRE_DONE;
}

enum td_wire_result td_wire_write(struct td_wire *wire, td_slice *bytes)
{
    while (bytes->length) {
        size_t written = 0;
        enum td_wire_result result = write_some(wire, *bytes, &written);
        if (result != TD_WIRE_DONE)
            return result;
        *bytes = (td_slice){bytes->data + written, bytes->length - written};
    }
    return TD_WIRE_DONE;
}

void td_wire_end_output(struct td_wire *wire)
{
    if (wire->tls) {
        SSL_shutdown(wire->tls);
        clear_errors();
    }
    shutdown(wire->descriptor, SHUT_WR);
}

bool td_wire_discard_input(struct td_wire *wire, char *space, size_t size)
{
    ssize_t count = recv(wire->descriptor, space, size, 0);
    return count > 0 || (count < 0 && errno == EAGAIN);
}

void td_wire_close(struct td_wire *wire)
{
    SSL_free(wire->tls);
    close(wire->descriptor);
    *wire = (struct td_wire){.descriptor = -1};
}
