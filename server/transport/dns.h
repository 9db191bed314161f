/* One worker's DNS client, on c-ares. It asks and does not remember: the cache is the resolver's. Only the worker may
 * call, but for creating and freeing. */
#ifndef TD_TRANSPORT_DNS_H
#define TD_TRANSPORT_DNS_H

#include "transport/hosts.h"

enum {
    TD_DNS_QUERY_LIMIT = 1024, /* in flight; further ones fail at once */
    TD_DNS_SERVER_LIMIT = 8,
    TD_DNS_TIMEOUT = 1000, /* for each server in turn, and twice that in a second round */
};

/* `servers` are those of td_sockets_options. It reads the system's settings, so it blocks. */
struct td_dns *td_dns_create(struct td_loop *loop, const struct td_hosts *hosts, const char *const *servers,
                             struct td_error *error);

/* The `query` of td_network_operations. */
void td_dns_query(struct td_dns *dns, td_slice name, enum td_dns_type type, td_dns_callback *callback, void *context);

/* Fails every query, and every later one. */
void td_dns_stop(struct td_dns *dns);

/* Accepts NULL. If it has had queries, it must have been stopped, and its worker too. */
void td_dns_free(struct td_dns *dns);

#endif
