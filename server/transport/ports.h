/* The sockets that we listen on, and the table of listeners that they make. Constant once the workers run. */
#ifndef TD_TRANSPORT_PORTS_H
#define TD_TRANSPORT_PORTS_H

#include "base/error.h"
#include "base/loop.h"
#include "transport/listeners.h"

/* What one listener of the settings is bound as. */
struct td_port {
    enum td_transport transport;
    bool is_wildcard;
    unsigned first_listener, listener_count;
    unsigned descriptor_count; /* one per worker on UDP, and otherwise one */
    int descriptors[TD_LOOP_LIMIT];
};

/* Zeroed, it has no ports. */
struct td_ports {
    unsigned count;
    struct td_port port[TD_LISTENER_LIMIT];
    uint8_t port_of_listener[TD_LISTENER_LIMIT];
    struct td_listeners listeners;
};

/* `specs` and `advertise` are those of td_sockets_options. After a failure the ports must still be closed. */
bool td_ports_bind(struct td_ports *ports, const char *const *specs, const char *advertise, unsigned workers,
                   struct td_error *error);

/* The index of the listener that stands for one of a port's local addresses. */
uint8_t td_ports_listener_at(const struct td_ports *ports, const struct td_port *port, const struct td_address *local);

void td_ports_close(struct td_ports *ports);

#endif
