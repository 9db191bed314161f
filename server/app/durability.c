#include "app/durability.h"

#include "app/node.h"
#include "app/report.h"
#include "app/restoration.h"
#include "base/log.h"
#include "session/saving.h"
#include "store/backend.h"
#include "store/record.h"

#include <stdio.h>

/* From an app's name to its generation, unless that is 0. */
#define GENERATIONS "app_generations"

static bool decode_generation(td_slice record, unsigned *generation)
{
    struct td_record_reader reader = {.rest = record};
    *generation = (unsigned)td_record_read_number(&reader, INT32_MAX);
    return td_record_is_finished(&reader);
}

static bool read_generation(struct td_store *store, const char *app, unsigned *generation, struct td_error *error)
{
    struct td_buffer record = {0};
    struct td_error cause = {.message = "it is damaged"};
    *generation = 0;
    bool is_known = td_store_get(store, GENERATIONS, td_slice_of(app), &record, &cause)
                        ? decode_generation(td_buffer_slice(&record), generation)
                        : cause.code == TD_NOT_FOUND;
    td_buffer_free(&record);
    return is_known ||
           td_fail(error, TD_UNAVAILABLE, "the store's record \"%s\" in \"" GENERATIONS "\" cannot be read: %s", app,
                   cause.message);
}

static bool is_durable(const struct td_deployment *deployment)
{
    return deployment && deployment->app->program.is_durable;
}

/* Of an app that is stored and does not run, nobody knows whether it was durable. */
static bool ends_generation(const struct td_change *change)
{
    return change->entry && !change->is_new && !change->is_restoring && !is_durable(change->coming) &&
           (!change->entry->active || is_durable(change->entry->active));
}

bool td_durability_prepare(struct td_change *change, struct td_error *error)
{
    struct td_node *node = change->registry->node;
    const char *name = change->history.name;
    change->ends_generation = node->keeper && ends_generation(change);
    if (!change->ends_generation && !(node->keeper && is_durable(change->coming)))
        return true;
    if (!read_generation(node->store, name, &change->generation, error))
        return false;
    if (change->ends_generation && change->coming && change->entry->active)
        td_warn(change->coming->app->descriptor->warnings, NULL, 0,
                "the app was durable and this version is not, so its sessions and objects will not outlive a restart");
    if (change->ends_generation) {
        char space[16];
        struct td_buffer record = TD_BUFFER_ON(space);
        td_record_add_number(&record, change->generation + 1);
        td_batch_put(&change->batch, GENERATIONS, td_slice_of(name), td_buffer_slice(&record));
    }
    if (change->ends_generation || change->entry->active)
        return true;
    td_scope_start_keeping(td_deployment_scope(change->coming), node->keeper, name, change->generation);
    if (change->is_restoring)
        return true;
    change->restoration =
        td_restoration_begin(change->registry, &(struct td_restoration_options){.only = change->coming}, error);
    return change->restoration != NULL;
}

struct purge {
    struct td_batch batch;
    char collection[TD_COLLECTION_SIZE];
};

static bool delete_record(void *context, td_slice key, td_slice value, struct td_error *error)
{
    (void)value;
    (void)error;
    struct purge *purge = context;
    if (purge->batch.writes.length < TD_BATCH_SIZE_LIMIT / 2)
        td_batch_delete(&purge->batch, purge->collection, key);
    return true;
}

/* In small units, between which the keeper can end a commit. */
static void queue_in_units(struct td_keeper *keeper, const struct td_batch *deletions)
{
    enum { WRITES_PER_UNIT = 256 };
    for (struct td_record_reader reader = {.rest = td_buffer_slice(&deletions->writes)}; reader.rest.length;) {
        const char *start = reader.rest.data;
        for (unsigned i = 0; i < WRITES_PER_UNIT && reader.rest.length; i++)
            td_batch_next(&reader, &(struct td_write){0});
        td_buffer_add(&td_keeper_begin(keeper)->writes, td_slice_between(start, reader.rest.data));
        td_keeper_end(keeper);
    }
}

/* The deletions queue behind the last writes of the generation. Any of those that the scan has missed goes at the next
 * start. */
static void purge_generation(struct td_node *node, const char *app, unsigned generation)
{
    struct purge purge = {0};
    struct td_error error;
    bool is_read = true;
    for (enum td_shelf shelf = 0; shelf < TD_SHELF_COUNT && is_read; shelf++) {
        td_shelf_print_name(shelf, (struct td_shelf_owner){app, generation, td_keeper_estate(node->keeper)},
                            purge.collection);
        is_read = td_store_scan(node->store, purge.collection, delete_record, &purge, &error);
    }
    if (!is_read)
        td_log_about(node->loops->log, (struct td_log_entry){.level = TD_LOG_WARNING, .app = app},
                     "its former records stay in the store for now: %s", error.message);
    if (!purge.batch.writes.failed)
        queue_in_units(node->keeper, &purge.batch);
    td_batch_free(&purge.batch);
}

static void save_scope(struct td_loop *loop, void *scope)
{
    td_save_scope(scope, loop);
}

