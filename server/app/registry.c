#include "app/concurrency.h"
#include "app/durability.h"
#include "app/following.h"
#include "app/inheritance.h"
#include "app/restoration.h"
#include "session/saving.h"

#include <stdlib.h>

struct td_registry *td_registry_create(struct td_node *node, const struct td_node_options *options)
{
    struct td_registry *registry = calloc(1, sizeof *registry);
    if (!registry)
        return NULL;
    registry->store = td_store_keeps(node->store) ? node->store : td_store_open_memory(TD_STORE_KEEPS);
    if (!registry->store) {
        free(registry);
        return NULL;
    }
    registry->node = node;
    registry->lua = options->lua;
    registry->allows_native_uploads = options->allows_native_uploads;
    registry->negotiator.configured = options->negotiator;
    registry->execution.configured = options->execution;
    registry->errands.turn_loops = options->turn_loops;
    registry->errands.turn_context = options->context;
    td_errands_init(&registry->errands, node->loops);
    registry->deployments.node = node;
    registry->deployments.errands = &registry->errands;
    td_list_init(&registry->deployments.all);
    td_list_init(&registry->changes);
    pthread_mutex_init(&registry->selector_mutex, NULL);
    td_following_begin(registry);
    return registry;
}

void td_registry_free(struct td_registry *registry)
{
    if (!registry)
        return;
    td_following_end(registry);
    td_errands_on_wake(&registry->errands, NULL, NULL);
    td_deployments_unload_unused(&registry->deployments);
    td_router_config_release(registry->router);
    if (registry->store != registry->node->store)
        td_store_close(registry->store);
    pthread_mutex_destroy(&registry->selector_mutex);
    td_errands_free(&registry->errands);
    free(registry);
}

struct td_entry *td_registry_find(const struct td_registry *registry, const char *name, struct td_error *error)
{
    const char *names[TD_APP_LIMIT + 1] = {0};
    for (size_t i = 0; i < registry->entry_count; i++) {
        names[i] = registry->entries[i]->history.name;
        if (name && strcmp(names[i], name) == 0)
            return registry->entries[i];
    }
    if (error) {
        td_fail_unknown(error, "app", td_slice_of(name), names);
        error->code = TD_NOT_FOUND;
    }
    return NULL;
}

void td_registry_insert(struct td_registry *registry, struct td_entry *entry)
{
    size_t place = registry->entry_count++;
    for (; place && strcmp(registry->entries[place - 1]->history.name, entry->history.name) > 0; place--)
        registry->entries[place] = registry->entries[place - 1];
    registry->entries[place] = entry;
}

void td_registry_remove(struct td_registry *registry, struct td_entry *entry)
{
    size_t kept = 0;
    for (size_t i = 0; i < registry->entry_count; i++)
        if (registry->entries[i] != entry)
            registry->entries[kept++] = registry->entries[i];
    registry->entry_count = kept;
    json_decref(entry->history.overrides);
    free(entry);
}

static struct td_router_app to_router_app(const struct td_deployment *deployment)
{
    td_app *app = deployment->app;
    return (struct td_router_app){&app->program, app->descriptor->priority, app->descriptor->match};
}

struct td_selector *td_registry_make_selector(const struct td_registry *registry, struct td_outlook outlook,
                                              struct td_error *error)
{
    struct td_router_app apps[TD_APP_LIMIT + 1];
    size_t count = 0;
    for (size_t i = 0; i < registry->entry_count; i++)
        if (registry->entries[i]->active && registry->entries[i]->active != outlook.leaving)
            apps[count++] = to_router_app(registry->entries[i]->active);
    if (outlook.coming)
        apps[count++] = to_router_app(outlook.coming);
    struct td_selector *selector = td_router_create(apps, count, outlook.router);
    if (!selector)
        td_fail_memory(error);
    return selector;
}

