#include "base/flow.h"

#include <arpa/inet.h>

static const struct {
    td_slice in_uri, in_via;
} transport_names[] = {
    [TD_NO_TRANSPORT] = {{"", 0}, {"", 0}}, [TD_UDP] = {{"udp", 3}, {"UDP", 3}}, [TD_TCP] = {{"tcp", 3}, {"TCP", 3}},
    [TD_TLS] = {{"tls", 3}, {"TLS", 3}},    [TD_WS] = {{"ws", 2}, {"WS", 2}},    [TD_WSS] = {{"wss", 3}, {"WSS", 3}},
};

td_slice td_transport_name(enum td_transport transport)
{
    return transport_names[transport].in_uri;
}

td_slice td_transport_via_name(enum td_transport transport)
{
    return transport_names[transport].in_via;
}

enum td_transport td_transport_parse(td_slice name)
{
    for (unsigned transport = TD_UDP; transport <= TD_WSS; transport++)
        if (td_slice_equal_fold(name, transport_names[transport].in_uri))
            return (enum td_transport)transport;
    return TD_NO_TRANSPORT;
}

/* Unlike inet_pton this takes leading zeros, as decimal: RFC 3261's grammar has them, and some phones pad. */
static bool parse_ipv4(td_slice text, uint8_t ip[4])
{
    size_t at = 0;
#pragma GCC unroll 4
    for (unsigned part = 0; part < 4; part++) {
        if (part > 0 && (at == text.length || text.data[at++] != '.'))
            return false;
        unsigned value = 0, digits = 0, digit;
#pragma GCC unroll 3
        for (; digits < 3; digits++, at++) {
            if (at == text.length || (digit = (unsigned)(text.data[at] - '0')) > 9)
                break;
            value = value * 10 + digit;
        }
        if (digits == 0 || value > 255)
            return false;
        ip[part] = (uint8_t)value;
    }
    return at == text.length;
}

__attribute__((noinline)) static bool parse_ipv6(td_slice text, uint8_t ip[16])
{
    char copy[INET6_ADDRSTRLEN + 1];
    if (text.length < 2 || text.length >= sizeof copy || !memchr(text.data, ':', text.length) ||
        memchr(text.data, '\0', text.length))
        return false;
    memcpy(copy, text.data, text.length);
    copy[text.length] = '\0';

    /* RFC 3261's grammar puts a third colon before an IPv4 tail, and RFC 5118 §4.10 asks us to bear with it. */
    char *colons = strstr(copy, ":::");
    if (colons && strchr(colons, '.') && !strchr(colons + 3, ':'))
        memmove(colons, colons + 1, strlen(colons));
    return inet_pton(AF_INET6, copy, ip) == 1;
}

bool td_address_parse(td_slice host, uint16_t port, struct td_address *address)
{
    struct td_address parsed = {.port = port, .version = 4};
    bool has_brackets = host.length > 2 && host.data[0] == '[' && host.data[host.length - 1] == ']';
    if (has_brackets)
        host = (td_slice){host.data + 1, host.length - 2};
    if (has_brackets || !parse_ipv4(host, parsed.ip)) {
        parsed.version = 6;
        if (!parse_ipv6(host, parsed.ip))
            return false;
    }
    *address = parsed;
    return true;
}

bool td_address_is_loopback(const struct td_address *address)
{
    static const uint8_t loopback6[16] = {[15] = 1};
    return address->version == 4 ? address->ip[0] == 127 : memcmp(address->ip, loopback6, sizeof loopback6) == 0;
}

bool td_address_same_host(const struct td_address *left, const struct td_address *right)
{
    return left->version == right->version && memcmp(left->ip, right->ip, sizeof left->ip) == 0;
}

bool td_address_equal(const struct td_address *left, const struct td_address *right)
{
    return left->port == right->port && td_address_same_host(left, right);
}

bool td_flow_equal(const struct td_flow *left, const struct td_flow *right)
{
    return left->connection == right->connection && left->transport == right->transport &&
           left->listener == right->listener && td_address_equal(&left->remote, &right->remote);
}

void td_address_print_ip(const struct td_address *address, struct td_buffer *out)
{
    if (address->version == 6) {
        char text[INET6_ADDRSTRLEN];
        td_buffer_add(out, td_slice_of(inet_ntop(AF_INET6, address->ip, text, sizeof text)));
        return;
    }
    /* inet_ntop would call sprintf, once for every request. */
    for (unsigned part = 0; part < 4; part++) {
        if (part > 0)
            td_buffer_add_byte(out, '.');
        td_buffer_add_number(out, address->ip[part]);
    }
}

void td_address_print(const struct td_address *address, struct td_buffer *out)
{
    if (address->version == 6)
        td_buffer_add_byte(out, '[');
    td_address_print_ip(address, out);
    td_buffer_add(out, address->version == 6 ? TD_S("]:") : TD_S(":"));
    td_buffer_add_number(out, address->port);
}

struct td_address_text td_address_text(const struct td_address *address)
{
    struct td_address_text address_text = {0};
    td_address_print(address, &TD_BUFFER_ON(address_text.text));
    return address_text;
}

bool td_subnet_parse(td_slice text, struct td_subnet *subnet)
{
    struct td_address address;
    if (!td_address_parse(td_slice_cut(&text, '/'), 0, &address))
        return false;
    uint64_t bits = address.version == 4 ? 32 : 128;
    if (text.data && !td_slice_to_number(text, bits, &bits))
        return false;
    *subnet = (struct td_subnet){address, (unsigned)bits};
    return true;
}

bool td_subnet_contains(const struct td_subnet *subnet, const struct td_address *address)
{
    unsigned bytes = subnet->prefix_length / 8, bits = subnet->prefix_length % 8;
    if (subnet->address.version != address->version || memcmp(subnet->address.ip, address->ip, bytes) != 0)
        return false;
    return bits == 0 || (subnet->address.ip[bytes] ^ address->ip[bytes]) >> (8 - bits) == 0;
}
