/* What the registry tells the operator. */
#include "app/concurrency.h"

struct usage {
    bool is_in_use;
    json_int_t sessions;
};

/* Of one revision, or of all if `number` is 0. Adopted sessions count for the version that has them now. */
static struct usage measure(const struct td_registry *registry, const struct td_entry *entry, unsigned number)
{
    struct usage usage = {0};
    TD_LIST_EACH (link, &registry->deployments.all) {
        td_app *app = TD_OWNER(link, struct td_deployment, link)->app;
        if (!entry->active || app->program.scope != td_deployment_scope(entry->active) || app->is_abandoned ||
            (number && td_app_of(td_program_current(&app->program))->deployment->revision != number))
            continue;
        usage.sessions += atomic_load_explicit(&app->program.sessions, memory_order_relaxed);
        usage.is_in_use |= atomic_load_explicit(&app->program.ref.count, memory_order_relaxed) > 0;
    }
    return usage;
}

static json_t *describe_revision(const struct td_revision *revision, const char *state, json_int_t sessions)
{
    return json_pack("{s:s, s:I, s:o, s:o, s:o, s:I}", "state", state, "revision", (json_int_t)revision->number,
                     "version", td_report_text(revision->label[0] ? revision->label : NULL), "deployed",
                     td_report_time(revision->deployed), "digest", td_report_text(revision->digest), "sessions",
                     sessions);
}

static json_t *summarize(const struct td_registry *registry, const struct td_entry *entry)
{
    const td_app *app = entry->active ? entry->active->app : NULL;
    const char *runtime = app && app->code.library ? "native" : "lua";
    json_t *summary = json_pack("{s:s, s:s?, s:s?, s:o*}", "name", entry->history.name, "description",
                                app ? app->descriptor->description : NULL, "runtime", app ? runtime : NULL, "error",
                                app && !entry->failure.code ? NULL : td_report_error(&entry->failure));
    return td_report_merge(summary, describe_revision(td_history_find(&entry->history, entry->history.active),
                                                      app ? "active" : "failed", measure(registry, entry, 0).sessions));
}

json_t *td_entry_describe(const struct td_registry *registry, const struct td_entry *entry)
{
    json_t *summary = summarize(registry, entry);
    if (entry->active)
        summary = td_report_merge(summary, td_app_describe(entry->active->app));
    return td_report_merge(summary, td_concurrency_describe(registry, entry));
}

json_t *td_report_app_change(json_t *content, const td_app *app, bool is_new)
{
    return td_report_merge(
        content, json_pack("{s:b, s:o}", "created", is_new, "warnings", json_deep_copy(app->descriptor->warnings)));
}

json_t *td_report_routing_change(json_t *content, const struct td_selector *selector)
{
    json_t *sentences = td_router_warnings(selector);
    json_t *warnings = sentences ? json_array() : NULL;
    for (size_t i = 0; i < json_array_size(sentences); i++)
        warnings = td_report_append(warnings, json_pack("{s:O}", "message", json_array_get(sentences, i)));
    json_decref(sentences);
    return td_report_merge(content, json_pack("{s:o}", "warnings", warnings));
}

json_t *td_registry_apps(struct td_registry *registry)
{
    json_t *list = json_array();
    for (size_t i = 0; i < registry->entry_count; i++)
        list = td_report_append(list, td_report_merge(summarize(registry, registry->entries[i]),
                                                      td_concurrency_describe(registry, registry->entries[i])));
    return list;
}

size_t td_registry_count_apps(const struct td_registry *registry)
{
    return registry->entry_count;
}

json_t *td_registry_app(struct td_registry *registry, const char *name, struct td_error *error)
{
    const struct td_entry *entry = td_registry_find(registry, name, error);
    return entry ? td_report_or_fail(td_entry_describe(registry, entry), error) : NULL;
}

json_t *td_registry_versions(struct td_registry *registry, const char *name, struct td_error *error)
{
    const struct td_entry *entry = td_registry_find(registry, name, error);
    if (!entry)
        return NULL;
    json_t *list = json_array();
    for (unsigned i = entry->history.count; i-- > 0;) {
        const struct td_revision *revision = &entry->history.revisions[i];
        struct usage usage = measure(registry, entry, revision->number);
        const char *state = usage.is_in_use ? "draining" : "stored";
        if (revision->number == entry->history.active)
            state = entry->active ? "active" : "failed";
        list = td_report_append(list, describe_revision(revision, state, usage.sessions));
    }
    return td_report_or_fail(list, error);
}

json_t *td_registry_params(struct td_registry *registry, const char *name, struct td_error *error)
{
    const struct td_entry *entry = td_registry_find(registry, name, error);
    if (!entry)
        return NULL;
    const json_t *params = entry->active ? entry->active->app->params : entry->history.overrides;
    return td_report_or_fail(params ? json_deep_copy(params) : json_object(), error);
}

json_t *td_registry_router(struct td_registry *registry)
{
    return td_router_config_to_json(registry->router);
}

static bool is_first_of_its_scope(const struct td_deployment *deployment)
{
    const struct td_link *link = deployment->link.previous;
    for (; link != &deployment->set->all; link = link->previous)
        if (td_deployment_scope(TD_OWNER(link, struct td_deployment, link)) == td_deployment_scope(deployment))
            return false;
    return true;
}

void td_registry_each_scope(struct td_registry *registry,
                            void (*each)(void *context, const char *app, struct td_scope *scope), void *context)
{
    TD_LIST_EACH (link, &registry->deployments.all) {
        const struct td_deployment *deployment = TD_OWNER(link, struct td_deployment, link);
        if (is_first_of_its_scope(deployment))
            each(context, deployment->app->program.name, td_deployment_scope(deployment));
    }
}

static void add_counts(void *context, const char *app, struct td_scope *scope)
{
    (void)app;
    struct td_scope_counts *counts = context, own = {0};
    td_scope_count(scope, &own);
    counts->app_sessions += own.app_sessions;
    counts->calls += own.calls;
    counts->objects += own.objects;
    counts->timers += own.timers;
    counts->tasks += own.tasks;
}

void td_registry_count(struct td_registry *registry, struct td_scope_counts *counts)
{
    *counts = (struct td_scope_counts){0};
    td_registry_each_scope(registry, add_counts, counts);
}
