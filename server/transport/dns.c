#include "transport/dns.h"

#include "exec/worker.h"
#include "transport/dns_reply.h"
#include "transport/socket_address.h"

#include <stdlib.h>
#include <uv.h>

#include <ares.h>
#include <arpa/nameser.h>

enum { ROUNDS = 2, REPLY_SIZE = 1232, NAME_LIMIT = 253, SPARE_QUERIES = 16 };

struct query {
    struct td_task task;
    struct td_dns *dns; /* NULL in a spare that is free */
    td_dns_callback *callback;
    void *context;
    enum td_dns_type type;
    bool is_spare;
    char name[NAME_LIMIT + 1]; /* empty if DNS has no such names */
};

struct watcher {
    uv_poll_t poll;
    struct td_link link;
    struct td_dns *dns;
    int descriptor;
};

struct td_dns {
    struct td_loop *loop;
    const struct td_hosts *hosts;
    ares_channel channel; /* NULL once it is stopped */
    struct td_link watchers;
    struct td_timer timeout;
    unsigned in_flight;
    struct query spares[SPARE_QUERIES]; /* let a query be answered later even without memory */
};

/* Driving c-ares */

static void on_timeout(struct td_timer *timer);

static void set_timeout(struct td_dns *dns)
{
    struct timeval space;
    const struct timeval *wait = ares_timeout(dns->channel, NULL, &space);
    if (wait)
        td_timer_start(dns->loop, &dns->timeout, (uint64_t)(wait->tv_sec * 1000 + wait->tv_usec / 1000 + 1),
                       on_timeout);
    else
        td_timer_stop(&dns->timeout);
}

