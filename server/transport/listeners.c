#include "transport/listeners.h"

#include "message/uri.h"

enum { SIP_PORT = 5060, SIPS_PORT = 5061 };

/* Reasons to pick a listener, the weakest first. A subnet counts by its prefix length, below SAME_ADDRESS. */
enum {
    IN_SUBNET = 1 << 8,
    SAME_ADDRESS = 1 << 9,
    SAME_SCOPE = 1 << 10,
    ON_PREFERRED_INTERFACE = 1 << 11,
    PREFERRED = 1 << 12,
};

static int rate(const struct td_listener *listener, const struct td_address *remote,
                const struct td_listener *preferred)
{
    /* Nothing leaves the machine from a loopback address, however much it is preferred. */
    bool is_local = td_address_is_loopback(&listener->address);
    if (is_local && !td_address_is_loopback(remote))
        return 0;
    if (listener == preferred)
        return PREFERRED;
    if (preferred && td_address_same_host(&listener->address, &preferred->address))
        return ON_PREFERRED_INTERFACE;

    int rating = is_local == td_address_is_loopback(remote) ? SAME_SCOPE : 1;
    if (td_address_same_host(&listener->address, remote))
        return rating + SAME_ADDRESS;
    struct td_subnet subnet = {listener->address, listener->prefix_length};
    return td_subnet_contains(&subnet, remote) ? rating + IN_SUBNET + (int)listener->prefix_length : rating;
}

int td_listeners_pick(const struct td_listeners *listeners, enum td_transport transport,
                      const struct td_address *remote, unsigned preferred)
{
    const struct td_listener *wish = preferred < listeners->count ? &listeners->listener[preferred] : NULL;
    int best = -1;
    int best_rating = -1;
    for (unsigned i = 0; i < listeners->count; i++) {
        const struct td_listener *listener = &listeners->listener[i];
        if (listener->transport != transport || listener->address.version != remote->version)
            continue;
        int rating = rate(listener, remote, wish);
        if (rating > best_rating) {
            best = (int)i;
            best_rating = rating;
        }
    }
    return best;
}

static bool port_matches(uint16_t ours, uint16_t asked)
{
    return asked ? ours == asked : ours == SIP_PORT || ours == SIPS_PORT;
}

bool td_listeners_include(const struct td_listeners *listeners, enum td_transport transport, td_slice host,
                          uint16_t port)
{
    struct td_address address;
    bool is_address = td_address_parse(host, port, &address);
    for (unsigned i = 0; i < listeners->count; i++) {
        const struct td_listener *listener = &listeners->listener[i];
        if (!td_listener_shares_ports_with(listener, transport) ||
            (!port_matches(listener->port, port) && !port_matches(listener->address.port, port)))
            continue;
        if ((is_address && td_address_same_host(&listener->address, &address)) ||
            td_host_equal(host, td_slice_of(listener->host)))
            return true;
    }
    return false;
}