static void replace_selector(struct td_registry *registry, struct td_selector *selector)
{
    struct td_selector *former = registry->selector;
    pthread_mutex_lock(&registry->selector_mutex);
    registry->selector = selector;
    pthread_mutex_unlock(&registry->selector_mutex);
    td_selector_release(former);
}

static void hand_over_selector(struct td_loop *loop, void *context)
{
    const struct td_registry *registry = context;
    td_ref_retain(&registry->selector->ref);
    td_container_set_selector(registry->node->containers[loop->index], registry->selector);
}

void td_registry_publish(struct td_registry *registry, struct td_selector *selector)
{
    replace_selector(registry, selector);
    td_errands_send(&registry->errands, registry->node->loops->count, hand_over_selector, registry);
}

td_app *td_registry_hold(struct td_registry *registry, const char *name)
{
    pthread_mutex_lock(&registry->selector_mutex);
    const struct td_selector *selector = registry->selector;
    struct td_program *program = selector ? selector->operations->find(selector, td_slice_of(name)) : NULL;
    td_app *app = program ? td_app_of(td_program_retain(program)) : NULL;
    pthread_mutex_unlock(&registry->selector_mutex);
    return app;
}

void td_registry_let_go(td_app *app)
{
    if (app)
        td_program_release(&app->program);
}

static struct td_change *enqueue(struct td_registry *registry, const struct td_change_request *request,
                                 struct td_error *error)
{
    if (registry->is_closed || registry->change_count >= TD_CHANGE_QUEUE_LIMIT) {
        td_fail(error, TD_UNAVAILABLE,
                registry->is_closed ? "the server is stopping" : "too many changes are waiting; try again later");
        return NULL;
    }
    struct td_change *change = td_change_create(registry, request);
    if (!change) {
        td_fail_memory(error);
        return NULL;
    }
    td_list_append(&registry->changes, &change->link);
    registry->change_count++;
    td_errands_ask_for_turn(&registry->errands);
    return change;
}

bool td_registry_submit(struct td_registry *registry, const struct td_change_request *request, td_change_callback *done,
                        void *context, struct td_error *error)
{
    struct td_change *change = enqueue(registry, request, error);
    if (!change)
        return false;
    change->done = done;
    change->context = context;
    return true;
}

static void complete(struct td_registry *registry, struct td_change *change)
{
    td_list_remove(&change->link);
    registry->change_count--;
    if (!change->error.code && !change->report)
        td_fail(&change->error, TD_NO_MEMORY, "the change was made, but there is no memory for its report");
    change->done(change->context, change->error.code ? &change->error : NULL, change->report);
    td_change_free(change);
}

/* The changes that this brings come first. One that needs no store can do without them. */
static void catch_up_for(struct td_change *change)
{
    struct td_error error;
    change->has_caught_up = true;
    if (td_following_catch_up(change->registry, &error) || change->request.dry_run)
        return;
    change->error = error;
    change->next = NULL;
}

static void take_step(struct td_registry *registry, struct td_change *change)
{
    if (!change->has_caught_up && !change->is_following && !change->is_restoring && !registry->is_closed) {
        catch_up_for(change);
        return;
    }
    void (*step)(struct td_change *) = change->next;
    change->next = NULL;
    if (registry->is_closed && !change->has_begun && step)
        td_fail(&change->error, TD_UNAVAILABLE, "the server is stopping");
    else if (step)
        step(change);
    else if (!change->is_outdated || !td_following_retry(change))
        complete(registry, change);
}

