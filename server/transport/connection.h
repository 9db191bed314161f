/* What TCP, TLS and WebSocket connections share: an id, deadlines, tickets and the way they end. A connection lives
 * inside the object of its kind, which frees it. Only its station's worker may call, unless a comment says otherwise.
 */
#ifndef TD_TRANSPORT_CONNECTION_H
#define TD_TRANSPORT_CONNECTION_H

#include "transport/station.h"

enum {
    TD_PARTING_TIME = 2000, /* for replies to a peer that sends no more, and again for it to take our last bytes */
    TD_TICKET_TIME = 32000, /* a send fails if its connection closes this soon after it */
    TD_TICKET_LIMIT = 4096, /* sends per connection that are watched so; older ones are left to their timeouts */
};

enum td_connection_state {
    TD_CONNECTION_OPENING, /* connecting, or in a handshake; sends wait */
    TD_CONNECTION_OPEN,
    TD_CONNECTION_ANSWERING, /* nothing more is read, but replies still go */
    TD_CONNECTION_CLOSING,   /* closed as far as the core knows; the last bytes are leaving */
    TD_CONNECTION_CLOSED,
};

struct td_connection;

struct td_connection_kind {
    /* Queues one message. False if there is no room for it. */
    bool (*write)(struct td_connection *connection, td_slice bytes);
    void (*ping)(struct td_connection *connection);
    /* Writes what is queued, takes its leave, and then calls td_connection_drop. */
    void (*part)(struct td_connection *connection);
    /* Closes the socket. The memory must last until the worker's current callback has returned. */
    void (*release)(struct td_connection *connection);
};

struct td_watched_send {
    struct td_ticket ticket;
    uint64_t time;
};

struct td_connection {
    const struct td_connection_kind *kind;
    struct td_station *station;
    struct td_flow flow;
    enum td_connection_state state;
    bool is_outgoing;
    bool is_in_message;  /* the deadline is that of a message which has begun */
    bool is_newest;      /* `as_newest` is in its table; guarded by the mutex of td_sockets */
    unsigned unanswered; /* requests that came on it and have had no final response */
    struct td_link link;
    struct td_map_node by_id, as_newest;
    struct td_timer deadline;
    struct td_peer *peer;
    struct td_notice *farewell;
    struct td_watched_send *sends; /* a ring */
    unsigned first_send, send_count, send_capacity;
};

/* An id holds its worker in the low bits, and above them a number that grows with time, across restarts too. */
enum { TD_WORKER_BITS = 6 };

static inline unsigned td_connection_worker(uint64_t id)
{
    return id & ((1U << TD_WORKER_BITS) - 1);
}

/* Makes a zeroed connection an opening one, with a new id. False, with a warning, past the limit or without memory. */
bool td_connection_begin(struct td_connection *connection, const struct td_connection_kind *kind,
                         struct td_station *station, const struct td_flow *flow);

/* The handshake is over. Takes over `peer`, which may be NULL. */
void td_connection_open(struct td_connection *connection, struct td_peer *peer);

/* NULL once it is closing. Another thread must hold the station's mutex. */
struct td_connection *td_connection_find(const struct td_station *station, uint64_t id);

/* The id of the newest connection from the flow's peer, if that is newer than the flow's own; or 0. Any thread. */
uint64_t td_connection_successor(struct td_sockets *sockets, const struct td_flow *flow);

/* Hands one message to the core, which may close the connection before this returns. */
void td_connection_deliver(struct td_connection *connection, td_slice message);

/* After each read: moves the deadline on. */
void td_connection_heard(struct td_connection *connection, bool is_in_message);

void td_connection_send(struct td_connection *connection, td_slice bytes, struct td_ticket ticket);

/* Nothing more will be read. It closes once its requests are answered, or soon. */
void td_connection_end_input(struct td_connection *connection);

/* Closes in good order. */
void td_connection_close(struct td_connection *connection);

/* Closes at once. A `reason` is logged. It does nothing to a connection that is closed. */
void td_connection_drop(struct td_connection *connection, const char *reason);

#endif