void td_durability_install(struct td_change *change)
{
    struct td_node *node = change->registry->node;
    struct td_deployment *active = change->entry ? change->entry->active : NULL;
    struct td_scope *scope = change->leaving ? td_deployment_scope(change->leaving) : NULL;
    if (scope && !is_durable(active))
        td_scope_stop_keeping(scope);
    /* A node that follows another's change has read the generation after it. */
    if (change->ends_generation && (scope || !change->is_following))
        purge_generation(node, change->history.name, scope ? td_scope_generation(scope) : change->generation);
    if (scope && td_scope_keeper(scope) && td_scope_generation(scope) != change->generation)
        td_scope_start_keeping(scope, node->keeper, change->history.name, change->generation);
    if (scope && node->keeper && is_durable(active) && !td_scope_keeper(scope)) {
        td_scope_start_keeping(scope, node->keeper, change->history.name, change->generation);
        td_errands_run(&change->registry->errands, node->loops->count, save_scope, scope);
    }
    td_restoration_finish(change->restoration);
    change->restoration = NULL;
}

void td_durability_abandon(struct td_change *change)
{
    if (change->coming && !change->entry->active) {
        td_scope_stop_keeping(td_deployment_scope(change->coming));
        atomic_store(&change->coming->app->is_abandoned, true);
    }
    td_restoration_finish(change->restoration);
    change->restoration = NULL;
}

static bool note_generation(void *list, td_slice app, td_slice record, struct td_error *error)
{
    (void)error;
    unsigned generation;
    if (decode_generation(record, &generation) && generation && app.length <= TD_APP_NAME_LIMIT) {
        td_record_add_bytes(list, app);
        td_record_add_number(list, generation);
    }
    return true;
}

void td_durability_sweep(struct td_registry *registry)
{
    struct td_node *node = registry->node;
    struct td_buffer list = {0};
    struct td_error error;
    if (node->keeper && !td_store_scan(node->store, GENERATIONS, note_generation, &list, &error))
        td_log(node->loops->log, TD_LOG_WARNING, "former apps' records stay in the store for now: %s", error.message);
    for (struct td_record_reader reader = {.rest = td_buffer_slice(&list)}; reader.rest.length && !list.failed;) {
        char app[TD_APP_NAME_LIMIT + 1];
        td_slice name = td_record_read_bytes(&reader);
        snprintf(app, sizeof app, "%.*s", TD_SLICE_ARGS(name));
        purge_generation(node, app, (unsigned)td_record_read_number(&reader, INT32_MAX) - 1);
    }
    td_buffer_free(&list);
}

static td_app *read_revision(struct td_registry *registry, struct td_history history, unsigned revision,
                             struct td_error *error)
{
    struct td_bundle bundle = {0};
    td_app *app = NULL;
    history.active = revision;
    if (td_history_read_files(&history, registry->store, &bundle, error))
        app = td_app_create(&bundle, &(struct td_app_options){.name = history.name}, error);
    td_bundle_free(&bundle);
    return app;
}

/* A record is not written again just because a later version has adopted its session. */
static unsigned follow_adoptions(struct td_registry *registry, const struct td_history *history, unsigned revision)
{
    unsigned heir = revision;
    for (unsigned i = 0; i < history->count; i++) {
        unsigned later = history->revisions[i].number;
        td_app *app =
            later > revision && later < history->active ? read_revision(registry, *history, later, NULL) : NULL;
        heir = app && app->descriptor->adopts ? later : heir;
        td_app_free(app);
    }
    return heir;
}

static struct td_deployment *find_loaded(struct td_registry *registry, const struct td_deployment *active,
                                         unsigned revision)
{
    TD_LIST_EACH (link, &registry->deployments.all) {
        struct td_deployment *each = TD_OWNER(link, struct td_deployment, link);
        if (each->revision == revision && td_deployment_scope(each) == td_deployment_scope(active) &&
            !each->app->is_abandoned && td_ref_retain_unless_dead(&each->app->program.ref))
            return each;
    }
    return NULL;
}

static struct td_deployment *load_revision(struct td_registry *registry, const struct td_entry *entry,
                                           unsigned revision, struct td_error *error)
{
    const struct td_revision *stored = td_history_find(&entry->history, revision);
    td_app *app = stored ? read_revision(registry, entry->history, revision, error) : NULL;
    const struct td_load *code = &entry->active->app->code;
    if (!app ||
        !td_app_load(app,
                     &(struct td_load_options){.lua = registry->lua,
                                               .may_be_native = registry->allows_native_uploads || stored->is_trusted,
                                               .overrides = entry->history.overrides,
                                               .worker_count = code->worker_count,
                                               .wall = code->wall,
                                               .seed = code->seed + revision,
                                               .log = code->log},
                     error)) {
        td_app_free(app);
        return NULL;
    }
    struct td_deployment *deployment = td_deployment_create(&registry->deployments, app, entry->active);
    if (deployment)
        deployment->revision = app->program.revision = revision;
    else
        td_fail_memory(error);
    return deployment;
}

struct td_deployment *td_durability_load_former(struct td_registry *registry, const struct td_deployment *active,
                                                unsigned revision)
{
    const struct td_entry *entry = td_registry_find(registry, active->app->program.name, NULL);
    if (active->app->descriptor->adopts)
        return NULL;
    revision = follow_adoptions(registry, &entry->history, revision);
    struct td_error error = {.message = "it is no longer stored"};
    struct td_deployment *former = find_loaded(registry, active, revision);
    if (!former)
        former = load_revision(registry, entry, revision, &error);
    if (!former)
        td_log_about(registry->node->loops->log,
                     (struct td_log_entry){.level = TD_LOG_WARNING, .app = entry->history.name},
                     "the sessions of revision %u go on in revision %u: %s", revision, active->revision, error.message);
    return former;
}
