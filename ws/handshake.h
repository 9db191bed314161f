/* The HTTP request that opens a WebSocket. Only the connection's worker may call, and only until it is open. */
#ifndef TD_WS_HANDSHAKE_H
#define TD_WS_HANDSHAKE_H

#include "base/buffer.h"

enum { TD_HANDSHAKE_SIZE_LIMIT = 16384 };

struct lws;

struct td_handshake_refusal {
    unsigned status; /* 0 if the request may go on */
    const char *reason;
};

/* Holds a request against RFC 7118 §4.1 and the list of origins. `upgrade` is the protocol that it asks for. */
struct td_handshake_refusal td_handshake_check(struct lws *socket, const char *upgrade, const char *const *origins);

/* Appends the headers as "name: value" lines. */
void td_handshake_print(struct lws *socket, struct td_buffer *out);

#endif
