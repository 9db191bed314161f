/* Our own ends of the network. The table is constant once the workers run, so any thread may read it. */
#ifndef TD_TRANSPORT_LISTENERS_H
#define TD_TRANSPORT_LISTENERS_H

#include "base/flow.h"

enum { TD_LISTENER_LIMIT = 255, TD_ANY_LISTENER = 255 };

/* One transport on one local address. A socket that is bound to a wildcard has an entry per interface. */
struct td_listener {
    enum td_transport transport;
    struct td_address address;
    unsigned prefix_length; /* of the interface's subnet */
    char host[256];         /* what peers are told, as in a URI */
    uint16_t port;          /* likewise */
};

struct td_listeners {
    unsigned count;
    struct td_listener listener[TD_LISTENER_LIMIT];
};

/* The index of the listener to reach `remote` from, or -1 if there is none. It is on the interface of `preferred`,
 * unless that is TD_ANY_LISTENER or has no such transport. */
int td_listeners_pick(const struct td_listeners *listeners, enum td_transport transport,
                      const struct td_address *remote, unsigned preferred);

/* UDP and TCP number their ports apart, and all other transports are on TCP. TD_NO_TRANSPORT stands for either. */
static inline bool td_listener_shares_ports_with(const struct td_listener *listener, enum td_transport transport)
{
    return transport == TD_NO_TRANSPORT || (transport == TD_UDP) == (listener->transport == TD_UDP);
}

/* True if the host is one of ours, bound or advertised, with a listener on this port. Port 0 stands for the defaults.
 */
bool td_listeners_include(const struct td_listeners *listeners, enum td_transport transport, td_slice host,
                          uint16_t port);

#endif
