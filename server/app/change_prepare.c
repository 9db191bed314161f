/* The first step of each kind of change: all that can be refused is refused here, before anything runs or is written.
 */
#include "app/change.h"

#include <stdio.h>
#include <stdlib.h>

enum { PARAMS_SIZE_LIMIT = 1 << 20 };

static bool set_report(struct td_change *change, json_t *report, struct td_error *error)
{
    change->report = report;
    return report || td_fail_memory(error);
}

/* The change works on a copy of the history, which replaces the entry's at the commit. */
static bool take_entry(struct td_change *change, const char *name, struct td_error *error)
{
    change->entry = td_registry_find(change->registry, name, error);
    if (!change->entry)
        return false;
    change->history = change->entry->history;
    if (change->followed) {
        change->history = *change->followed;
        change->history.negotiator = change->entry->history.negotiator;
    }
    json_incref(change->history.overrides);
    return true;
}

static size_t count_in_memory(const struct td_registry *registry, const char *name)
{
    size_t count = 0;
    TD_LIST_EACH (link, &registry->deployments.all)
        count += strcmp(TD_OWNER(link, struct td_deployment, link)->app->program.name, name) == 0;
    return count;
}

/* Loads the app as the history's active revision, and takes it over. */
static bool load(struct td_change *change, td_app *app, struct td_error *error)
{
    struct td_registry *registry = change->registry;
    const struct td_history *history = &change->history;
    struct td_load_options options = {.lua = registry->lua,
                                      .may_be_native = registry->allows_native_uploads ||
                                                       td_history_find(history, history->active)->is_trusted,
                                      .overrides = history->overrides,
                                      .worker_count = registry->node->loops->count,
                                      .wall = change->wall,
                                      .seed = change->seed,
                                      .log = registry->node->loops->log};
    bool is_loaded = count_in_memory(registry, history->name) < TD_APP_LOADED_LIMIT
                         ? td_app_load(app, &options, error)
                         : td_fail(error, TD_CONFLICT, "%d versions of the app still have sessions, which is the limit",
                                   TD_APP_LOADED_LIMIT);
    if (!is_loaded || change->request.dry_run) {
        bool is_reported =
            is_loaded && set_report(change, td_report_app_change(td_app_describe(app), app, change->is_new), error);
        td_app_free(app);
        return is_reported;
    }
    change->coming = td_deployment_create(&registry->deployments, app, change->entry->active);
    if (!change->coming)
        return td_fail_memory(error);
    change->coming->revision = app->program.revision = history->active;
    td_history_save(history, &change->batch);
    return true;
}

static td_app *read_new_app(const struct td_change_request *request, struct td_error *error)
{
    struct td_bundle bundle = {0};
    struct td_buffer fallback_name = {0};
    bool was_read;
    if (request->kind == TD_DEPLOY_ARCHIVE)
        was_read = td_bundle_read_archive(&bundle, request->body, error);
    else if (request->kind == TD_DEPLOY_LUA)
        was_read = td_bundle_read_lua(&bundle, TD_DEFAULT_MAIN, request->body, error);
    else
        was_read =
            td_bundle_read_path(&bundle, request->path, error) && td_name_of_path(request->path, &fallback_name, error);
    td_app *app =
        was_read ? td_app_create(&bundle, &(struct td_app_options){request->name, fallback_name.data}, error) : NULL;
    td_bundle_free(&bundle);
    td_buffer_free(&fallback_name);
    return app;
}

static bool make_entry(struct td_change *change, const char *name, struct td_error *error)
{
    snprintf(change->history.name, sizeof change->history.name, "%s", name);
    change->entry = calloc(1, sizeof *change->entry);
    change->is_new = change->owns_entry = true;
    if (!change->entry)
        return td_fail_memory(error);
    return change->registry->entry_count < TD_APP_LIMIT ||
           td_fail(error, TD_CONFLICT, "the server has %d apps, which is the limit", TD_APP_LIMIT);
}

/* A server that is started with the same command line again and again must not push its history out. */
static bool is_deployed_already(const struct td_change *change, const struct td_revision *revision)
{
    if (!change->request.from_command_line || !change->entry->active)
        return false;
    const struct td_revision *active = td_history_find(&change->history, change->history.active);
    return active->is_trusted && strcmp(active->digest, revision->digest) == 0;
}

static bool add_revision(struct td_change *change, const td_app *app, struct td_error *error)
{
    struct td_revision revision = {.deployed = change->wall, .is_trusted = change->request.from_command_line};
    snprintf(revision.label, sizeof revision.label, "%s", app->descriptor->version ? app->descriptor->version : "");
    if (!take_entry(change, app->program.name, NULL) && !make_entry(change, app->program.name, error))
        return false;

    struct td_buffer archive = {0};
    bool succeeded = td_bundle_pack(&app->bundle, &archive, error) &&
                     td_revision_digest(&revision, td_buffer_slice(&archive), error);
    if (succeeded && is_deployed_already(change, &revision))
        succeeded = set_report(
            change, td_report_app_change(td_entry_describe(change->registry, change->entry), app, false), error);
    else if (succeeded)
        td_history_add(&change->history, revision, td_buffer_slice(&archive), &change->batch);
    td_buffer_free(&archive);
    return succeeded;
}

