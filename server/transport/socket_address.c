#include "transport/socket_address.h"

#include <netinet/tcp.h>

/* Bytes that nobody acknowledges for this long end a connection; the kernel's own patience is a quarter of an hour. */
enum { UNACKNOWLEDGED_TIME = 64000 };

socklen_t td_address_to_socket(const struct td_address *address, union td_socket_address *out)
{
    if (address->version == 6) {
        out->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(address->port)};
        memcpy(&out->v6.sin6_addr, address->ip, sizeof out->v6.sin6_addr);
        return sizeof out->v6;
    }
    out->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(address->port)};
    memcpy(&out->v4.sin_addr, address->ip, sizeof out->v4.sin_addr);
    return sizeof out->v4;
}

struct td_address td_address_from_socket(const struct sockaddr *address)
{
    struct td_address result = {0};
    if (address->sa_family == AF_INET) {
        const struct sockaddr_in *v4 = (const void *)address;
        result = (struct td_address){.version = 4, .port = ntohs(v4->sin_port)};
        memcpy(result.ip, &v4->sin_addr, sizeof v4->sin_addr);
    } else if (address->sa_family == AF_INET6) {
        const struct sockaddr_in6 *v6 = (const void *)address;
        result = (struct td_address){.version = 6, .port = ntohs(v6->sin6_port)};
        memcpy(result.ip, &v6->sin6_addr, sizeof v6->sin6_addr);
    }
    return result;
}

struct td_address td_address_of_socket(int descriptor)
{
    union td_socket_address local = {0};
    socklen_t length = sizeof local;
    return getsockname(descriptor, &local.any, &length) == 0 ? td_address_from_socket(&local.any)
                                                             : (struct td_address){0};
}

bool td_host_port_parse(td_slice text, td_slice *host, int *port)
{
    *host = text;
    *port = -1;
    if (!text.length)
        return false;
    const char *colon = memrchr(text.data, ':', text.length);
    if (colon == text.data)
        return false;
    if (!colon || (colon[-1] != ']' && memchr(text.data, ':', (size_t)(colon - text.data))))
        return true;

    uint64_t number;
    if (!td_slice_to_number(td_slice_between(colon + 1, text.data + text.length), UINT16_MAX, &number))
        return false;
    *host = td_slice_between(text.data, colon);
    *port = (int)number;
    return true;
}

bool td_socket_set(int descriptor, int level, int option, int value)
{
    return setsockopt(descriptor, level, option, &value, sizeof value) == 0;
}

void td_socket_tune_stream(int descriptor)
{
    td_socket_set(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
    td_socket_set(descriptor, IPPROTO_TCP, TCP_USER_TIMEOUT, UNACKNOWLEDGED_TIME);
}
