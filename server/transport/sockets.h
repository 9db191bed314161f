/* The real network: a td_network for each worker, on sockets. The workers' controlling thread calls, in this order:
 *
 *     td_workers_create, td_sockets_create, (give each network its receiver), td_workers_start, td_sockets_start,
 *     ... td_sockets_stop, (take the receivers down), td_workers_stop, td_sockets_free, td_workers_free */
#ifndef TD_TRANSPORT_SOCKETS_H
#define TD_TRANSPORT_SOCKETS_H

#include "exec/worker.h"
#include "transport/certificates.h"
#include "transport/network.h"

struct td_sockets;
struct td_websockets;

/* Zero stands for the default in brackets. Times are milliseconds. */
struct td_connection_limits {
    unsigned connections;    /* [100,000], and fewer if the process may not open as many files */
    unsigned unsent_bytes;   /* [1 MiB] waiting for one slow reader */
    unsigned handshake_time; /* [10 s] to connect, and for TLS and WebSocket handshakes */
    unsigned message_time;   /* [30 s] from a message's first byte to its last */
    unsigned idle_time;      /* [2 h 10 min] without a byte from the peer */
};

/* Lists end with NULL, and may be NULL. Strings are copied. */
struct td_sockets_options {
    /* "udp|tcp|tls|ws|wss:HOST:PORT", and optionally "=HOST" or "=HOST:PORT", which peers are told instead. The first
     * HOST is an IP address, "localhost", or 0.0.0.0 or [::] for every interface. Port 0 picks a free port. */
    const char *const *listen;
    const char *advertise;                /* the host that peers are told for listeners without "="; or NULL */
    const char *const *dns_servers;       /* "IP" or "IP:PORT"; none for the system's */
    const char *const *origins;           /* pages that may open a WebSocket, as "https://host[:port]"; none for any */
    struct td_certificates *certificates; /* needed by tls and wss listeners */
    const struct td_websockets *websockets; /* td_websockets() of ws/websockets.h; needed by ws and wss listeners */
    struct td_connection_limits limits;
};

/* Checks the options and binds every listener. Nothing is read yet. It sets the process's limit on open files. */
struct td_sockets *td_sockets_create(struct td_workers *workers, const struct td_sockets_options *options,
                                     struct td_error *error);

const struct td_listeners *td_sockets_listeners(const struct td_sockets *sockets);

/* By the index of their loops. */
struct td_network *const *td_sockets_networks(const struct td_sockets *sockets);

bool td_sockets_start(struct td_sockets *sockets, struct td_error *error);

/* Writes what it can, closes every connection and ends every DNS query, and tells the receivers. Afterwards nothing
 * arrives and every send fails. Also call it if the start failed. No other thread may open a descriptor meanwhile. */
void td_sockets_stop(struct td_sockets *sockets);

/* Only once the workers have stopped. Accepts NULL. */
void td_sockets_free(struct td_sockets *sockets);

/* How many connections of one transport there are. Any thread. */
unsigned td_sockets_connections(const struct td_sockets *sockets, enum td_transport transport);

#endif
