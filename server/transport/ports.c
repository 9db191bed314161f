#include "transport/ports.h"

#include "transport/listen_spec.h"
#include "transport/socket_address.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <stdio.h>
#include <unistd.h>

enum { DATAGRAM_BUFFER_SIZE = 8 << 20, ACCEPT_BACKLOG = 4096 };

/* What the ports are bound by. */
struct plan {
    unsigned workers;
    struct td_advertised advertised;
    struct ifaddrs *interfaces;
    char main_interface[IF_NAMESIZE]; /* the one with the default route */
};

static void tune_datagrams(int descriptor, const struct td_port *port, bool is_v6)
{
    /* The forcing options pass the system's maximum, where the process has the right to. */
    if (!td_socket_set(descriptor, SOL_SOCKET, SO_RCVBUFFORCE, DATAGRAM_BUFFER_SIZE))
        td_socket_set(descriptor, SOL_SOCKET, SO_RCVBUF, DATAGRAM_BUFFER_SIZE);
    if (!td_socket_set(descriptor, SOL_SOCKET, SO_SNDBUFFORCE, DATAGRAM_BUFFER_SIZE))
        td_socket_set(descriptor, SOL_SOCKET, SO_SNDBUF, DATAGRAM_BUFFER_SIZE);
    int level = is_v6 ? IPPROTO_IPV6 : IPPROTO_IP;
    td_socket_set(descriptor, level, is_v6 ? IPV6_RECVERR : IP_RECVERR, 1);
    td_socket_set(descriptor, level, is_v6 ? IPV6_RECVPKTINFO : IP_PKTINFO, port->is_wildcard);
    if (!is_v6)
        td_socket_set(descriptor, level, IP_MTU_DISCOVER, IP_PMTUDISC_DONT);
}

/* Adds one socket to the port, and fills in the address's port if that was 0. A failure leaves its cause in errno.
 *
 * Workers share a UDP port by SO_REUSEPORT, under which the kernel gives all of one peer's datagrams to one socket.
 * The first socket gets the option only once it is bound, so that it fails where another server has the port. */
