#include "cli/clustering.h"

#include "app/report.h"
#include "base/clock.h"
#include "cli/server.h"
#include "cluster/cluster.h"
#include "http/server.h"
#include "service/certificate_store.h"
#include "service/channels.h"
#include "service/location.h"
#include "service/logins.h"
#include "service/users.h"
#include "session/elsewhere.h"
#include "store/record.h"

#include <stdlib.h>

enum { STALE_KEYS_LIMIT = 16 << 20 }; /* bytes; past it the whole collection is read */

/* Brings one record up to date, or all if the key is absent. */
typedef bool refresher(struct td_server *server, td_slice key, struct td_error *error);

/* A collection of which the node keeps a copy. */
struct mirror {
    struct td_cluster_observer observer;
    struct td_clustering *clustering;
    refresher *refresh;
    struct td_buffer stale_keys; /* these two are under the mutex */
    bool is_all_stale;
};

static bool refresh_users(struct td_server *server, td_slice key, struct td_error *error)
{
    return td_users_refresh(server->node->users, key, error);
}

static bool refresh_logouts(struct td_server *server, td_slice user, struct td_error *error)
{
    return td_logins_refresh(server->node->logins, user, error);
}

static bool refresh_certificates(struct td_server *server, td_slice name, struct td_error *error)
{
    (void)name;
    return td_certificate_store_load(&(struct td_certificate_store){server->certificates, server->store, server->log},
                                     error);
}

static bool refresh_location(struct td_server *server, td_slice key, struct td_error *error)
{
    (void)key;
    return td_location_reload(server->node->location, error);
}

static const struct {
    const char *collection; /* NULL if its owner follows single changes by itself */
    refresher *refresh;
} mirrored[] = {
    {TD_USERS_COLLECTION, refresh_users},
    {TD_LOGOUTS_COLLECTION, refresh_logouts},
    {TD_CERTIFICATES_COLLECTION, refresh_certificates},
    {NULL, refresh_location},
};

struct td_clustering {
    struct td_server *server;
    struct td_cluster *cluster;
    bool has_started;
    struct td_cluster_observer pulse, sessions;
    atomic_bool has_beaten;
    pthread_mutex_t mutex;
    struct mirror mirrors[TD_COUNT(mirrored)];
};

static void mark_stale(struct mirror *mirror, td_slice key)
{
    pthread_mutex_lock(&mirror->clustering->mutex);
    if (key.data && mirror->stale_keys.length < STALE_KEYS_LIMIT)
        td_record_add_bytes(&mirror->stale_keys, key);
    else
        mirror->is_all_stale = true;
    pthread_mutex_unlock(&mirror->clustering->mutex);
}

static void on_changed(struct td_cluster_observer *observer, td_slice key, td_slice value)
{
    (void)value;
    struct mirror *mirror = TD_OWNER(observer, struct mirror, observer);
    mark_stale(mirror, key);
    mirror->clustering->server->wake(mirror->clustering->server->context);
}

static void on_missed(struct td_cluster_observer *observer)
{
    on_changed(observer, (td_slice){0}, (td_slice){0});
}

static void on_beat(struct td_cluster_observer *observer)
{
    struct td_clustering *clustering = TD_OWNER(observer, struct td_clustering, pulse);
    clustering->has_beaten = true;
    clustering->server->wake(clustering->server->context);
}

static void on_push(struct td_cluster_observer *observer, uint64_t node, td_slice message)
{
    (void)node;
    td_channels_take_push(TD_OWNER(observer, struct td_clustering, pulse)->server->node->channels, message);
}

static void on_session_changed(struct td_cluster_observer *observer, uint64_t node, td_slice message)
{
    (void)node;
    struct td_record_reader reader = {.rest = message};
    char *name = td_slice_copy(td_record_read_bytes(&reader));
    struct td_registry *registry = TD_OWNER(observer, struct td_clustering, sessions)->server->node->registry;
    td_app *app = name && !reader.failed ? td_registry_hold(registry, name) : NULL;
    if (app)
        td_elsewhere_hear(td_app_program(app)->scope, reader.rest);
    td_registry_let_go(app);
    free(name);
}

/* What cannot be read now stays stale, for a turn after the next heartbeat. */
static void refresh(struct mirror *mirror, td_slice key)
{
    struct td_error error;
    if (mirror->refresh(mirror->clustering->server, key, &error))
        return;
    if (td_cluster_is_connected(mirror->clustering->cluster))
        td_log(mirror->clustering->server->log, TD_LOG_ERROR, "this node is behind the others: %s", error.message);
    if (error.code == TD_UNAVAILABLE || error.code == TD_NO_MEMORY)
        mark_stale(mirror, key);
}

static void refresh_stale(struct mirror *mirror)
{
    pthread_mutex_lock(&mirror->clustering->mutex);
    struct td_buffer keys = mirror->stale_keys;
    bool is_all_stale = mirror->is_all_stale || keys.failed;
    mirror->stale_keys = (struct td_buffer){0};
    mirror->is_all_stale = false;
    pthread_mutex_unlock(&mirror->clustering->mutex);
    if (is_all_stale)
        refresh(mirror, (td_slice){0});
    for (struct td_record_reader reader = {.rest = td_buffer_slice(&keys)}; !is_all_stale && reader.rest.length;)
        refresh(mirror, td_record_read_bytes(&reader));
    td_buffer_free(&keys);
}

