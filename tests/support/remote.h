/* The far end of a real socket, played by the test's thread. Every wait ends the test if it lasts too long. */
#ifndef TESTS_SUPPORT_REMOTE_H
#define TESTS_SUPPORT_REMOTE_H

#include "support/loopback.h"

#include <openssl/types.h>

struct remote {
    int descriptor;
    enum td_transport transport;
    struct td_address address; /* its own */
    struct td_address sender;  /* of the last datagram */
    SSL *tls;
    char name[64];
    char input[2 * TD_PACKET_SIZE_LIMIT];
};

/* A socket on a free port, neither connected nor listening. */
struct remote *remote_bind(enum td_transport transport, const char *ip);

/* Without any handshake above TCP's. */
struct remote *remote_connect(enum td_transport transport, struct td_address address);

struct remote *remote_listen(const char *ip);
struct remote *remote_accept(const struct remote *listener);

/* Runs a TLS handshake, showing `pair` unless that is NULL. A `highest_version` of 0 allows all. */
bool remote_secure(struct remote *remote, bool as_server, const struct key_pair *pair, int highest_version);

/* "127.0.0.1:5060" */
const char *remote_name(struct remote *remote);

void remote_write(struct remote *remote, td_slice bytes);
void remote_send_to(struct remote *remote, struct td_address address, td_slice bytes);

/* What is read lasts until the next read. */
td_slice remote_datagram(struct remote *remote);
td_slice remote_read(struct remote *remote, size_t length);
td_slice remote_read_head(struct remote *remote);

/* Reads until the other end has closed, and returns how many bytes came. */
size_t remote_read_to_end(struct remote *remote);

/* Passes if the next bytes are these. */
void remote_expect(struct remote *remote, td_slice bytes);

void remote_close(struct remote *remote);

#endif
