#include "app/node.h"

#include "app/registry_state.h"
#include "base/loop_driver.h"
#include "base/rate_limit.h"
#include "call/parking.h"
#include "cluster/cluster.h"
#include "service/authenticator.h"
#include "service/channels.h"
#include "service/flow_watch.h"
#include "service/identity.h"
#include "service/location.h"
#include "session/keeper.h"
#include "store/record.h"

#include <stdlib.h>

static bool make_secret(struct td_node *node, struct td_error *error)
{
    struct td_key *secret = &node->settings.secret;
    char space[32];
    struct td_buffer record = TD_BUFFER_ON(space);
    for (size_t i = 0; i < TD_COUNT(secret->words); i++) {
        secret->words[i] = td_loop_random(node->loops->loop[0]);
        td_record_add_number(&record, secret->words[i]);
    }
    struct td_batch batch = {0};
    td_batch_expect(&batch, TD_SETTINGS_COLLECTION, TD_S("secret"), (td_slice){0});
    td_batch_put(&batch, TD_SETTINGS_COLLECTION, TD_S("secret"), td_buffer_slice(&record));
    td_buffer_free(&record);
    return td_store_commit_and_wait(node->store, &batch, error);
}

/* It is kept, so that routes and flow tokens that were signed before a restart are still honoured. */
static bool find_secret(struct td_node *node, struct td_error *error)
{
    struct td_key *secret = &node->settings.secret;
    struct td_buffer record = {0};
    struct td_error cause = {0};
    td_store_get(node->store, TD_SETTINGS_COLLECTION, TD_S("secret"), &record, &cause);
    struct td_record_reader reader = {.rest = td_buffer_slice(&record)};
    for (size_t i = 0; i < TD_COUNT(secret->words); i++)
        secret->words[i] = td_record_read_number(&reader, UINT64_MAX);
    bool is_sound = td_record_is_finished(&reader);
    td_buffer_free(&record);
    if (cause.code == TD_NOT_FOUND)
        return make_secret(node, error);
    return is_sound || td_fail(error, TD_UNAVAILABLE, "the server's secret cannot be read from the store: %s",
                               cause.code ? cause.message : "it is damaged");
}

static bool create_keeper(struct td_node *node, const struct td_node_options *options, struct td_error *error)
{
    enum { COMMIT_PACE = 10 }; /* milliseconds. The simulator's disk takes no time, so it has none */
    if (!td_store_keeps(node->store))
        return true;
    node->keeper = td_keeper_create(&(struct td_keeper_options){
        .loops = node->loops, .store = node->store, .pace = options->turn_loops ? 0 : COMMIT_PACE});
    return node->keeper || td_fail_memory(error);
}

static bool create_rate_limit(const struct td_node *node, unsigned per_second, struct td_rate_limit **limit)
{
    return !per_second || (*limit = td_rate_limit_create(per_second, &node->loops->hash_key));
}

static bool create_services(struct td_node *node, const struct td_node_options *options, struct td_error *error)
{
    /* Another node of a cluster may have made one at the same moment. */
    if (!find_secret(node, error) && (!node->settings.cluster || !find_secret(node, error)))
        return false;
    if (!create_keeper(node, options, error))
        return false;
    if (!create_rate_limit(node, options->sip_rate_limit, &node->sip_rate_limit) ||
        !create_rate_limit(node, options->http_rate_limit, &node->http_rate_limit))
        return td_fail_memory(error);
    if (options->identity_folder) {
        node->identity = td_identity_load(options->identity_folder, error);
        if (!node->identity)
            return false;
    }
    node->users = td_users_create(node->store, &node->loops->hash_key, error);
    node->logins = node->users ? td_logins_create(node->store, node->users, &node->settings.secret, error) : NULL;
    if (!node->logins)
        return false;
    node->channels = td_channels_create(node->loops, node->logins);
    node->authenticator =
        td_authenticator_create(&(struct td_authenticator_options){.settings = &node->settings,
                                                                   .users = node->users,
                                                                   .now = node->loops->loop[0]->wall,
                                                                   .random = td_loop_random(node->loops->loop[0]),
                                                                   .algorithms = options->digest_algorithms});
    node->flow_watches = td_flow_watches_create(node->loops);
    node->executor = td_executor_create(&(struct td_executor_options){.worker_count = node->loops->count,
                                                                      .is_simulated = options->turn_loops != NULL,
                                                                      .overload_delay = node->settings.overload_delay});
    node->registry = td_registry_create(node, options);
    if (!node->executor || !node->authenticator || !node->channels || !node->flow_watches || !node->registry)
        return td_fail_memory(error);
    node->location = td_location_create(
        &(struct td_location_options){.network = node->networks[0], .settings = &node->settings, .store = node->store},
        error);
    return node->location != NULL;
}

