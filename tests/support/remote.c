#include "support/remote.h"

#include "transport/socket_address.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

static struct remote *wrap(int descriptor, enum td_transport transport)
{
    assert_true(descriptor >= 0);
    struct remote *remote = calloc(1, sizeof *remote);
    assert_non_null(remote);
    remote->descriptor = descriptor;
    remote->transport = transport;
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    if (transport == TD_UDP)
        td_socket_set(descriptor, SOL_SOCKET, SO_RCVBUF, 1 << 20);
    else
        td_socket_tune_stream(descriptor);
    (void)signal(SIGPIPE, SIG_IGN);
    return remote;
}

static struct remote *create(enum td_transport transport, const struct td_address *address)
{
    return wrap(socket(td_address_family(address), transport == TD_UDP ? SOCK_DGRAM : SOCK_STREAM, 0), transport);
}

struct remote *remote_bind(enum td_transport transport, const char *ip)
{
    struct td_address address;
    assert_true(td_address_parse(td_slice_of(ip), 0, &address));
    struct remote *remote = create(transport, &address);
    union td_socket_address local;
    assert_return_code(bind(remote->descriptor, &local.any, td_address_to_socket(&address, &local)), errno);
    remote->address = td_address_of_socket(remote->descriptor);
    return remote;
}

struct remote *remote_connect(enum td_transport transport, struct td_address address)
{
    struct remote *remote = create(transport, &address);
    union td_socket_address server;
    assert_return_code(connect(remote->descriptor, &server.any, td_address_to_socket(&address, &server)), errno);
    remote->address = td_address_of_socket(remote->descriptor);
    return remote;
}

struct remote *remote_listen(const char *ip)
{
    struct remote *remote = remote_bind(TD_TCP, ip);
    assert_return_code(listen(remote->descriptor, 16), errno);
    return remote;
}

struct remote *remote_accept(const struct remote *listener)
{
    union td_socket_address peer = {0};
    struct remote *remote = wrap(accept(listener->descriptor, &peer.any, &(socklen_t){sizeof peer}), TD_TCP);
    remote->address = listener->address;
    remote->sender = td_address_from_socket(&peer.any);
    return remote;
}

bool remote_secure(struct remote *remote, bool as_server, const struct key_pair *pair, int highest_version)
{
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    SSL_CTX_set_security_level(context, 0);
    SSL_CTX_set_max_proto_version(context, highest_version);
    if (pair) {
        assert_int_equal(SSL_CTX_use_certificate_chain_file(context, pair->certificate), 1);
        assert_int_equal(SSL_CTX_use_PrivateKey_file(context, pair->key, SSL_FILETYPE_PEM), 1);
    }
    remote->tls = SSL_new(context);
    SSL_CTX_free(context);
    SSL_set_fd(remote->tls, remote->descriptor);
    if (!as_server)
        SSL_set_tlsext_host_name(remote->tls, "localhost");
    bool is_secured = (as_server ? SSL_accept(remote->tls) : SSL_connect(remote->tls)) == 1;
    ERR_clear_error();
    return is_secured;
}

const char *remote_name(struct remote *remote)
{
    struct td_buffer name = TD_BUFFER_ON(remote->name);
    td_address_print(&remote->address, &name);
    td_buffer_text(&name);
    return remote->name;
}

void remote_write(struct remote *remote, td_slice bytes)
{
    assert_int_equal(remote->tls ? SSL_write(remote->tls, bytes.data, (int)bytes.length)
                                 : send(remote->descriptor, bytes.data, bytes.length, 0),
                     bytes.length);
}

void remote_send_to(struct remote *remote, struct td_address address, td_slice bytes)
{
    union td_socket_address peer;
    socklen_t length = td_address_to_socket(&address, &peer);
    assert_int_equal(sendto(remote->descriptor, bytes.data, bytes.length, 0, &peer.any, length), bytes.length);
}

td_slice remote_datagram(struct remote *remote)
{
    union td_socket_address peer = {0};
    ssize_t length =
        recvfrom(remote->descriptor, remote->input, sizeof remote->input, 0, &peer.any, &(socklen_t){sizeof peer});
    assert_return_code(length, errno);
    remote->sender = td_address_from_socket(&peer.any);
    return (td_slice){remote->input, (size_t)length};
}

/* 0 at the end of the stream, however it ended. */
static size_t read_some(struct remote *remote, char *space, size_t size)
{
    errno = 0;
    ssize_t count = remote->tls ? SSL_read(remote->tls, space, (int)size) : recv(remote->descriptor, space, size, 0);
    if (count < 0 && errno == EAGAIN)
        fail_msg("nothing came");
    ERR_clear_error();
    return count < 0 ? 0 : (size_t)count;
}

td_slice remote_read(struct remote *remote, size_t length)
{
    for (size_t have = 0, count; have < length; have += count) {
        count = read_some(remote, remote->input + have, length - have);
        assert_int_not_equal(count, 0);
    }
    return (td_slice){remote->input, length};
}

td_slice remote_read_head(struct remote *remote)
{
    td_slice head = {remote->input, 0};
    while (!td_slice_ends_with_fold(head, TD_S("\r\n\r\n")))
        assert_int_equal(read_some(remote, remote->input + head.length++, 1), 1);
    return head;
}

size_t remote_read_to_end(struct remote *remote)
{
    size_t total = 0;
    for (size_t count; (count = read_some(remote, remote->input, sizeof remote->input));)
        total += count;
    return total;
}

void remote_expect(struct remote *remote, td_slice bytes)
{
    assert_memory_equal(remote_read(remote, bytes.length).data, bytes.data, bytes.length);
}

void remote_close(struct remote *remote)
{
    SSL_free(remote->tls);
    close(remote->descriptor);
    free(remote);
}
