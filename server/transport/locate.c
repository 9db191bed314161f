/* Locating SIP servers (RFC 3263 §4): NAPTR picks the transport, SRV the hosts and ports, A and AAAA the addresses.
 * Whatever the URI says itself is not asked. */
#include "transport/resolver.h"

#include <stdlib.h>

enum { ADDRESSES_PER_QUESTION = 8 };

/* In the order in which they are tried where no NAPTR says otherwise. */
static const struct service {
    enum td_transport transport;
    const char *naptr_name, *srv_prefix;
} SERVICES[] = {
    {TD_UDP, "SIP+D2U", "_sip._udp."},
    {TD_TCP, "SIP+D2T", "_sip._tcp."},
    {TD_TLS, "SIPS+D2T", "_sips._tcp."},
};

/* What a destination says by itself. */
struct aim {
    td_slice host;
    uint16_t port;
    enum td_transport transport; /* if it leaves no choice */
    bool is_secure;
};

/* For one host's addresses of one family. */
struct question {
    struct td_query query;
    struct td_lookup *lookup;
    uint16_t port;
    size_t count;
    struct td_address addresses[ADDRESSES_PER_QUESTION];
};

struct td_lookup {
    struct td_resolver *resolver;
    const struct td_listeners *listeners;
    td_targets_callback *callback;
    void *context;
    struct aim aim;
    unsigned listener;
    uint64_t seed;
    enum td_transport transport; /* of the SRV question that is open, and then of the targets */
    size_t next_service;
    struct td_query query;
    struct question *questions;
    size_t question_count, open_count;
    char host[];
};

static bool read_aim(const struct td_destination *destination, struct aim *aim)
{
    const struct td_uri *uri = destination->uri;
    if ((uri->scheme != TD_SIP && uri->scheme != TD_SIPS) || !uri->host.length)
        return false;
    td_slice maddr = td_param(uri->params, TD_S("maddr")), transport = td_param(uri->params, TD_S("transport"));
    *aim = (struct aim){.host = maddr.length ? maddr : uri->host,
                        .port = uri->port,
                        .is_secure = destination->is_secure || uri->scheme == TD_SIPS};
    if (!transport.data)
        return true;
    aim->transport = td_transport_parse(transport);
    if (aim->is_secure && aim->transport == TD_TCP)
        aim->transport = TD_TLS;
    return aim->transport == TD_TLS || (!aim->is_secure && (aim->transport == TD_UDP || aim->transport == TD_TCP));
}

/* `version` may be 0 for either. */
static bool can_use(const struct td_listeners *listeners, const struct aim *aim, enum td_transport transport,
                    unsigned version)
{
    if ((aim->transport && transport != aim->transport) || (aim->is_secure && transport != TD_TLS))
        return false;
    for (unsigned i = 0; i < listeners->count; i++)
        if (listeners->listener[i].transport == transport &&
            (!version || listeners->listener[i].address.version == version))
            return true;
    return false;
}

static enum td_transport default_transport(const struct td_listeners *listeners, const struct aim *aim,
                                           unsigned version)
{
    for (size_t i = 0; i < TD_COUNT(SERVICES); i++)
        if (can_use(listeners, aim, SERVICES[i].transport, version))
            return SERVICES[i].transport;
    return TD_NO_TRANSPORT;
}

static uint32_t ipv4_of(const uint8_t *bytes)
{
    return (uint32_t)bytes[0] << 24 | (uint32_t)bytes[1] << 16 | (uint32_t)bytes[2] << 8 | bytes[3];
}

static bool is_unicast(const struct td_listeners *listeners, const struct td_address *address)
{
    static const uint8_t unspecified[16], mapped[12] = {[10] = 0xff, 0xff};
    if (address->version == 6 && memcmp(address->ip, mapped, sizeof mapped) != 0)
        return address->ip[0] != 0xff && memcmp(address->ip, unspecified, sizeof unspecified) != 0;
    uint32_t ip = ipv4_of(address->ip + (address->version == 6 ? sizeof mapped : 0));
    for (unsigned i = 0; i < listeners->count; i++) {
        const struct td_listener *listener = &listeners->listener[i];
        if (listener->address.version == 4 && listener->prefix_length < 31 &&
            ip == (ipv4_of(listener->address.ip) | UINT32_MAX >> listener->prefix_length))
            return false;
    }
    return ip >> 24 != 0 && ip >> 24 < 224;
}

