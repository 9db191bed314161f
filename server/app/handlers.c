#include "app/version.h"

static bool is_same_module(const char *left, const char *right)
{
    return left == right || strcmp(left, right) == 0;
}

static bool has_name(const struct td_registration *handler, td_slice name)
{
    return handler->takes_any_method || handler->kind == TD_ON_SESSION_KEY || td_slice_equal(handler->name, name);
}

static bool holds(const struct td_rule *rule, const struct td_routed_request *request)
{
    return !rule || (request && td_rule_holds(rule, &(struct td_rule_subject){.request = request}));
}

const struct td_handler_entry *td_app_find_handler(const td_app *app, const struct td_handler_query *query)
{
    const char *module = query->module ? query->module : app->descriptor->main_module;
    bool is_of_module = query->kind == TD_ON_REQUEST || query->kind == TD_ON_DIALOG || query->kind == TD_ON_RESPONSE;
    for (size_t i = app->first_handler[query->kind]; i < app->first_handler[query->kind + 1]; i++) {
        const struct td_registration *handler = &app->handlers[i];
        if (!has_name(handler, query->name) || (is_of_module && !is_same_module(handler->entry.module, module)))
            continue;
        if (handler->status_high && (query->status < handler->status_low || query->status > handler->status_high))
            continue;
        if (holds(handler->rule, query->request))
            return &handler->entry;
    }
    return NULL;
}

/* The other modules get initial requests only from a handler that forwards them. */
static bool is_entrance(const struct td_descriptor *descriptor, const char *module)
{
    if (!descriptor->has_only_mappings && is_same_module(module, descriptor->main_module))
        return true;
    for (size_t i = 0; i < descriptor->mapping_count; i++)
        if (is_same_module(module, descriptor->mappings[i].module))
            return true;
    return false;
}

bool td_app_handles(const struct td_program *program, td_handler_kind kind, td_slice name)
{
    const td_app *app = td_app_of(program);
    for (size_t i = app->first_handler[kind]; i < app->first_handler[kind + 1]; i++) {
        const struct td_registration *handler = &app->handlers[i];
        if (has_name(handler, name) && (kind != TD_ON_REQUEST || is_entrance(app->descriptor, handler->entry.module)))
            return true;
    }
    return false;
}

const char *td_app_initial_module(const td_app *app, const struct td_routed_request *request)
{
    const struct td_descriptor *descriptor = app->descriptor;
    for (size_t i = 0; i < descriptor->mapping_count; i++)
        if (holds(descriptor->mappings[i].rule, request))
            return descriptor->mappings[i].module;
    return descriptor->has_only_mappings ? NULL : descriptor->main_module;
}

const char *td_app_find_module(const td_app *app, td_slice name)
{
    const char *const *module = app->module_names;
    while (*module && !td_slice_equal(td_slice_of(*module), name))
        module++;
    return *module;
}

const char *const *td_app_modules(const td_app *app)
{
    return app->module_names;
}

const struct td_constraint *td_app_constraints(const td_app *app, size_t *count)
{
    *count = app->descriptor->constraint_count;
    return app->descriptor->constraints;
}
