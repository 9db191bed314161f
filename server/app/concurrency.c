#include "app/concurrency.h"

#include "app/following.h"
#include "sync/arbiter.h"
#include "sync/negotiator.h"

/* These give a name that lasts, or NULL with an error that names the nearest. */
typedef const char *name_finder(td_slice name, struct td_error *error);

static const char *find_negotiator(td_slice name, struct td_error *error)
{
    const struct td_negotiator *negotiator = td_negotiator_find(name, error);
    return negotiator ? negotiator->name : NULL;
}

/* One thing that the operator can choose. */
struct choice {
    const char *collection, *key;
    name_finder *find;
    const char **chosen; /* to NULL while nothing is */
};

static struct choice execution_choice(struct td_registry *registry)
{
    return (struct choice){TD_SETTINGS_COLLECTION, "execution", td_execution_find, &registry->execution.chosen};
}

/* Without an entry, that of the default. */
static struct choice negotiator_choice(struct td_registry *registry, struct td_entry *entry)
{
    if (entry)
        return (struct choice){TD_NEGOTIATORS_COLLECTION, entry->history.name, find_negotiator,
                               &entry->history.negotiator};
    return (struct choice){TD_SETTINGS_COLLECTION, "negotiator", find_negotiator, &registry->negotiator.chosen};
}

static const char *in_effect(struct td_choice_of_name setting, const char *usual)
{
    return setting.chosen ? setting.chosen : setting.configured ? setting.configured : usual;
}

struct verdict {
    const char *name, *source;
};

static struct verdict negotiator_of(const struct td_registry *registry, const struct td_entry *entry)
{
    if (entry && entry->history.negotiator)
        return (struct verdict){entry->history.negotiator, "operator"};
    if (entry && entry->active && entry->active->app->descriptor->negotiator)
        return (struct verdict){entry->active->app->descriptor->negotiator, "descriptor"};
    return (struct verdict){in_effect(registry->negotiator, td_negotiator_default()->name), "default"};
}

void td_concurrency_apply(const struct td_registry *registry, const struct td_entry *entry)
{
    if (entry->active)
        td_arbiter_choose(td_scope_arbiter(td_deployment_scope(entry->active)),
                          td_negotiator_find(td_slice_of(negotiator_of(registry, entry).name), NULL));
}

static bool apply_all(const struct td_registry *registry, struct td_error *error)
{
    for (size_t i = 0; i < registry->entry_count; i++)
        td_concurrency_apply(registry, registry->entries[i]);
    const char *model = in_effect(registry->execution, td_execution_models()[0]);
    return strcmp(model, td_executor_model(registry->node->executor)) == 0 ||
           td_executor_set_model(registry->node->executor, td_slice_of(model), error);
}

json_t *td_concurrency_describe(const struct td_registry *registry, const struct td_entry *entry)
{
    struct verdict verdict = negotiator_of(registry, entry);
    return json_pack("{s:s, s:s}", "negotiator", verdict.name, "negotiator_source", verdict.source);
}

json_t *td_registry_negotiator(struct td_registry *registry, const char *name, struct td_error *error)
{
    const struct td_entry *entry = name ? td_registry_find(registry, name, error) : NULL;
    if (name && !entry)
        return NULL;
    return td_report_or_fail(json_pack("{s:s}", "name", negotiator_of(registry, entry).name), error);
}

json_t *td_registry_execution(struct td_registry *registry)
{
    return json_pack("{s:s}", "model", td_executor_model(registry->node->executor));
}

static bool restore(const struct td_registry *registry, struct choice choice, struct td_error *error)
{
    struct td_buffer name = {0};
    struct td_error cause = {0};
    bool is_stored = td_store_get(registry->store, choice.collection, td_slice_of(choice.key), &name, &cause);
    /* Every app is correct under any of them, so one that a later version has stored need not stop the server. */
    if (is_stored && !(*choice.chosen = choice.find(td_buffer_slice(&name), &cause)))
        td_log(registry->node->loops->log, TD_LOG_WARNING, "a stored choice is ignored: %s", cause.message);
    if (!is_stored && cause.code == TD_NOT_FOUND)
        *choice.chosen = NULL;
    td_buffer_free(&name);
    return is_stored || cause.code == TD_NOT_FOUND || td_fail(error, cause.code, "%s", cause.message);
}

static void warn_if_overridden(const struct td_registry *registry, const char *what, struct td_choice_of_name setting)
{
    if (setting.chosen && setting.configured && strcmp(setting.chosen, setting.configured) != 0)
        td_log(registry->node->loops->log, TD_LOG_WARNING,
               "the setting %s is %s, but %s was chosen at run time and stays until `tandem %s --unset`", what,
               setting.configured, setting.chosen, what);
}

bool td_concurrency_read(struct td_registry *registry, struct td_error *error)
{
    if (!restore(registry, execution_choice(registry), error) ||
        !restore(registry, negotiator_choice(registry, NULL), error))
        return false;
    for (size_t i = 0; i < registry->entry_count; i++)
        if (!restore(registry, negotiator_choice(registry, registry->entries[i]), error))
            return false;
    return apply_all(registry, error);
}

bool td_concurrency_restore(struct td_registry *registry, struct td_error *error)
{
    if (!td_concurrency_read(registry, error))
        return false;
    warn_if_overridden(registry, "negotiator", registry->negotiator);
    warn_if_overridden(registry, "execution", registry->execution);
    return true;
}

static json_t *current_setting(const struct td_change *change)
{
    if (change->request.kind == TD_SET_EXECUTION)
        return td_registry_execution(change->registry);
    return td_registry_negotiator(change->registry, change->request.name, NULL);
}

static bool choose(struct td_change *change, struct choice choice)
{
    const char *name = NULL;
    if (change->request.unsets)
        td_batch_delete(&change->batch, choice.collection, td_slice_of(choice.key));
    else if ((name = choice.find(change->request.body, &change->error)))
        td_batch_put(&change->batch, choice.collection, td_slice_of(choice.key), td_slice_of(name));
    else
        return false;
    if (!td_following_commit(change))
        return false;
    *choice.chosen = name;
    return apply_all(change->registry, &change->error);
}

void td_concurrency_change(struct td_change *change)
{
    struct td_registry *registry = change->registry;
    const char *app = change->request.name;
    bool is_execution = change->request.kind == TD_SET_EXECUTION;
    struct td_entry *entry = app ? td_registry_find(registry, app, &change->error) : NULL;
    if ((app && !entry) || !td_change_check_expected(change, current_setting(change), &change->error) ||
        !choose(change, is_execution ? execution_choice(registry) : negotiator_choice(registry, entry)))
        return;
    change->report = current_setting(change);
    struct td_log *log = registry->node->loops->log;
    if (is_execution)
        td_log(log, TD_LOG_INFO, "the execution model is %s", td_executor_model(registry->node->executor));
    else
        td_log_about(log, (struct td_log_entry){.level = TD_LOG_INFO, .app = app}, "the %snegotiator is %s",
                     app ? "" : "default ", negotiator_of(registry, entry).name);
}