static bool prepare_deploy(struct td_change *change, struct td_error *error)
{
    td_app *app = read_new_app(&change->request, error);
    if (app && add_revision(change, app, error) && !change->report)
        return load(change, app, error);
    td_app_free(app);
    return change->report != NULL;
}

static td_app *read_stored_app(const struct td_change *change, struct td_error *error)
{
    struct td_bundle bundle = {0};
    td_app *app = NULL;
    if (td_history_read_files(&change->history, change->registry->store, &bundle, error))
        app = td_app_create(&bundle, &(struct td_app_options){.name = change->history.name}, error);
    td_bundle_free(&bundle);
    return app;
}

static bool prepare_rollback(struct td_change *change, struct td_error *error)
{
    struct td_history *history = &change->history;
    if (!take_entry(change, change->request.name, error))
        return false;
    unsigned number =
        change->request.revision ? change->request.revision : td_history_find(history, history->active)->replaced;
    if (!number)
        return td_fail(error, TD_CONFLICT, "\"%s\" has no earlier revision to go back to", history->name);
    if (!td_history_find(history, number))
        return td_fail(error, TD_NOT_FOUND, "\"%s\" has no revision %u; up to %d are kept", history->name, number,
                       TD_APP_HISTORY_LIMIT);
    history->active = number;
    td_app *app = read_stored_app(change, error);
    return app && load(change, app, error);
}

bool td_change_check_expected(const struct td_change *change, json_t *current, struct td_error *error)
{
    bool is_as_expected = !change->request.expected || json_equal(change->request.expected, current);
    json_decref(current);
    return is_as_expected || td_fail(error, TD_CONFLICT, "the setting has been changed since it was read");
}

static bool check_overrides(const struct td_json_file *file, const td_app *app, struct td_error *error)
{
    if (!json_is_object(file->root))
        return td_fail(error, TD_INVALID, "the parameters must be an object, not %s", td_json_type_name(file->root));
    const char *name;
    json_t *value;
    json_object_foreach (file->root, name, value)
        if (!td_check_param(app->descriptor, name, value, error))
            return td_json_locate(file, file->root, name, error);
    return true;
}

static bool prepare_params(struct td_change *change, struct td_error *error)
{
    const struct td_change_request *request = &change->request;
    struct td_json_file file;
    if (request->body.length > PARAMS_SIZE_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "the parameters are larger than the limit of %d bytes", PARAMS_SIZE_LIMIT);
    if (!take_entry(change, request->name, error) ||
        !td_change_check_expected(change, td_registry_params(change->registry, request->name, NULL), error) ||
        !td_json_read(&file, NULL, request->body, error))
        return false;
    td_app *app = read_stored_app(change, error);
    bool is_valid = app && check_overrides(&file, app, error);
    json_decref(change->history.overrides);
    change->history.overrides = json_incref(file.root);
    td_json_free(&file);
    if (is_valid)
        return load(change, app, error);
    td_app_free(app);
    return false;
}

static bool prepare_undeploy(struct td_change *change, struct td_error *error)
{
    const struct td_change_request *request = &change->request;
    struct td_error absence;
    if (take_entry(change, request->name, &absence)) {
        td_history_delete(&change->history, &change->batch);
    } else if (request->force && request->name && count_in_memory(change->registry, request->name)) {
        snprintf(change->history.name, sizeof change->history.name, "%s", request->name);
    } else {
        *error = absence;
        return false;
    }
    return !request->dry_run || set_report(change, json_pack("{s:s, s:[]}", "name", request->name, "warnings"), error);
}

static bool try_router(struct td_change *change, struct td_error *error)
{
    struct td_selector *selector =
        td_registry_make_selector(change->registry, (struct td_outlook){.router = change->router}, error);
    if (!selector)
        return false;
    json_t *report = td_report_routing_change(td_router_config_to_json(change->router), selector);
    td_selector_release(selector);
    return set_report(change, report, error);
}

static bool prepare_router(struct td_change *change, enum td_router_format format, struct td_error *error)
{
    if (!td_change_check_expected(change, td_registry_router(change->registry), error))
        return false;
    change->router = td_router_config_read(change->request.body, format, NULL, error);
    if (!change->router)
        return false;
    if (change->request.dry_run)
        return try_router(change, error);
    /* As JSON, a properties file may grow past what can be read back, so the store keeps what was given. */
    td_batch_put(&change->batch, TD_SETTINGS_COLLECTION, TD_S("router"), change->request.body);
    return true;
}

bool td_change_prepare(struct td_change *change, struct td_error *error)
{
    switch (change->request.kind) {
    case TD_DEPLOY_ARCHIVE:
    case TD_DEPLOY_LUA:
    case TD_DEPLOY_PATH:
        return prepare_deploy(change, error);
    case TD_UNDEPLOY:
        return prepare_undeploy(change, error);
    case TD_ROLLBACK:
        return prepare_rollback(change, error);
    case TD_SET_PARAMS:
        return prepare_params(change, error);
    case TD_SET_ROUTER:
        return prepare_router(change, change->is_following ? TD_ROUTER_ANY_FORMAT : TD_ROUTER_JSON, error);
    case TD_SET_ROUTER_PROPERTIES:
        return prepare_router(change, TD_ROUTER_PROPERTIES, error);
    case TD_SET_NEGOTIATOR:
    case TD_SET_EXECUTION:
        break; /* app/concurrency.c makes these in one step */
    }
    return td_fail(error, TD_INVALID, "unknown kind of change");
}
