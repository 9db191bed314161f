#include "transport/listen_spec.h"

#include "transport/socket_address.h"

#include <ctype.h>
#include <stdio.h>

bool td_address_is_wildcard(const struct td_address *address)
{
    static const uint8_t zeros[sizeof address->ip];
    return memcmp(address->ip, zeros, sizeof zeros) == 0;
}

static bool is_host_name(td_slice host)
{
    for (size_t i = 0; i < host.length; i++) {
        if (!isalnum((unsigned char)host.data[i]) && host.data[i] != '-' && host.data[i] != '.')
            return false;
    }
    return isalnum((unsigned char)host.data[0]);
}

bool td_advertised_parse(td_slice text, struct td_advertised *advertised, struct td_error *error)
{
    td_slice host;
    int port;
    struct td_address address;
    bool is_cut = td_host_port_parse(text, &host, &port) && port != 0 && host.length < sizeof advertised->host;
    bool is_address = is_cut && td_address_parse(host, 0, &address);
    if (!is_cut || (is_address ? td_address_is_wildcard(&address) : !is_host_name(host))) {
        return td_fail(error, TD_INVALID, "cannot advertise \"%.*s\": give a host name or IP address that peers reach",
                       TD_SLICE_ARGS(text));
    }
    bool needs_brackets = is_address && address.version == 6 && host.data[0] != '[';
    (void)snprintf(advertised->host, sizeof advertised->host, needs_brackets ? "[%.*s]" : "%.*s", TD_SLICE_ARGS(host));
    advertised->port = port < 0 ? 0 : (uint16_t)port;
    return true;
}

bool td_listen_spec_parse(const char *text, struct td_listen_spec *spec, struct td_error *error)
{
    static const char *const transports[] = {"udp", "tcp", "tls", "ws", "wss", NULL};
    td_slice advertised = td_slice_of(text);
    td_slice place = td_slice_cut(&advertised, '=');
    td_slice transport = td_slice_cut(&place, ':');

    td_slice host;
    int port;
    if (!td_host_port_parse(place, &host, &port) || port < 0) {
        return td_fail(error, TD_INVALID,
                       "cannot listen on \"%s\": write TRANSPORT:HOST:PORT, as in udp:0.0.0.0:5060 or tcp:[::1]:5060",
                       text);
    }
    *spec = (struct td_listen_spec){.transport = td_transport_parse(transport)};
    if (spec->transport == TD_NO_TRANSPORT)
        return td_fail_unknown(error, "transport", transport, transports);
    if (td_slice_equal_fold(host, TD_S("localhost")))
        host = TD_S("127.0.0.1");
    if (!td_address_parse(host, (uint16_t)port, &spec->address)) {
        return td_fail(error, TD_INVALID,
                       "cannot listen on \"%s\": \"%.*s\" is no IP address; to tell peers a name, advertise it", text,
                       TD_SLICE_ARGS(host));
    }
    return !strchr(text, '=') || td_advertised_parse(advertised, &spec->advertised, error);
}