static bool make_target(const struct td_listeners *listeners, unsigned preferred, enum td_transport transport,
                        const struct td_address *address, struct td_flow *target)
{
    int listener = td_listeners_pick(listeners, transport, address, preferred);
    *target = (struct td_flow){.remote = *address, .transport = (uint8_t)transport, .listener = (uint8_t)listener};
    return listener >= 0 && address->port != 0 && is_unicast(listeners, address);
}

enum td_resolution td_resolve_at_once(const struct td_listeners *listeners, const struct td_destination *destination,
                                      struct td_flow *target)
{
    struct aim aim;
    struct td_address address;
    if (!read_aim(destination, &aim))
        return TD_UNREACHABLE;
    if (!td_address_parse(aim.host, 0, &address))
        return default_transport(listeners, &aim, 0) && aim.host.length <= TD_DNS_NAME_LIMIT + 1 ? TD_NEEDS_DNS
                                                                                                 : TD_UNREACHABLE;
    enum td_transport transport = default_transport(listeners, &aim, address.version);
    address.port = td_port_or_default(aim.port, transport);
    return make_target(listeners, destination->listener, transport, &address, target) ? TD_RESOLVED : TD_UNREACHABLE;
}

void td_lookup_cancel(struct td_lookup *lookup)
{
    td_query_cancel(&lookup->query);
    for (size_t i = 0; i < lookup->question_count; i++)
        td_query_cancel(&lookup->questions[i].query);
    free(lookup->questions);
    free(lookup);
}

static bool is_among(const struct td_flow *targets, size_t count, const struct td_flow *target)
{
    for (size_t i = 0; i < count; i++)
        if (td_flow_equal(&targets[i], target))
            return true;
    return false;
}

static void finish(struct td_lookup *lookup)
{
    struct td_flow targets[TD_TARGET_LIMIT], target;
    size_t count = 0;
    for (size_t i = 0; i < lookup->question_count; i++) {
        const struct question *question = &lookup->questions[i];
        for (size_t j = 0; j < question->count && count < TD_TARGET_LIMIT; j++)
            if (make_target(lookup->listeners, lookup->listener, lookup->transport, &question->addresses[j], &target) &&
                !is_among(targets, count, &target))
                targets[count++] = target;
    }
    td_targets_callback *callback = lookup->callback;
    void *context = lookup->context;
    td_lookup_cancel(lookup);
    callback(context, targets, count);
}

static void on_addresses(void *context, const struct td_dns_answer *answer)
{
    struct question *question = context;
    for (; question->count < answer->count && question->count < ADDRESSES_PER_QUESTION; question->count++) {
        question->addresses[question->count] = answer->records[question->count].address;
        question->addresses[question->count].port = question->port;
    }
    if (--question->lookup->open_count == 0)
        finish(question->lookup);
}

/* Like the other functions that ask, it returns false if there is nothing to wait for. */
static bool ask_addresses(struct td_lookup *lookup, const struct td_dns_record *hosts, size_t count)
{
    lookup->questions = calloc(2 * count, sizeof *lookup->questions);
    for (size_t i = 0; lookup->questions && i < 2 * count; i++) {
        const struct td_dns_record *host = &hosts[i / 2];
        bool is_ipv4 = i % 2 == 0;
        struct question *question = &lookup->questions[lookup->question_count++];
        *question = (struct question){{.callback = on_addresses, .context = question}, lookup, .port = host->port};
        if (can_use(lookup->listeners, &lookup->aim, lookup->transport, is_ipv4 ? 4 : 6))
            lookup->open_count += td_resolver_query(lookup->resolver, td_slice_of(host->target),
                                                    is_ipv4 ? TD_DNS_A : TD_DNS_AAAA, &question->query);
    }
    return lookup->open_count > 0;
}

static bool ask_host(struct td_lookup *lookup)
{
    lookup->transport = default_transport(lookup->listeners, &lookup->aim, 0);
    struct td_dns_record host = {.target = lookup->host,
                                 .port = td_port_or_default(lookup->aim.port, lookup->transport)};
    return ask_addresses(lookup, &host, 1);
}

/* A weight of 0 has a very small chance (RFC 2782). */
static uint64_t chance(const struct td_dns_record *record)
{
    return (uint64_t)record->weight * 1024 + 1;
}