void td_registry_turn(struct td_registry *registry)
{
    if (registry->is_turning)
        return;
    registry->is_turning = true;
    td_errands_begin_turn(&registry->errands);
    /* An errand may be reading the list of versions, so that changes only between errands. */
    while (td_errands_are_over(&registry->errands)) {
        td_deployments_unload_unused(&registry->deployments);
        if (td_list_is_empty(&registry->changes) && registry->following.is_behind && registry->selector &&
            !registry->is_closed)
            td_following_catch_up(registry, NULL);
        if (td_list_is_empty(&registry->changes))
            break;
        take_step(registry, TD_OWNER(registry->changes.next, struct td_change, link));
    }
    if (td_list_is_empty(&registry->changes) && td_errands_are_over(&registry->errands) &&
        registry->following.is_complete && !registry->following.is_behind)
        td_inheritance_turn(registry->inheritance);
    registry->is_turning = false;
}

void td_registry_drain(struct td_registry *registry)
{
    td_inheritance_renounce(registry->inheritance);
}

void td_registry_on_wake(struct td_registry *registry, void (*wake)(void *context), void *context)
{
    td_errands_on_wake(&registry->errands, wake, context);
}

static void turn_until_idle(struct td_registry *registry)
{
    td_registry_turn(registry);
    while (!td_list_is_empty(&registry->changes) || !td_errands_are_over(&registry->errands)) {
        td_errands_wait(&registry->errands);
        td_registry_turn(registry);
    }
}

void td_registry_run_errand(struct td_registry *registry, unsigned count, td_errand_job *job, void *context)
{
    td_errands_send(&registry->errands, count, job, context);
    turn_until_idle(registry);
}

struct outcome {
    json_t *report;
    struct td_error *error;
};

static void note_outcome(void *context, const struct td_error *error, json_t *report)
{
    struct outcome *outcome = context;
    outcome->report = json_incref(report);
    if (error && outcome->error)
        *outcome->error = *error;
}

json_t *td_registry_apply(struct td_registry *registry, const struct td_change_request *request, struct td_error *error)
{
    struct outcome outcome = {.error = error};
    if (td_registry_submit(registry, request, note_outcome, &outcome, error))
        turn_until_idle(registry);
    return outcome.report;
}

static bool restore_router(struct td_registry *registry, struct td_error *error)
{
    struct td_buffer text = {0};
    struct td_error cause = {0};
    if (td_store_get(registry->store, TD_SETTINGS_COLLECTION, TD_S("router"), &text, &cause))
        registry->router = td_router_config_read(td_buffer_slice(&text), TD_ROUTER_ANY_FORMAT, NULL, &cause);
    td_buffer_free(&text);
    /* Routing by default instead could send calls past an app that is there to stop them. */
    return registry->router || cause.code == TD_NOT_FOUND ||
           td_fail(error, cause.code, "the stored configuration of the router cannot be read: %s", cause.message);
}

static bool restore_entry(void *context, const struct td_history *history, struct td_error *error)
{
    struct td_registry *registry = context;
    struct td_entry *entry = registry->entry_count < TD_APP_LIMIT ? calloc(1, sizeof *entry) : NULL;
    if (!entry) {
        json_decref(history->overrides);
        return td_fail(error, TD_NO_MEMORY, "there is no room for the stored app \"%s\"", history->name);
    }
    entry->history = *history;
    td_registry_insert(registry, entry);
    return true;
}

static void log_failure(const struct td_registry *registry, const struct td_entry *entry)
{
    const struct td_error *failure = &entry->failure;
    td_log_about(registry->node->loops->log, (struct td_log_entry){.level = TD_LOG_ERROR, .app = entry->history.name},
                 "the stored app is kept, but does not run: %s%s%.0u%s%s", failure->file, failure->line ? ":" : "",
                 failure->line, failure->file[0] ? ": " : "", failure->message);
}

static void restore_app(struct td_registry *registry, struct td_entry *entry)
{
    struct td_error *failure = &entry->failure;
    struct outcome outcome = {.error = failure};
    struct td_change_request request = {
        .kind = TD_ROLLBACK, .name = entry->history.name, .revision = entry->history.active};
    struct td_change *change = enqueue(registry, &request, failure);
    if (change) {
        change->is_restoring = true;
        change->done = note_outcome;
        change->context = &outcome;
        turn_until_idle(registry);
        json_decref(outcome.report);
    }
    if (!entry->active)
        log_failure(registry, entry);
}

