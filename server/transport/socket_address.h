/* Between our addresses and the kernel's, and as settings write them. Any thread. */
#ifndef TD_TRANSPORT_SOCKET_ADDRESS_H
#define TD_TRANSPORT_SOCKET_ADDRESS_H

#include "base/flow.h"

#include <netinet/in.h>

union td_socket_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

/* Returns the length to pass to the kernel. */
socklen_t td_address_to_socket(const struct td_address *address, union td_socket_address *out);

/* Zeroed if the family is neither IPv4 nor IPv6. */
struct td_address td_address_from_socket(const struct sockaddr *address);

/* Our end of a socket; zeroed on failure. */
struct td_address td_address_of_socket(int descriptor);

static inline int td_address_family(const struct td_address *address)
{
    return address->version == 6 ? AF_INET6 : AF_INET;
}

/* Cuts "host", "host:port", "[v6]", "[v6]:port" or a bare IPv6 address. `port` is -1 if there is none. False if the
 * host is empty or the port is no number up to 65535. */
bool td_host_port_parse(td_slice text, td_slice *host, int *port);

bool td_socket_set(int descriptor, int level, int option, int value);

/* What every TCP socket of ours gets. Accepted sockets inherit it. */
void td_socket_tune_stream(int descriptor);

#endif
