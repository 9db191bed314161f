#include "app/change.h"

#include "app/concurrency.h"
#include "app/durability.h"
#include "app/following.h"

#include <stdlib.h>

static bool is_about_router(const struct td_change *change)
{
    return change->request.kind == TD_SET_ROUTER || change->request.kind == TD_SET_ROUTER_PROPERTIES;
}

static void send_errand(struct td_change *change, unsigned count, td_errand_job *job, void (*next)(struct td_change *))
{
    change->next = next;
    td_errands_send(&change->registry->errands, count, job, change);
}

static void log_success(const struct td_change *change)
{
    struct td_log *log = change->registry->node->loops->log;
    struct td_log_entry about = {.level = TD_LOG_INFO, .app = change->history.name};
    if (is_about_router(change))
        td_log(log, TD_LOG_INFO, "the router has a new configuration");
    else if (change->request.kind == TD_UNDEPLOY)
        td_log_about(log, about, "undeployed%s", change->request.force ? " by force" : "");
    else
        td_log_about(log, about, "revision %u is active%s", change->history.active,
                     change->request.kind == TD_SET_PARAMS ? ", with new parameters" : "");
}

static void conclude(struct td_change *change)
{
    struct td_registry *registry = change->registry;
    if (is_about_router(change))
        change->report = td_report_routing_change(td_router_config_to_json(registry->router), registry->selector);
    else if (change->request.kind == TD_UNDEPLOY)
        change->report = td_report_routing_change(json_pack("{s:s}", "name", change->request.name), registry->selector);
    else
        change->report = td_report_app_change(td_entry_describe(registry, change->entry), change->entry->active->app,
                                              change->is_new);
    log_success(change);
}

static bool has_name(const struct td_deployment *deployment, const char *name)
{
    return strcmp(deployment->app->program.name, name) == 0;
}

/* Force also reaches the calls that an earlier undeploy of this name has left to finish. */
static void end_calls(struct td_loop *loop, void *context)
{
    const struct td_change *change = context;
    const struct td_scope *ended = NULL;
    TD_LIST_EACH (link, &change->registry->deployments.all) {
        const struct td_deployment *deployment = TD_OWNER(link, struct td_deployment, link);
        struct td_scope *scope = td_deployment_scope(deployment);
        if (scope == ended || !has_name(deployment, change->request.name))
            continue;
        td_container_end_app(change->registry->node->containers[loop->index], scope);
        if (loop->index == 0)
            td_scope_close(scope, TD_SCOPE_FORCE);
        ended = scope;
    }
}

static void close_app(struct td_change *change)
{
    if (change->request.force) {
        send_errand(change, change->registry->node->loops->count, end_calls, conclude);
        return;
    }
    if (change->leaving)
        td_scope_close(td_deployment_scope(change->leaving), TD_SCOPE_DRAIN);
    change->next = conclude;
}

static void stop_leaving(struct td_loop *loop, void *context)
{
    const struct td_change *change = context;
    td_deployment_stop(change->leaving, loop);
}

static void retire(struct td_change *change)
{
    change->next = change->request.kind == TD_UNDEPLOY ? close_app : conclude;
    if (change->leaving)
        send_errand(change, 1, stop_leaving, change->next);
}

static void abandon_coming(struct td_loop *loop, void *context)
{
    (void)loop;
    const struct td_change *change = context;
    td_deployment_abandon(change->coming);
    if (!change->entry->active)
        td_scope_close(td_deployment_scope(change->coming), TD_SCOPE_FORCE);
}

static void finish(struct td_change *change)
{
    (void)change;
}

static void abandon(struct td_change *change)
{
    td_durability_abandon(change);
    send_errand(change, 1, abandon_coming, finish);
}

static void stop_coming(struct td_loop *loop, void *context)
{
    const struct td_change *change = context;
    td_deployment_stop(change->coming, loop);
}

