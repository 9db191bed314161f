/* The bytes of one non-blocking TCP socket, plain or inside TLS. It owns the socket. One thread at a time. */
#ifndef TD_TRANSPORT_WIRE_H
#define TD_TRANSPORT_WIRE_H

#include "base/slice.h"

#include <openssl/types.h>

struct td_wire {
    int descriptor;
    SSL *tls;            /* or NULL */
    const char *failure; /* after TD_WIRE_FAILED: the cause, or NULL if the peer has merely gone */
};

enum td_wire_result { TD_WIRE_DONE, TD_WIRE_NEEDS_INPUT, TD_WIRE_NEEDS_ROOM, TD_WIRE_ENDED, TD_WIRE_FAILED };

/* Puts the wire inside TLS: as the client of `server_name`, or as a server if that is NULL. False without memory. */
bool td_wire_secure(struct td_wire *wire, SSL_CTX *context, const char *server_name);

/* Done at once without TLS. */
enum td_wire_result td_wire_handshake(struct td_wire *wire);

/* `size` is what fits, and comes back as what was read. Unless `reads_ahead`, TLS takes no more from the socket than
 * the record that it has begun. */
enum td_wire_result td_wire_read(struct td_wire *wire, char *space, size_t *size, bool reads_ahead);

/* True if TLS holds bytes that the socket will not announce again. */
bool td_wire_holds_input(const struct td_wire *wire);

/* Takes what was written off `bytes`. What is left must lead the next call's bytes. */
enum td_wire_result td_wire_write(struct td_wire *wire, td_slice *bytes);

/* Tells the peer that we write no more. */
void td_wire_end_output(struct td_wire *wire);

/* Throws away what has arrived. False once the peer has closed its end too. */
bool td_wire_discard_input(struct td_wire *wire, char *space, size_t size);

void td_wire_close(struct td_wire *wire);

#endif
