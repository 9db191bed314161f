/* One worker's view of DNS: a cache, and on it the search for a SIP server (RFC 3263) and ENUM (RFC 6116). Only that
 * worker's thread may call. Whatever was started calls back exactly once, unless it is cancelled: never inside the call
 * that started it, and as a failure if the resolver closes. What a callback is given is valid during the call. */
#ifndef TD_TRANSPORT_RESOLVER_H
#define TD_TRANSPORT_RESOLVER_H

#include "transport/network.h"

enum {
    TD_DNS_NAME_LIMIT = 253,
    TD_DNS_RECORD_LIMIT = 32,    /* of one answer; those with the best priority are kept */
    TD_DNS_CACHE_LIMIT = 4096,   /* answers; the one unused for longest makes room */
    TD_DNS_PENDING_LIMIT = 1024, /* different questions that wait for an answer */
    TD_DNS_TTL_LIMIT = 3600,     /* seconds that any answer is kept */
    TD_DNS_NEGATIVE_TTL = 30,    /* seconds that "no such records" is kept */
    TD_DNS_FAILURE_TTL = 2,      /* seconds that "no server answered" is kept */
    TD_TARGET_LIMIT = 16,        /* addresses that one URI gives */
};

struct td_resolver;

struct td_resolver *td_resolver_create(struct td_network *network);

/* Fails what is pending, and starts nothing more. */
void td_resolver_close(struct td_resolver *resolver);

/* Closes it first. Accepts NULL. */
void td_resolver_free(struct td_resolver *resolver);

struct td_network *td_resolver_network(const struct td_resolver *resolver);

/* A question that waits. It lives inside the caller's object. */
struct td_query {
    struct td_link link;
    td_dns_callback *callback;
    void *context;
};

/* Asks through the cache, with the callback and context that `query` has been given. Records come by priority. A name
 * that is malformed, or under "invalid", has none, and no server is asked. False without memory, past the limit of
 * pending questions, or after closing. */
bool td_resolver_query(struct td_resolver *resolver, td_slice name, enum td_dns_type type, struct td_query *query);

static inline void td_query_cancel(struct td_query *query)
{
    td_list_remove(&query->link);
}

struct td_destination {
    const struct td_uri *uri;
    bool is_secure;    /* TLS only, even if the URI is not sips */
    unsigned listener; /* on the interface to send from, or TD_ANY_LISTENER */
    uint64_t seed;     /* the same seed gives the same order among servers of one priority */
};

enum td_resolution { TD_RESOLVED, TD_NEEDS_DNS, TD_UNREACHABLE };

/* Finds the target of a URI with an IP address, without allocating or waiting. Unreachable are other schemes,
 * WebSocket, transports and families that we have no listener for, and multicast and broadcast addresses. */
enum td_resolution td_resolve_at_once(const struct td_listeners *listeners, const struct td_destination *destination,
                                      struct td_flow *target);

struct td_lookup;

/* The targets in the order in which to try them; there may be none. */
typedef void td_targets_callback(void *context, const struct td_flow *targets, size_t count);

/* For a destination that needs DNS, which it copies. NULL if it cannot start. */
struct td_lookup *td_resolve(struct td_resolver *resolver, const struct td_destination *destination,
                             td_targets_callback *callback, void *context);

/* Before its callback only. */
void td_lookup_cancel(struct td_lookup *lookup);

enum { TD_ENUM_URI_LIMIT = 8, TD_ENUM_QUERY_LIMIT = 5 }; /* for one number */

struct td_enum_answer {
    bool failed; /* no server answered */
    size_t count;
    td_slice uris[TD_ENUM_URI_LIMIT]; /* well-formed sip and sips URIs, the best first */
};

struct td_enum_lookup;

typedef void td_enum_callback(void *context, const struct td_enum_answer *answer);

/* True for "+" and 1 to 15 digits. */
bool td_is_e164(td_slice number);

/* Finds the SIP URIs of a number under a domain such as "e164.arpa". NULL if it is no E.164 number, or cannot start. */
struct td_enum_lookup *td_resolve_enum(struct td_resolver *resolver, td_slice number, td_slice domain,
                                       td_enum_callback *callback, void *context);

/* Before its callback only. */
void td_enum_cancel(struct td_enum_lookup *lookup);

#endif
