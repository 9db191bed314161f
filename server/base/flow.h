/* Addresses and flows: plain values that say where a message came from or goes. Any thread. */
#ifndef TD_BASE_FLOW_H
#define TD_BASE_FLOW_H

#include "base/buffer.h"

enum td_transport { TD_NO_TRANSPORT, TD_UDP, TD_TCP, TD_TLS, TD_WS, TD_WSS };

struct td_address {
    uint8_t ip[16]; /* IPv4 takes the first four bytes; the rest are zero */
    uint16_t port;
    uint16_t version; /* 4 or 6; 0 for no address */
};

/* A path to one peer (RFC 5626 §3). A zeroed flow belongs to a message that was made inside this process. */
struct td_flow {
    uint64_t connection; /* unique, also across restarts; 0 on UDP, or for "any connection to that address" */
    struct td_address remote;
    uint16_t listening_port; /* where the peer says that it listens: tells its connections from its neighbours' */
    uint8_t transport;       /* enum td_transport */
    uint8_t listener;        /* our end: an index into td_listeners */
};

static inline bool td_flow_is_wire(const struct td_flow *flow)
{
    return flow->transport != TD_NO_TRANSPORT;
}

static inline bool td_transport_is_secure(enum td_transport transport)
{
    return transport == TD_TLS || transport == TD_WSS;
}

static inline bool td_transport_is_websocket(enum td_transport transport)
{
    return transport == TD_WS || transport == TD_WSS;
}

/* The port that a URI or a Via has, or stands for if it has none (0). */
static inline uint16_t td_port_or_default(uint16_t port, enum td_transport transport)
{
    if (port)
        return port;
    return transport == TD_TLS ? 5061 : 5060;
}

/* "udp", as in a URI, and "UDP", as in a Via. */
td_slice td_transport_name(enum td_transport transport);
td_slice td_transport_via_name(enum td_transport transport);

/* In any case; TD_NO_TRANSPORT if the name is unknown. */
enum td_transport td_transport_parse(td_slice name);

/* Reads an IP address, with or without brackets. False for a host name. */
bool td_address_parse(td_slice host, uint16_t port, struct td_address *address);

bool td_address_is_loopback(const struct td_address *address);
bool td_address_same_host(const struct td_address *left, const struct td_address *right);
bool td_address_equal(const struct td_address *left, const struct td_address *right);
bool td_flow_equal(const struct td_flow *left, const struct td_flow *right);

/* "::1", and "[::1]:5060". */
void td_address_print_ip(const struct td_address *address, struct td_buffer *out);
void td_address_print(const struct td_address *address, struct td_buffer *out);

/* The second again, for a message or a report. */
struct td_address_text {
    char text[64];
};

struct td_address_text td_address_text(const struct td_address *address);

/* A range of addresses, written "10.0.0.0/8" or as one address. */
struct td_subnet {
    struct td_address address;
    unsigned prefix_length;
};

bool td_subnet_parse(td_slice text, struct td_subnet *subnet);
bool td_subnet_contains(const struct td_subnet *subnet, const struct td_address *address);

#endif