static void install_version(struct td_change *change)
{
    struct td_entry *entry = change->entry;
    change->leaving = entry->active;
    json_decref(entry->history.overrides);
    *entry = (struct td_entry){.history = change->history, .active = change->coming};
    change->history.overrides = NULL;
    change->coming = NULL;
    if (change->is_new)
        td_registry_insert(change->registry, entry);
    change->owns_entry = false;
    td_deployment_activate(entry->active);
    td_concurrency_apply(change->registry, entry);
}

/* The change is on disk, so nothing here may fail. */
static void install(struct td_change *change)
{
    struct td_registry *registry = change->registry;
    if (is_about_router(change)) {
        td_router_config_release(registry->router);
        registry->router = td_router_config_retain(change->router);
    } else if (change->coming) {
        install_version(change);
    } else if (change->entry) {
        change->leaving = change->entry->active;
        td_registry_remove(registry, change->entry);
        change->entry = NULL;
    }
}

static struct td_selector *make_selector(struct td_change *change)
{
    struct td_outlook outlook = {.leaving = change->entry ? change->entry->active : NULL,
                                 .coming = change->coming,
                                 .router = is_about_router(change) ? change->router : change->registry->router};
    return td_registry_make_selector(change->registry, outlook, &change->error);
}

static void commit(struct td_change *change)
{
    if (change->error.code) {
        abandon(change);
        return;
    }
    if (change->is_restoring) {
        install(change);
        change->next = conclude;
        return;
    }
    struct td_selector *selector = make_selector(change);
    if (selector && td_following_commit(change)) {
        install(change);
        td_durability_install(change);
        change->next = retire;
        td_registry_publish(change->registry, selector);
        return;
    }
    td_selector_release(selector);
    if (change->coming)
        send_errand(change, 1, stop_coming, abandon);
}

static void start_coming(struct td_loop *loop, void *context)
{
    struct td_change *change = context;
    td_deployment_start(change->coming, loop, &change->error);
}

static void prepare(struct td_change *change)
{
    struct td_error error = {0};
    if (!td_change_prepare(change, &error))
        change->error = error;
    else if (!change->report && !td_durability_prepare(change, &change->error))
        change->next = change->coming ? abandon : NULL;
    else if (change->coming && !(change->is_restoring && change->coming->app->program.is_durable))
        send_errand(change, 1, start_coming, commit);
    else if (!change->report)
        change->next = commit;
}

/* Only a worker has the time and randomness, which on the simulator must be the simulator's. */
static void read_clock(struct td_loop *loop, void *context)
{
    struct td_change *change = context;
    change->wall = loop->wall;
    change->seed = td_loop_random(loop);
}

static void begin(struct td_change *change)
{
    change->has_begun = true;
    if (change->request.kind == TD_SET_NEGOTIATOR || change->request.kind == TD_SET_EXECUTION)
        td_concurrency_change(change);
    else
        send_errand(change, 1, read_clock, prepare);
}

struct td_change *td_change_create(struct td_registry *registry, const struct td_change_request *request)
{
    struct td_change *change = malloc(sizeof *change);
    if (!change)
        return NULL;
    *change = (struct td_change){.registry = registry, .request = *request, .next = begin};
    struct td_change_request *copy = &change->request;
    copy->name = request->name ? td_arena_copy(&change->arena, td_slice_of(request->name)) : NULL;
    copy->path = td_arena_copy(&change->arena, td_slice_of(request->path));
    copy->body.data = td_arena_copy(&change->arena, request->body);
    copy->expected = request->expected ? json_deep_copy(request->expected) : NULL;
    if (copy->path && copy->body.data && (copy->name || !request->name) && (copy->expected || !request->expected))
        return change;
    td_change_free(change);
    return NULL;
}

void td_change_free(struct td_change *change)
{
    td_deployment_release(change->coming);
    td_deployment_release(change->leaving);
    td_router_config_release(change->router);
    if (change->owns_entry)
        free(change->entry);
    td_batch_free(&change->batch);
    json_decref(change->history.overrides);
    json_decref(change->followed_history.overrides);
    json_decref(change->report);
    json_decref((json_t *)change->request.expected);
    td_arena_free(&change->arena);
    free(change);
}