void td_clustering_turn(struct td_clustering *clustering)
{
    if (!clustering || !clustering->has_started || !td_cluster_is_connected(clustering->cluster))
        return;
    for (size_t i = 0; i < TD_COUNT(mirrored); i++)
        refresh_stale(&clustering->mirrors[i]);
    if (atomic_exchange(&clustering->has_beaten, false))
        td_cluster_introduce(clustering->cluster,
                             json_pack("{s:I}", "calls", (json_int_t)td_admin_count(clustering->server->admin).calls),
                             false);
}

static json_t *print_address(td_slice transport, const struct td_address *address)
{
    char space[80];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_buffer_add(&text, transport);
    td_buffer_add(&text, transport.length ? TD_S(":") : TD_S(""));
    td_address_print(address, &text);
    return json_string(td_buffer_text(&text));
}

/* 0 if other nodes cannot use it. */
static unsigned fitness(const struct td_listener *listener)
{
    const struct td_address *address = &listener->address;
    if (listener->transport != TD_TCP && listener->transport != TD_UDP)
        return 0;
    return 1 + 4 * !td_address_is_loopback(address) + 2 * (address->version == 4) + (listener->transport == TD_TCP);
}

static bool choose_address(const struct td_server *server, const struct td_listeners *listeners,
                           struct td_node_address *chosen, struct td_error *error)
{
    const char *given = td_option_text(server->options, TD_OPTION_NODE_ADDRESS);
    if (given)
        return td_node_address_parse(given, chosen, error);
    const struct td_listener *best = &listeners->listener[0];
    for (unsigned i = 1; i < listeners->count; i++)
        best = fitness(&listeners->listener[i]) > fitness(best) ? &listeners->listener[i] : best;
    if (!fitness(best))
        return td_fail(error, TD_INVALID, "a node of a cluster needs a tcp or udp listener, for the other nodes");
    *chosen = td_node_address_of(best->transport, &best->address);
    return true;
}

struct td_clustering *td_clustering_create(struct td_server *server, struct td_settings *settings,
                                           struct td_error *error)
{
    struct td_node_address own = {0};
    if (!choose_address(server, settings->listeners, &own, error))
        return NULL;
    struct td_clustering *clustering = calloc(1, sizeof *clustering);
    if (!clustering) {
        td_fail_memory(error);
        return NULL;
    }
    clustering->server = server;
    clustering->cluster = settings->cluster = td_cluster_of(server->store);
    settings->seat = own.seat;
    const char *name = td_option_text(server->options, TD_OPTION_NODE_NAME);
    td_cluster_introduce(clustering->cluster,
                         json_pack("{s:o, s:o, s:s, s:o}", "name",
                                   name ? json_string(name) : print_address(TD_S(""), &own.address), "sip",
                                   print_address(td_transport_name(own.transport), &own.address), "version",
                                   TANDEM_VERSION, "started", td_report_time(td_wall_time())),
                         true);
    pthread_mutex_init(&clustering->mutex, NULL);
    for (size_t i = 0; i < TD_COUNT(mirrored); i++) {
        const char *collection = mirrored[i].collection;
        clustering->mirrors[i] = (struct mirror){
            .observer = {.collection = collection, .changed = collection ? on_changed : NULL, .missed = on_missed},
            .clustering = clustering,
            .refresh = mirrored[i].refresh};
        td_cluster_observe(clustering->cluster, &clustering->mirrors[i].observer);
    }
    return clustering;
}

void td_clustering_start(struct td_clustering *clustering)
{
    if (!clustering)
        return;
    const struct td_server *server = clustering->server;
    clustering->has_started = true;
    clustering->pulse = (struct td_cluster_observer){.beat = on_beat, .topic = TD_PUSH_TOPIC, .told = on_push};
    td_cluster_observe(clustering->cluster, &clustering->pulse);
    clustering->sessions = (struct td_cluster_observer){.topic = TD_ELSEWHERE_TOPIC, .told = on_session_changed};
    td_cluster_observe(clustering->cluster, &clustering->sessions);
    td_cluster_follow(clustering->cluster);
    td_location_prune_leftovers(server->node->location);
    td_cluster_introduce(clustering->cluster,
                         json_pack("{s:s, s:o, s:o, s:i}", "state", "ready", "http",
                                   print_address(TD_S(""), td_http_server_address(server->web)), "admin",
                                   print_address(TD_S(""), td_admin_address(server->admin)), "calls", 0),
                         true);
    td_cluster_catch_up(clustering->cluster, NULL);
}

void td_clustering_drain(struct td_clustering *clustering)
{
    if (clustering)
        td_cluster_introduce(clustering->cluster, json_pack("{s:s}", "state", "draining"), true);
}

void td_clustering_free(struct td_clustering *clustering)
{
    if (!clustering)
        return;
    td_cluster_stop(clustering->cluster);
    td_cluster_ignore(clustering->cluster, &clustering->pulse);
    td_cluster_ignore(clustering->cluster, &clustering->sessions);
    for (size_t i = 0; i < TD_COUNT(mirrored); i++) {
        td_cluster_ignore(clustering->cluster, &clustering->mirrors[i].observer);
        td_buffer_free(&clustering->mirrors[i].stale_keys);
    }
    pthread_mutex_destroy(&clustering->mutex);
    free(clustering);
}
