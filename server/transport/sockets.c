#include "transport/sockets.h"

#include "transport/acceptors.h"
#include "transport/connection.h"
#include "transport/control.h"
#include "transport/dns.h"
#include "transport/origins.h"
#include "transport/udp.h"
#include "transport/web_client.h"

#include <stdlib.h>
#include <sys/resource.h>

enum {
    DEFAULT_CONNECTIONS = 100000,
    DEFAULT_UNSENT_BYTES = 1 << 20,
    DEFAULT_HANDSHAKE_TIME = 10 * 1000,
    DEFAULT_MESSAGE_TIME = 30 * 1000,
    DEFAULT_IDLE_TIME = 130 * 60 * 1000,
    OTHER_FILES = 4096, /* for HTTP, the store, listeners and the like */
    SERIALS_PER_MILLISECOND = 1 << 15,
};

struct starting {
    struct td_sockets *sockets;
    struct td_error *error;
    bool has_failed;
};

static unsigned or_default(unsigned value, unsigned fallback)
{
    return value ? value : fallback;
}

/* Also lowers the limit on files, since libwebsockets keeps tables of that size. */
static unsigned make_room_for(unsigned connections)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return connections;
    rlim_t wanted = (rlim_t)(connections > DEFAULT_CONNECTIONS ? connections : DEFAULT_CONNECTIONS) + OTHER_FILES;
    struct rlimit changed = {wanted < files.rlim_max ? wanted : files.rlim_max, files.rlim_max};
    rlim_t allowed = setrlimit(RLIMIT_NOFILE, &changed) == 0 ? changed.rlim_cur : files.rlim_cur;
    rlim_t room = allowed - (allowed / 4 < OTHER_FILES ? allowed / 4 : OTHER_FILES);
    return room < connections ? (unsigned)room : connections;
}

static struct td_connection_limits settle_limits(const struct td_connection_limits *wanted)
{
    return (struct td_connection_limits){
        .connections = make_room_for(or_default(wanted->connections, DEFAULT_CONNECTIONS)),
        .unsent_bytes = or_default(wanted->unsent_bytes, DEFAULT_UNSENT_BYTES),
        .handshake_time = or_default(wanted->handshake_time, DEFAULT_HANDSHAKE_TIME),
        .message_time = or_default(wanted->message_time, DEFAULT_MESSAGE_TIME),
        .idle_time = or_default(wanted->idle_time, DEFAULT_IDLE_TIME),
    };
}

static bool meet_needs(struct td_sockets *sockets, const struct td_sockets_options *options, struct td_error *error)
{
    for (unsigned i = 0; i < sockets->ports.count; i++) {
        enum td_transport transport = sockets->ports.port[i].transport;
        const char *name = td_transport_name(transport).data;
        if (td_transport_is_secure(transport) &&
            (!options->certificates || !td_certificates_server(options->certificates)))
            return td_fail(error, TD_INVALID, "a %s listener needs a certificate", name);
        if (td_transport_is_websocket(transport) && !options->websockets)
            return td_fail(error, TD_INVALID, "a %s listener needs WebSockets", name);
        if (td_transport_is_websocket(transport))
            sockets->websockets = options->websockets;
    }
    sockets->certificates = options->certificates;
    return true;
}

static bool add_station(struct td_sockets *sockets, struct td_loop *loop, const char *const *dns_servers,
                        struct td_error *error)
{
    struct td_station *station = calloc(1, sizeof *station);
    if (!station)
        return td_fail_memory(error);
    station->network.operations = &td_station_operations;
    station->network.loop = loop;
    station->network.listeners = &sockets->ports.listeners;
    station->network.siblings = sockets->networks;
    station->sockets = sockets;
    td_list_init(&station->connections);
    td_list_init(&station->unflushed);
    pthread_mutex_init(&station->mutex, NULL);
    sockets->networks[loop->index] = &station->network;

    station->udp = td_udp_create(station);
    station->acceptors = td_acceptors_create(station);
    if (!station->udp || !station->acceptors)
        return td_fail_memory(error);
    station->dns = td_dns_create(loop, sockets->hosts, dns_servers, error);
    return station->dns != NULL;
}

static bool set_up(struct td_sockets *sockets, const struct td_sockets_options *options, struct td_error *error)
{
    struct td_loops *loops = td_workers_loops(sockets->workers);
    sockets->limits = settle_limits(&options->limits);
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    atomic_init(&sockets->next_serial, (uint64_t)now.tv_sec * 1000 * SERIALS_PER_MILLISECOND +
                                           (uint64_t)now.tv_nsec * SERIALS_PER_MILLISECOND / 1000000);

    if (!td_origins_parse(options->origins, &sockets->strings, &sockets->origins, error) ||
        !td_ports_bind(&sockets->ports, options->listen, options->advertise, loops->count, error) ||
        !meet_needs(sockets, options, error))
        return false;
    sockets->hosts = td_hosts_load("/etc/hosts", &loops->hash_key, error);
    bool is_ready = sockets->hosts != NULL;
    for (unsigned i = 0; is_ready && i < loops->count; i++)
        is_ready = add_station(sockets, loops->loop[i], options->dns_servers, error);
    return is_ready;
}

