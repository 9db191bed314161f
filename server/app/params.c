/* An app's parameters: the descriptor declares them with their defaults, and the operator overrides those. */
#include "app/version.h"

#include <stdlib.h>

static bool fail_undeclared(json_t *declared, const char *name, struct td_error *error)
{
    if (!json_object_size(declared))
        return td_fail(error, TD_INVALID, "unknown parameter \"%s\"; the app declares none", name);
    const char **names = calloc(json_object_size(declared) + 1, sizeof *names);
    if (!names)
        return td_fail_memory(error);
    size_t count = 0;
    const char *key;
    json_t *value;
    json_object_foreach (declared, key, value)
        names[count++] = key;
    td_fail_unknown(error, "parameter", td_slice_of(name), names);
    free(names);
    return false;
}

bool td_check_param(const struct td_descriptor *descriptor, const char *name, const json_t *value,
                    struct td_error *error)
{
    const json_t *standard = json_object_get(descriptor->params, name);
    if (!standard)
        return fail_undeclared(descriptor->params, name, error);
    /* A default of null says nothing about the type. */
    if (json_is_null(standard) || strcmp(td_json_type_name(standard), td_json_type_name(value)) == 0)
        return true;
    return td_fail(error, TD_INVALID, "the parameter \"%s\" must be %s, not %s", name, td_json_type_name(standard),
                   td_json_type_name(value));
}

static td_slice print(td_app *app, const json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
    td_slice copy = td_slice_of(text ? td_arena_copy(&app->arena, td_slice_of(text)) : NULL);
    free(text);
    return copy;
}

/* Workers read these, and so need not touch jansson. */
static bool print_params(td_app *app)
{
    app->params_text = print(app, app->params);
    app->param_texts = td_arena_allocate(&app->arena, (json_object_size(app->params) + 1) * sizeof *app->param_texts);
    if (!app->params_text.data || !app->param_texts)
        return false;
    struct td_param *param = app->param_texts;
    const char *name;
    json_t *value;
    json_object_foreach (app->params, name, value) {
        if (json_is_null(value))
            continue;
        *param = (struct td_param){name, json_is_string(value) ? td_json_slice(value) : print(app, value)};
        if (!param++->text.data)
            return false;
    }
    return true;
}

bool td_app_set_params(td_app *app, const json_t *overrides, struct td_error *error)
{
    app->params = json_object();
    if (json_object_update(app->params, app->descriptor->params) != 0)
        return td_fail_memory(error);
    const char *name;
    json_t *value;
    json_object_foreach ((json_t *)overrides, name, value) {
        struct td_error misfit;
        if (!td_check_param(app->descriptor, name, value, &misfit))
            td_warn(app->descriptor->warnings, NULL, 0, "a value that the operator has set is not used: %s",
                    misfit.message);
        else if (json_object_set(app->params, name, value) != 0)
            return td_fail_memory(error);
    }
    return print_params(app) || td_fail_memory(error);
}

td_slice td_app_params(const td_app *app)
{
    return app->params_text;
}

td_slice td_app_param(const td_app *app, const char *name)
{
    const struct td_param *param = app->param_texts;
    while (param->name && strcmp(param->name, name) != 0)
        param++;
    return param->text;
}