static void on_timeout(struct td_timer *timer)
{
    struct td_dns *dns = TD_OWNER(timer, struct td_dns, timeout);
    ares_process_fd(dns->channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    set_timeout(dns);
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    struct watcher *watcher = TD_OWNER(poll, struct watcher, poll);
    struct td_dns *dns = watcher->dns;
    td_worker_awake(dns->loop);
    if (status < 0) {
        /* libuv stops watching a socket that has an error; c-ares finds the error by trying. */
        events = UV_READABLE | UV_WRITABLE;
        uv_poll_start(poll, UV_READABLE, on_ready);
    }
    ares_process_fd(dns->channel, events & UV_READABLE ? watcher->descriptor : ARES_SOCKET_BAD,
                    events & UV_WRITABLE ? watcher->descriptor : ARES_SOCKET_BAD);
    set_timeout(dns);
}

static void free_watcher(uv_handle_t *poll)
{
    free(TD_OWNER(poll, struct watcher, poll));
}

static struct watcher *find_watcher(struct td_dns *dns, int descriptor)
{
    TD_LIST_EACH (link, &dns->watchers) {
        struct watcher *watcher = TD_OWNER(link, struct watcher, link);
        if (watcher->descriptor == descriptor)
            return watcher;
    }
    return NULL;
}

/* Without a watcher, the socket's queries time out. */
static struct watcher *add_watcher(struct td_dns *dns, int descriptor)
{
    struct watcher *watcher = malloc(sizeof *watcher);
    if (!watcher || uv_poll_init(td_worker_events(dns->loop), &watcher->poll, descriptor) != 0) {
        free(watcher);
        return NULL;
    }
    watcher->dns = dns;
    watcher->descriptor = descriptor;
    td_list_append(&dns->watchers, &watcher->link);
    return watcher;
}

static void on_socket_change(void *context, ares_socket_t descriptor, int reads, int writes)
{
    int events = (reads ? UV_READABLE : 0) | (writes ? UV_WRITABLE : 0);
    struct watcher *watcher = find_watcher(context, descriptor);
    if (!watcher && events)
        watcher = add_watcher(context, descriptor);
    if (watcher && events) {
        uv_poll_start(&watcher->poll, events, on_ready);
    } else if (watcher) {
        td_list_remove(&watcher->link);
        uv_close((uv_handle_t *)&watcher->poll, free_watcher);
    }
}

/* Queries */

static void finish(void *context, const struct td_dns_answer *answer)
{
    struct query *query = context;
    query->callback(query->context, answer);
    if (query->is_spare)
        query->dns = NULL;
    else
        free(query);
}

static void on_reply(void *context, int status, int timeouts, unsigned char *reply, int length)
{
    (void)timeouts;
    struct query *query = context;
    query->dns->in_flight--;
    bool has_none = status == ARES_ENODATA || status == ARES_ENOTFOUND || status == ARES_EBADNAME;
    if (status == ARES_SUCCESS)
        td_dns_reply_read((td_slice){(const char *)reply, (size_t)length}, query->type, finish, query);
    else
        finish(query, &(struct td_dns_answer){.failed = !has_none});
}

static void ask(struct td_task *task)
{
    struct query *query = TD_OWNER(task, struct query, task);
    struct td_dns *dns = query->dns;
    struct td_dns_record records[TD_HOSTS_ADDRESS_LIMIT];
    int count = query->name[0] ? td_hosts_find(dns->hosts, td_slice_of(query->name), query->type, records) : 0;
    if (count >= 0) {
        finish(query, &(struct td_dns_answer){.count = (size_t)count, .records = records});
    } else if (!dns->channel || dns->in_flight == TD_DNS_QUERY_LIMIT) {
        finish(query, &(struct td_dns_answer){.failed = true});
    } else {
        dns->in_flight++;
        ares_query(dns->channel, query->name, ns_c_in, (int)query->type, on_reply, query);
        set_timeout(dns);
    }
}

static struct query *allocate_query(struct td_dns *dns)
{
    struct query *query = calloc(1, sizeof *query);
    for (unsigned i = 0; !query && i < SPARE_QUERIES; i++) {
        if (!dns->spares[i].dns) {
            query = &dns->spares[i];
            *query = (struct query){.is_spare = true};
        }
    }
    return query;
}

void td_dns_query(struct td_dns *dns, td_slice name, enum td_dns_type type, td_dns_callback *callback, void *context)
{
    struct query *query = allocate_query(dns);
    if (!query) {
        callback(context, &(struct td_dns_answer){.failed = true}); /* too early, but better than never */
        return;
    }
    query->task.run = ask;
    query->dns = dns;
    query->callback = callback;
    query->context = context;
    query->type = type;
    if (name.length && name.data[name.length - 1] == '.')
        name.length--;
    if (name.length && name.length <= NAME_LIMIT && !memchr(name.data, '\0', name.length)) {
        for (size_t i = 0; i < name.length; i++)
            query->name[i] = td_lower(name.data[i]);
    }
    td_loop_post(dns->loop, &query->task);
}

/* Beginning and end */

static bool parse_server(const char *text, struct ares_addr_port_node *server, struct td_error *error)
{
    td_slice host;
    int port;
    struct td_address address;
    if (!td_host_port_parse(td_slice_of(text), &host, &port) || port == 0 || !td_address_parse(host, 0, &address))
        return td_fail(error, TD_INVALID, "\"%s\" is no DNS server: write IP or IP:PORT, as in [::1]:53", text);
    server->family = td_address_family(&address);
    server->udp_port = server->tcp_port = port < 0 ? NS_DEFAULTPORT : port;
    memcpy(&server->addr, address.ip, sizeof server->addr);
    return true;
}

static bool use_servers(struct td_dns *dns, const char *const *texts, struct td_error *error)
{
    struct ares_addr_port_node servers[TD_DNS_SERVER_LIMIT] = {0};
    for (unsigned i = 0; texts[i]; i++) {
        if (i == TD_DNS_SERVER_LIMIT)
            return td_fail(error, TD_TOO_LARGE, "there may be at most %d DNS servers", TD_DNS_SERVER_LIMIT);
        if (!parse_server(texts[i], &servers[i], error))
            return false;
        if (i)
            servers[i - 1].next = &servers[i];
    }
    return ares_set_servers_ports(dns->channel, servers) == ARES_SUCCESS || td_fail_memory(error);
}

static bool open_channel(struct td_dns *dns, struct td_error *error)
{
    struct ares_options options = {.flags = ARES_FLAG_EDNS,
                                   .ednspsz = REPLY_SIZE,
                                   .timeout = TD_DNS_TIMEOUT,
                                   .tries = ROUNDS,
                                   .sock_state_cb = on_socket_change,
                                   .sock_state_cb_data = dns};
    int status = ares_init_options(&dns->channel, &options,
                                   ARES_OPT_FLAGS | ARES_OPT_EDNSPSZ | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES |
                                       ARES_OPT_SOCK_STATE_CB);
    return status == ARES_SUCCESS || td_fail(error, TD_UNAVAILABLE, "cannot set up DNS: %s", ares_strerror(status));
}

struct td_dns *td_dns_create(struct td_loop *loop, const struct td_hosts *hosts, const char *const *servers,
                             struct td_error *error)
{
    struct td_dns *dns = calloc(1, sizeof *dns);
    if (!dns) {
        td_fail_memory(error);
        return NULL;
    }
    dns->loop = loop;
    dns->hosts = hosts;
    td_list_init(&dns->watchers);
    if (!open_channel(dns, error) || (servers && servers[0] && !use_servers(dns, servers, error))) {
        td_dns_free(dns);
        return NULL;
    }
    return dns;
}

void td_dns_stop(struct td_dns *dns)
{
    td_timer_stop(&dns->timeout);
    if (dns->channel)
        ares_destroy(dns->channel);
    dns->channel = NULL;
}

void td_dns_free(struct td_dns *dns)
{
    if (!dns)
        return;
    td_dns_stop(dns);
    free(dns);
}
