/* The network as the core sees it, one instance per worker. Real sockets are one implementation and the simulator is
 * the other. Only the worker's own thread may call, and no callback runs inside the call that asked for it. */
#ifndef TD_TRANSPORT_NETWORK_H
#define TD_TRANSPORT_NETWORK_H

#include "message/packet.h"
#include "transport/listeners.h"

enum td_send_mode {
    TD_SEND_ON_FLOW,      /* on the flow's connection; without one, on a connection that we opened or now open */
    TD_SEND_ON_SUCCESSOR, /* on a newer connection from the same IP address and listening port; fails without one */
};

struct td_send {
    const struct td_flow *flow;
    td_slice bytes; /* copied */
    enum td_send_mode mode;
    td_slice peer_name; /* what the certificate of a TLS server must name */
    uint32_t call;      /* td_call_mark, which lets it pass the datagrams of other calls; or 0 */
    uint8_t method;     /* of a response: its request's, if that is at hand, which saves the recorder a search */
    uint64_t ticket;    /* comes back to this worker in `send_failed`; 0 asks for no report */
};

enum td_dns_type { TD_DNS_A = 1, TD_DNS_AAAA = 28, TD_DNS_SRV = 33, TD_DNS_NAPTR = 35 };

struct td_dns_record {
    uint32_t ttl;
    struct td_address address;            /* A, AAAA */
    uint16_t priority, weight, port;      /* SRV; a NAPTR's order and preference are the first two */
    const char *target;                   /* SRV; a NAPTR's replacement */
    const char *flags, *service, *regexp; /* NAPTR */
};

struct td_dns_answer {
    bool failed; /* no server answered, which is not the same as "no such records" */
    size_t count;
    const struct td_dns_record *records;
};

/* Called exactly once per query, also when the network closes. The answer is valid during the call. */
typedef void td_dns_callback(void *context, const struct td_dns_answer *answer);

/* What a peer showed when it connected. Constant, counted, and readable on any thread. */
struct td_peer {
    struct td_ref ref;
    td_slice certificate;         /* PEM; absent unless the client sent one that we could verify */
    td_slice certificate_subject; /* RFC 2253 */
    td_slice handshake;           /* a WebSocket's request headers, as "Name: value" lines */
};

struct td_fetch;
struct td_network;

struct td_network_operations {
    void (*send)(struct td_network *network, const struct td_send *send);
    void (*keep_alive)(struct td_network *network, const struct td_flow *flow);
    void (*close)(struct td_network *network, const struct td_flow *flow);
    void (*query)(struct td_network *network, td_slice name, enum td_dns_type type, td_dns_callback *callback,
                  void *context);
    void (*fetch)(struct td_network *network, struct td_fetch *fetch); /* transport/fetch.h */

    /* A datagram for the media relay, from a socket of this worker's own. `to` is the same in every call. */
    void (*send_control)(struct td_network *network, const struct td_address *to, td_slice datagram);

    /* These two may be called on any thread. `peer` returns a reference for td_peer_release, or NULL. */
    bool (*is_open)(struct td_network *network, const struct td_flow *flow);
    struct td_peer *(*peer)(struct td_network *network, const struct td_flow *flow);
};

struct td_network_receiver {
    /* On the worker that the Call-ID hashes to. The packet is borrowed, and may have a `fault`. */
    void (*packet)(void *context, struct td_packet *packet);
    void (*send_failed)(void *context, uint64_t ticket);
    /* On every worker, after the connection's last packet. */
    void (*flow_closed)(void *context, const struct td_flow *flow);
    /* Shows packets that `packet` is about to get, so that what they need can be fetched from memory side by side. It
     * need not be called, and may be NULL. */
    void (*expect)(void *context, struct td_packet *const *packets, unsigned count);
};

struct td_network {
    const struct td_network_operations *operations;
    struct td_loop *loop;
    const struct td_listeners *listeners;
    struct td_network *const *siblings;         /* every worker's network, by the index of its loop */
    const struct td_network_receiver *receiver; /* or NULL, which drops everything */
    void *receiver_context;
    /* Gets what the media relay sends back, or an absent datagram if nobody listens there. May be NULL. */
    void (*hear_control)(void *context, td_slice datagram);
    void *control_context;
    struct td_recorder *recorder; /* of its traffic (trace/recorder.h); or NULL */
    atomic_uint backlog;          /* packets that other workers have handed to this one */
    atomic_ulong dropped;         /* those that found the backlog full */
};

/* Packets that may wait for a worker. Past it datagrams are dropped, and past four times it any message. */
enum { TD_BACKLOG_LIMIT = 16384 };

/* For implementations: indexes one whole message and gives it to the receiver of the worker that owns its Call-ID.
 * Returns the `listening_port` that a request on TCP or TLS was given from its Via, or else 0. A peer behind NAT has
 * none, since nothing tells it from its neighbours. */
uint16_t td_network_deliver(struct td_network *network, td_slice bytes, const struct td_flow *flow);

enum { TD_DELIVERY_LIMIT = 32 };

/* For implementations: the same for datagrams that have been indexed, which it takes over. At most the limit. */
void td_network_deliver_all(struct td_network *network, struct td_packet **packets, unsigned count);

/* For implementations: tells every worker's receiver, after the packets that this worker has delivered. */
void td_network_report_closed(struct td_network *network, const struct td_flow *flow);

/* A peer is one allocation from malloc. Accepts NULL. */
void td_peer_release(struct td_peer *peer);

/* A quick hash, never 0, for where a collision does no harm. */
uint32_t td_call_mark(td_slice call_id);

static inline uint64_t td_call_hash(const struct td_loops *loops, td_slice call_id)
{
    return td_hash(&loops->hash_key, call_id);
}

#endif