static bool add_socket(struct td_port *port, struct td_address *address)
{
    bool is_udp = port->transport == TD_UDP;
    int descriptor =
        socket(td_address_family(address), (is_udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor < 0)
        return false;
    port->descriptors[port->descriptor_count++] = descriptor;

    if (address->version == 6)
        td_socket_set(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    if (is_udp) {
        tune_datagrams(descriptor, port, address->version == 6);
        td_socket_set(descriptor, SOL_SOCKET, SO_REUSEPORT, port->descriptor_count > 1);
    } else {
        td_socket_tune_stream(descriptor);
        td_socket_set(descriptor, SOL_SOCKET, SO_REUSEADDR, 1);
    }
    union td_socket_address local;
    socklen_t length = td_address_to_socket(address, &local);
    if (bind(descriptor, &local.any, length) != 0)
        return false;
    address->port = td_address_of_socket(descriptor).port;
    return is_udp ? td_socket_set(descriptor, SOL_SOCKET, SO_REUSEPORT, 1) : listen(descriptor, ACCEPT_BACKLOG) == 0;
}

static const char *explain(int failure)
{
    switch (failure) {
    case EADDRINUSE:
        return "the address is already in use; is another server running?";
    case EADDRNOTAVAIL:
        return "this machine has no such address; to tell peers an outside address, advertise it";
    case EACCES:
        return "ports below 1024 need the capability CAP_NET_BIND_SERVICE";
    default:
        return strerror(failure);
    }
}

static struct td_subnet subnet_of(const struct ifaddrs *interface)
{
    struct td_subnet subnet = {0};
    if (!interface->ifa_addr || !interface->ifa_netmask)
        return subnet;
    subnet.address = td_address_from_socket(interface->ifa_addr);
    struct td_address mask = td_address_from_socket(interface->ifa_netmask);
    for (size_t i = 0; i < sizeof mask.ip; i++)
        subnet.prefix_length += (unsigned)__builtin_popcount(mask.ip[i]);
    return subnet;
}

static unsigned prefix_length_of(const struct plan *plan, const struct td_address *address)
{
    for (const struct ifaddrs *interface = plan->interfaces; interface; interface = interface->ifa_next) {
        struct td_subnet subnet = subnet_of(interface);
        if (subnet.address.version == address->version && td_subnet_contains(&subnet, address))
            return subnet.prefix_length;
    }
    return address->version == 6 ? 128 : 32;
}

/* `advertised` may be NULL. */
static bool add_listener(struct td_ports *ports, const struct td_subnet *place, const struct td_advertised *advertised)
{
    if (ports->listeners.count == TD_LISTENER_LIMIT)
        return false;
    struct td_port *port = &ports->port[ports->count - 1];
    port->listener_count++;
    ports->port_of_listener[ports->listeners.count] = (uint8_t)(ports->count - 1);
    struct td_listener *listener = &ports->listeners.listener[ports->listeners.count++];
    *listener = (struct td_listener){
        .transport = port->transport,
        .address = place->address,
        .prefix_length = place->prefix_length,
        .port = advertised && advertised->port ? advertised->port : place->address.port,
    };
    if (advertised) {
        memcpy(listener->host, advertised->host, sizeof listener->host);
        return true;
    }
    char space[64];
    struct td_buffer ip = TD_BUFFER_ON(space);
    td_address_print_ip(&place->address, &ip);
    (void)snprintf(listener->host, sizeof listener->host, place->address.version == 6 ? "[%s]" : "%s",
                   td_buffer_text(&ip));
    return true;
}

/* An advertised address that was given for all listeners speaks only for those of its own IP version. */
static const struct td_advertised *advertised_for(const struct plan *plan, const struct td_listen_spec *spec)
{
    struct td_address address;
    if (spec->advertised.host[0])
        return &spec->advertised;
    if (!plan->advertised.host[0] ||
        (td_address_parse(td_slice_of(plan->advertised.host), 0, &address) && address.version != spec->address.version))
        return NULL;
    return &plan->advertised;
}

/* A link-local IPv6 address means nothing without its interface, which SIP cannot name. */
static bool is_link_local(const struct td_address *address)
{
    return address->version == 6 && address->ip[0] == 0xfe && (address->ip[1] & 0xc0) == 0x80;
}

/* Adds either the main interface or all the others. The first listener wins where nothing else decides. */
static bool add_interfaces(struct td_ports *ports, const struct plan *plan, const struct td_listen_spec *spec,
                           bool main)
{
    for (const struct ifaddrs *interface = plan->interfaces; interface; interface = interface->ifa_next) {
        struct td_subnet place = subnet_of(interface);
        if (place.address.version != spec->address.version || is_link_local(&place.address) ||
            !(interface->ifa_flags & IFF_UP) || main != (strcmp(interface->ifa_name, plan->main_interface) == 0))
            continue;
        place.address.port = spec->address.port;
        if (!add_listener(ports, &place, interface->ifa_flags & IFF_LOOPBACK ? NULL : advertised_for(plan, spec)))
            return false;
    }
    return true;
}

static bool add_listeners(struct td_ports *ports, const struct plan *plan, const struct td_listen_spec *spec)
{
    if (td_address_is_wildcard(&spec->address))
        return add_interfaces(ports, plan, spec, true) && add_interfaces(ports, plan, spec, false);
    struct td_subnet place = {spec->address, prefix_length_of(plan, &spec->address)};
    return add_listener(ports, &place, advertised_for(plan, spec));
}

static bool fail_too_many(const char *text, struct td_error *error)
{
    return td_fail(error, TD_TOO_LARGE,
                   "cannot listen on %s: there may be %d listeners, and a wildcard is one for each local address", text,
                   TD_LISTENER_LIMIT);
}

static bool add_port(struct td_ports *ports, const struct plan *plan, const char *text, struct td_error *error)
{
    struct td_listen_spec spec;
    if (!td_listen_spec_parse(text, &spec, error))
        return false;
    if (ports->count == TD_LISTENER_LIMIT)
        return fail_too_many(text, error);

    struct td_port *port = &ports->port[ports->count++];
    *port = (struct td_port){.transport = spec.transport,
                             .is_wildcard = td_address_is_wildcard(&spec.address),
                             .first_listener = ports->listeners.count};
    for (unsigned i = 0; i < (spec.transport == TD_UDP ? plan->workers : 1); i++) {
        if (!add_socket(port, &spec.address))
            return td_fail(error, TD_UNAVAILABLE, "cannot listen on %s: %s", text, explain(errno));
    }
    if (!add_listeners(ports, plan, &spec))
        return fail_too_many(text, error);
    return port->listener_count > 0 ||
           td_fail(error, TD_UNAVAILABLE, "cannot listen on %s: this machine has no IPv%d address", text,
                   spec.address.version);
}

static void find_main_interface(struct plan *plan)
{
    FILE *routes = fopen("/proc/net/route", "re");
    if (!routes)
        return;
    char line[256];
    while (!plan->main_interface[0] && fgets(line, sizeof line, routes)) {
        td_slice rest = td_slice_of(line);
        td_slice name = td_slice_cut(&rest, '\t');
        if (td_slice_starts_with(rest, TD_S("00000000\t")))
            (void)snprintf(plan->main_interface, sizeof plan->main_interface, "%.*s", TD_SLICE_ARGS(name));
    }
    (void)fclose(routes);
}

bool td_ports_bind(struct td_ports *ports, const char *const *specs, const char *advertise, unsigned workers,
                   struct td_error *error)
{
    struct plan plan = {.workers = workers};
    if (advertise && !td_advertised_parse(td_slice_of(advertise), &plan.advertised, error))
        return false;
    if (plan.advertised.port) {
        return td_fail(error, TD_INVALID,
                       "cannot advertise \"%s\" for all listeners: give a port per listener, as in udp:0.0.0.0:5060=%s",
                       advertise, advertise);
    }
    if (getifaddrs(&plan.interfaces) != 0)
        return td_fail(error, TD_UNAVAILABLE, "cannot list the network interfaces: %s", strerror(errno));
    find_main_interface(&plan);

    bool is_bound = true;
    for (; is_bound && specs && *specs; specs++)
        is_bound = add_port(ports, &plan, *specs, error);
    freeifaddrs(plan.interfaces);
    return is_bound;
}

uint8_t td_ports_listener_at(const struct td_ports *ports, const struct td_port *port, const struct td_address *local)
{
    /* An address that the machine did not have at the start counts as its neighbour in the subnet, or as the first. */
    unsigned nearest = port->first_listener;
    for (unsigned i = port->first_listener; i < port->first_listener + port->listener_count; i++) {
        const struct td_listener *listener = &ports->listeners.listener[i];
        if (td_address_same_host(&listener->address, local))
            return (uint8_t)i;
        if (td_subnet_contains(&(struct td_subnet){listener->address, listener->prefix_length}, local))
            nearest = i;
    }
    return (uint8_t)nearest;
}

void td_ports_close(struct td_ports *ports)
{
    for (unsigned i = 0; i < ports->count; i++) {
        struct td_port *port = &ports->port[i];
        while (port->descriptor_count)
            close(port->descriptors[--port->descriptor_count]);
    }
}
