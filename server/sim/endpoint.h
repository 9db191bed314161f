/* A simulated peer of the server: one transport on one address. It lives as long as its simulator. */
#ifndef TD_SIM_ENDPOINT_H
#define TD_SIM_ENDPOINT_H

#include "sim/sim.h"

struct td_sim_endpoint;

/* What happens to new connections and to datagrams. */
enum td_endpoint_mode {
    TD_ENDPOINT_LISTENING,
    TD_ENDPOINT_REFUSING, /* the sender is told, as by a reset or an ICMP error */
    TD_ENDPOINT_SILENT,   /* they vanish */
};

/* Texts are copied. Where no endpoint is, connections are refused and datagrams vanish. */
struct td_endpoint_options {
    const char *name; /* for the ladder */
    enum td_transport transport;
    struct td_address address; /* where it listens; connections that it opens come from other ports */
    unsigned listener;         /* 1 + the index of the server's listener that it talks to; 0 for the first that fits */

    const char *server_name; /* the host that its certificate names, as a TLS server; its IP address if NULL */
    const char *certificate; /* these three are the td_peer of the connections that it opens */
    const char *certificate_subject;
    const char *handshake;

    /* One whole message or keep-alive. `from` has the sender's address, and can be given to td_endpoint_send. */
    void (*receive)(void *context, td_slice bytes, const struct td_flow *from);
    void *context;
};

/* NULL without memory, or if the server has no listener for it. */
struct td_sim_endpoint *td_endpoint_create(struct td_sim *sim, const struct td_endpoint_options *options);

void td_endpoint_set_mode(struct td_sim_endpoint *endpoint, enum td_endpoint_mode mode);

/* Sends one whole message: to the server if `to` is NULL, and else to a listener's or another endpoint's address. It
 * takes the connection of `to` if that is open, else the endpoint's newest one, else a new one. */
void td_endpoint_send(struct td_sim_endpoint *endpoint, const struct td_flow *to, td_slice bytes);

/* Both end all its connections. After the second they are half open: the server is not told, and what it writes
 * vanishes. */
void td_endpoint_disconnect(struct td_sim_endpoint *endpoint);
void td_endpoint_abandon(struct td_sim_endpoint *endpoint);

bool td_endpoint_is_connected(const struct td_sim_endpoint *endpoint);

/* The endpoint that listens there, or NULL. */
struct td_sim_endpoint *td_endpoint_find(struct td_sim *sim, enum td_transport transport,
                                         const struct td_address *address);

#endif