static void start_restored(struct td_loop *loop, void *context)
{
    struct td_entry *entry = context;
    td_deployment_start(entry->active, loop, &entry->failure);
}

static void end_restored(struct td_loop *loop, void *context)
{
    struct td_deployment *deployment = context;
    td_container_end_app(deployment->set->node->containers[loop->index], td_deployment_scope(deployment));
    if (loop->index == 0) {
        td_deployment_abandon(deployment);
        td_scope_close(td_deployment_scope(deployment), TD_SCOPE_FORCE);
    }
}

/* Its `start` has waited until its objects and sessions are back. If that fails, they stay in the store. */
static void start_durable(struct td_registry *registry, struct td_entry *entry)
{
    if (!entry->active || !entry->active->app->program.is_durable)
        return;
    td_registry_run_errand(registry, 1, start_restored, entry);
    if (!entry->failure.code)
        return;
    td_scope_stop_keeping(td_deployment_scope(entry->active));
    atomic_store(&entry->active->app->is_abandoned, true);
    td_registry_run_errand(registry, registry->node->loops->count, end_restored, entry->active);
    td_deployment_release(entry->active);
    entry->active = NULL;
    log_failure(registry, entry);
}

bool td_registry_start(struct td_registry *registry, struct td_error *error)
{
    if (!restore_router(registry, error) ||
        !td_history_scan(registry->store, registry->node->loops->log, restore_entry, registry, error) ||
        !td_concurrency_restore(registry, error))
        return false;
    /* The workers get all apps at once, so that no request meets half of a chain. */
    for (size_t i = 0; i < registry->entry_count; i++)
        restore_app(registry, registry->entries[i]);
    struct td_restoration *restoration = td_restoration_begin(registry, &(struct td_restoration_options){0}, error);
    if (!restoration)
        return false;
    for (size_t i = 0; i < registry->entry_count; i++)
        start_durable(registry, registry->entries[i]);
    struct td_selector *selector =
        td_registry_make_selector(registry, (struct td_outlook){.router = registry->router}, error);
    if (selector)
        td_registry_publish(registry, selector);
    turn_until_idle(registry);
    td_restoration_finish(restoration);
    td_durability_sweep(registry);
    return selector &&
           (!registry->following.cluster || (registry->inheritance = td_inheritance_create(registry, error)));
}

static void stop_apps(struct td_loop *loop, void *context)
{
    const struct td_registry *registry = context;
    for (size_t i = 0; i < registry->entry_count; i++)
        if (registry->entries[i]->active)
            td_deployment_stop(registry->entries[i]->active, loop);
}

static void keeper_closed(void *errands)
{
    td_errands_finish(errands);
}

/* What ends from here on ends only in this process. */
static void close_keeper(struct td_loop *loop, void *context)
{
    (void)loop;
    struct td_registry *registry = context;
    td_errands_prolong(&registry->errands);
    td_keeper_close(registry->node->keeper, keeper_closed, &registry->errands);
}

void td_registry_close(struct td_registry *registry)
{
    registry->is_closed = true;
    td_inheritance_free(registry->inheritance);
    registry->inheritance = NULL;
    turn_until_idle(registry);
    td_registry_run_errand(registry, 1, stop_apps, registry);
    if (registry->node->keeper)
        td_registry_run_errand(registry, 1, close_keeper, registry);
    TD_LIST_EACH (link, &registry->deployments.all)
        td_scope_close(td_deployment_scope(TD_OWNER(link, struct td_deployment, link)), TD_SCOPE_ABANDON);
    while (registry->entry_count) {
        td_deployment_release(registry->entries[0]->active);
        td_registry_remove(registry, registry->entries[0]);
    }
    replace_selector(registry, NULL);
}