/* The records come by priority. Each place is drawn, by weight, among those of its priority that are left. */
static void order_by_weight(struct td_dns_record *records, size_t count, uint64_t seed)
{
    for (size_t place = 0; place < count; place++) {
        uint64_t total = chance(&records[place]);
        for (size_t i = place + 1; i < count && records[i].priority == records[place].priority; i++)
            total += chance(&records[i]);
        uint64_t draw = td_hash(&(struct td_key){{seed, place}}, TD_S("")) % total;
        size_t drawn = place;
        for (; drawn + 1 < count && draw >= chance(&records[drawn]); drawn++)
            draw -= chance(&records[drawn]);
        struct td_dns_record winner = records[drawn];
        records[drawn] = records[place];
        records[place] = winner;
    }
}

static bool ask_next_service(struct td_lookup *lookup);

static void on_servers(void *context, const struct td_dns_answer *answer)
{
    struct td_lookup *lookup = context;
    bool is_waiting;
    if (answer->count > 0) {
        struct td_dns_record hosts[TD_DNS_RECORD_LIMIT];
        memcpy(hosts, answer->records, answer->count * sizeof *hosts);
        order_by_weight(hosts, answer->count, lookup->seed);
        is_waiting = ask_addresses(lookup, hosts, answer->count < TD_TARGET_LIMIT ? answer->count : TD_TARGET_LIMIT);
    } else {
        /* A server that let one SRV question time out would do the same to the others. */
        is_waiting = answer->failed ? ask_host(lookup) : ask_next_service(lookup);
    }
    if (!is_waiting)
        finish(lookup);
}

static bool ask_servers(struct td_lookup *lookup, enum td_transport transport, td_slice name)
{
    lookup->transport = transport;
    lookup->query = (struct td_query){.callback = on_servers, .context = lookup};
    return td_resolver_query(lookup->resolver, name, TD_DNS_SRV, &lookup->query);
}

static bool ask_next_service(struct td_lookup *lookup)
{
    while (lookup->next_service < TD_COUNT(SERVICES)) {
        const struct service *service = &SERVICES[lookup->next_service++];
        if (!can_use(lookup->listeners, &lookup->aim, service->transport, 0))
            continue;
        char space[2 * TD_DNS_NAME_LIMIT];
        struct td_buffer name = TD_BUFFER_ON(space);
        td_buffer_add(&name, td_slice_of(service->srv_prefix));
        td_buffer_add(&name, lookup->aim.host);
        return ask_servers(lookup, service->transport, td_buffer_slice(&name));
    }
    return ask_host(lookup);
}

static bool follow_pointers(struct td_lookup *lookup, const struct td_dns_answer *answer)
{
    for (size_t i = 0; i < answer->count; i++) {
        const struct td_dns_record *record = &answer->records[i];
        for (const struct service *service = SERVICES; service < SERVICES + TD_COUNT(SERVICES); service++) {
            if (!td_slice_equal_fold(td_slice_of(record->flags), TD_S("s")) ||
                !td_slice_equal_fold(td_slice_of(record->service), td_slice_of(service->naptr_name)) ||
                !can_use(lookup->listeners, &lookup->aim, service->transport, 0))
                continue;
            lookup->aim.transport = service->transport;
            return ask_servers(lookup, service->transport, td_slice_of(record->target));
        }
    }
    return ask_next_service(lookup);
}

static void on_pointers(void *context, const struct td_dns_answer *answer)
{
    if (!follow_pointers(context, answer))
        finish(context);
}

static bool begin(struct td_lookup *lookup)
{
    if (lookup->aim.port)
        return ask_host(lookup);
    if (lookup->aim.transport)
        return ask_next_service(lookup);
    lookup->query = (struct td_query){.callback = on_pointers, .context = lookup};
    return td_resolver_query(lookup->resolver, lookup->aim.host, TD_DNS_NAPTR, &lookup->query);
}

struct td_lookup *td_resolve(struct td_resolver *resolver, const struct td_destination *destination,
                             td_targets_callback *callback, void *context)
{
    struct aim aim;
    if (!read_aim(destination, &aim) || aim.host.length > TD_DNS_NAME_LIMIT + 1)
        return NULL;
    struct td_lookup *lookup = malloc(sizeof *lookup + aim.host.length + 1);
    if (!lookup)
        return NULL;
    *lookup = (struct td_lookup){.resolver = resolver,
                                 .listeners = td_resolver_network(resolver)->listeners,
                                 .callback = callback,
                                 .context = context,
                                 .aim = aim,
                                 .listener = destination->listener,
                                 .seed = destination->seed};
    lookup->aim.host.data = memcpy(lookup->host, aim.host.data, aim.host.length);
    lookup->host[aim.host.length] = '\0';
    if (begin(lookup))
        return lookup;
    td_lookup_cancel(lookup);
    return NULL;
}