struct td_sockets *td_sockets_create(struct td_workers *workers, const struct td_sockets_options *options,
                                     struct td_error *error)
{
    struct td_sockets *sockets = calloc(1, sizeof *sockets);
    if (!sockets) {
        td_fail_memory(error);
        return NULL;
    }
    sockets->workers = workers;
    pthread_mutex_init(&sockets->mutex, NULL);
    if (!set_up(sockets, options, error)) {
        td_sockets_free(sockets);
        return NULL;
    }
    return sockets;
}

const struct td_listeners *td_sockets_listeners(const struct td_sockets *sockets)
{
    return &sockets->ports.listeners;
}

struct td_network *const *td_sockets_networks(const struct td_sockets *sockets)
{
    return sockets->networks;
}

unsigned td_sockets_connections(const struct td_sockets *sockets, enum td_transport transport)
{
    return atomic_load(&sockets->connections[transport]);
}

static void start_websockets(struct td_loop *loop, void *context)
{
    struct starting *starting = context;
    struct td_station *station = td_station_at(starting->sockets, loop->index);
    starting->has_failed = starting->has_failed || !starting->sockets->websockets->start(station, starting->error);
}

static void start_reading(struct td_loop *loop, void *context)
{
    struct starting *starting = context;
    struct td_station *station = td_station_at(starting->sockets, loop->index);
    starting->has_failed = starting->has_failed || !td_udp_start(station->udp, starting->error) ||
                           !td_acceptors_start(station->acceptors, starting->error);
}

bool td_sockets_start(struct td_sockets *sockets, struct td_error *error)
{
    struct starting starting = {sockets, error, false};
    if (sockets->websockets)
        td_workers_run(sockets->workers, start_websockets, &starting);
    td_workers_run(sockets->workers, start_reading, &starting);
    return !starting.has_failed;
}

static void stop_station(struct td_loop *loop, void *context)
{
    struct td_station *station = td_station_at(context, loop->index);
    if (station->is_stopped)
        return;
    station->is_stopped = true;
    td_acceptors_stop(station->acceptors);
    td_udp_stop(station->udp);
    while (!td_list_is_empty(&station->connections)) {
        struct td_connection *connection = TD_OWNER(station->connections.next, struct td_connection, link);
        td_connection_close(connection);
        td_connection_drop(connection, NULL);
    }
    td_dns_stop(station->dns);
    td_web_client_stop(station);
    td_control_stop(station);
}

/* libwebsockets 4.1 closes its event descriptor twice, a pass of the loop apart, and the second time it would hit
 * whatever has been given that number since. So this comes when no worker opens anything any more. */
static void stop_websockets(struct td_loop *loop, void *context)
{
    struct td_station *station = td_station_at(context, loop->index);
    if (station->websockets && !station->sockets->has_stopped)
        station->sockets->websockets->stop(station);
}

/* A job queues behind the tasks that are on their way, so that they have run once it has. */
static void catch_up(struct td_loop *loop, void *context)
{
    (void)loop;
    (void)context;
}

void td_sockets_stop(struct td_sockets *sockets)
{
    td_workers_run(sockets->workers, catch_up, NULL);
    td_workers_run(sockets->workers, stop_station, sockets);
    td_workers_run(sockets->workers, stop_websockets, sockets);
    sockets->has_stopped = true;
    td_workers_run(sockets->workers, catch_up, NULL);
}

static void free_station(struct td_station *station)
{
    if (station->websockets)
        station->sockets->websockets->free(station);
    td_dns_free(station->dns);
    free(station->acceptors);
    free(station->udp);
    td_map_free(&station->by_id);
    td_map_free(&station->by_destination);
    pthread_mutex_destroy(&station->mutex);
    free(station);
}

void td_sockets_free(struct td_sockets *sockets)
{
    if (!sockets)
        return;
    for (unsigned i = 0; i < TD_LOOP_LIMIT && sockets->networks[i]; i++)
        free_station(td_station_at(sockets, i));
    td_ports_close(&sockets->ports);
    td_hosts_free(sockets->hosts);
    td_map_free(&sockets->newest);
    td_arena_free(&sockets->strings);
    pthread_mutex_destroy(&sockets->mutex);
    free(sockets);
}