static void on_flow_closed(void *context, struct td_loop *loop, const struct td_flow *flow)
{
    const struct td_node *node = context;
    td_location_flow_closed(node->location, flow);
    td_flow_watches_tell_closed(node->flow_watches, loop, flow);
}

static uint32_t renew_flow(void *context, struct td_loop *loop, const struct td_packet *request, struct td_flow *flow)
{
    return td_location_find_connection(((const struct td_node *)context)->location, request, loop->wall, flow);
}

static bool create_containers(struct td_node *node, const struct td_node_options *options, struct td_error *error)
{
    for (unsigned i = 0; i < node->loops->count; i++) {
        td_loop_enter(node->loops->loop[i]);
        node->containers[i] = td_container_create(&(struct td_container_options){.network = node->networks[i],
                                                                                 .settings = &node->settings,
                                                                                 .keeper = node->keeper,
                                                                                 .siblings = node->containers,
                                                                                 .dispatcher = options->dispatcher,
                                                                                 .rate_limit = node->sip_rate_limit,
                                                                                 .flow_closed = on_flow_closed,
                                                                                 .renew_flow = renew_flow,
                                                                                 .context = node});
        if (!node->containers[i])
            return td_fail_memory(error);
        td_parking_begin(node->containers[i]);
    }
    return true;
}

struct td_node *td_node_create(const struct td_node_options *options, struct td_error *error)
{
    struct td_node *node = malloc(sizeof *node);
    if (!node) {
        td_fail_memory(error);
        return NULL;
    }
    *node = (struct td_node){
        .loops = options->loops, .networks = options->networks, .settings = options->settings, .store = options->store};
    /* The loops do not turn yet, so this thread may stand in for them. */
    struct td_loop *former = td_loop_enter(node->loops->loop[0]);
    bool is_complete = create_services(node, options, error) && create_containers(node, options, error);
    td_loop_enter(former);
    if (is_complete)
        return node;
    td_node_free(node);
    return NULL;
}

static void stop_parking(struct td_loop *loop, void *node)
{
    td_parking_end(((struct td_node *)node)->containers[loop->index]);
}

bool td_node_start(struct td_node *node, struct td_error *error)
{
    if (!td_registry_start(node->registry, error))
        return false;
    td_registry_run_errand(node->registry, node->loops->count, stop_parking, node);
    return true;
}

static void close_worker(struct td_loop *loop, void *context)
{
    const struct td_node *node = context;
    if (node->containers[loop->index])
        td_container_close(node->containers[loop->index]);
    if (node->channels)
        td_channels_close(node->channels, loop);
    if (loop->index == 0 && node->location)
        td_location_stop(node->location);
}

void td_node_close(struct td_node *node)
{
    td_registry_close(node->registry);
    td_executor_stop(node->executor);
    if (node->settings.cluster)
        td_location_stop_following(node->location);
    td_registry_run_errand(node->registry, node->loops->count, close_worker, node);
    td_store_flush(node->store);
}

/* The loops never turned, but timers have been set. */
static void close_unstarted(struct td_node *node)
{
    struct td_loop *former = td_loop_current();
    for (unsigned i = 0; i < node->loops->count; i++) {
        td_loop_enter(node->loops->loop[i]);
        close_worker(node->loops->loop[i], node);
    }
    td_loop_enter(former);
}

void td_node_free(struct td_node *node)
{
    if (!node)
        return;
    if (!node->registry || !node->registry->is_closed)
        close_unstarted(node);
    /* A write that was made while the containers closed still has its answer to bring. */
    td_store_flush(node->store);
    td_loops_drain(node->loops);
    for (unsigned i = 0; i < node->loops->count; i++)
        if (node->containers[i])
            td_container_free(node->containers[i]);
    if (node->flow_watches)
        td_flow_watches_free(node->flow_watches);
    td_loops_drain(node->loops);
    td_registry_free(node->registry);
    td_keeper_free(node->keeper);
    td_executor_free(node->executor);
    if (node->location)
        td_location_free(node->location);
    if (node->authenticator)
        td_authenticator_free(node->authenticator);
    td_channels_free(node->channels);
    td_logins_free(node->logins);
    if (node->users)
        td_users_free(node->users);
    td_identity_free(node->identity);
    free(node->sip_rate_limit);
    free(node->http_rate_limit);
    free(node);
}
