/* One listener as an operator writes it: "udp:10.0.0.5:5060" or "tls:[::]:5061=sip.example.com:443". Any thread. */
#ifndef TD_TRANSPORT_LISTEN_SPEC_H
#define TD_TRANSPORT_LISTEN_SPEC_H

#include "base/error.h"
#include "transport/listeners.h"

struct td_advertised {
    char host[sizeof((struct td_listener *)0)->host]; /* as in a URI; empty if none was given */
    uint16_t port;                                    /* 0 if none was given */
};

struct td_listen_spec {
    enum td_transport transport;
    struct td_address address;
    struct td_advertised advertised;
};

bool td_listen_spec_parse(const char *text, struct td_listen_spec *spec, struct td_error *error);

/* "HOST" or "HOST:PORT". */
bool td_advertised_parse(td_slice text, struct td_advertised *advertised, struct td_error *error);

/* True for 0.0.0.0 and ::. */
bool td_address_is_wildcard(const struct td_address *address);

#endif
