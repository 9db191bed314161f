#include "app/version.h"

#include "app/native.h"
#include "exec/lease.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

td_app *td_app_of(const struct td_program *program)
{
    return TD_OWNER(program, td_app, program);
}

struct td_program *td_app_program(td_app *app)
{
    return &app->program;
}

static bool choose_name(td_app *app, const struct td_app_options *options, struct td_error *error)
{
    const struct td_descriptor *descriptor = app->descriptor;
    const char *name = options->name ? options->name : descriptor->name ? descriptor->name : options->fallback_name;
    if (!name)
        return td_fail_at(error, descriptor->file, 0, "the app has no name");
    if (!td_check_app_name(td_slice_of(name), error))
        return false;
    if (descriptor->name && strcmp(name, descriptor->name) != 0)
        td_warn(descriptor->warnings, descriptor->file, 0, "the app calls itself \"%s\", and is deployed as \"%s\"",
                descriptor->name, name);
    app->program.name = td_arena_copy(&app->arena, td_slice_of(name));
    return app->program.name || td_fail_memory(error);
}

static void follow_descriptor(td_app *app)
{
    const struct td_descriptor *descriptor = app->descriptor;
    for (size_t i = 0, count = 0; i < descriptor->module_count; i++)
        if (descriptor->modules[i].name)
            app->module_names[count++] = descriptor->modules[i].name;
    app->program.is_durable = descriptor->is_durable;
    app->program.contract = descriptor->contract;
    app->program.supported = app->extensions;
    app->program.session_timeout = descriptor->session_timeout;
    app->program.proxy_timeout = descriptor->proxy_timeout;
    app->program.memory_limit = app->code.memory_limit = descriptor->memory_limit;
    app->program.run_time_limit = app->code.run_time_limit = descriptor->run_time_limit;
    app->code.api = descriptor->api;
}

td_app *td_app_create(struct td_bundle *bundle, const struct td_app_options *options, struct td_error *error)
{
    td_app *app = calloc(1, sizeof *app);
    if (!app) {
        td_bundle_free(bundle);
        td_fail_memory(error);
        return NULL;
    }
    td_ref_init(&app->program.ref);
    app->bundle = *bundle;
    *bundle = (struct td_bundle){0};
    app->descriptor = td_descriptor_find(&app->bundle, error);
    if (!app->descriptor || !choose_name(app, options, error) || !td_app_find_code(app, error)) {
        td_app_free(app);
        return NULL;
    }
    follow_descriptor(app);
    return app;
}

void td_app_enter_part(td_app *app, const struct td_part *part)
{
    app->loading_module = part->module;
}

bool td_app_load(td_app *app, const struct td_load_options *options, struct td_error *error)
{
    if (app->code.library && !options->may_be_native) {
        td_fail(error, TD_FORBIDDEN,
                "this is a native app, whose code runs with all the server's rights, and the operator has not allowed "
                "native uploads with --allow-native");
        return td_error_locate(error, app->code.library, 0);
    }
    if (!td_app_set_params(app, options->overrides, error))
        return false;
    app->code.worker_count = options->worker_count;
    app->code.wall = options->wall;
    app->code.seed = options->seed;
    app->code.log = options->log;
    app->runtime = app->code.library ? &td_native_runtime : options->lua;

    struct td_error failure = {0};
    app->loading_module = app->descriptor->main_module;
    app->instance = app->runtime->load(app, &app->code, &failure);
    app->loading_module = NULL;
    if (app->load_error.code) {
        /* It counts even if the app has gone on regardless, and the runtime may know the place. */
        td_error_locate(&app->load_error, failure.file, failure.line);
        failure = app->load_error;
    }
    if (failure.code || !app->instance) {
        if (error)
            *error = failure;
        return td_error_locate(error, app->code.library, 0);
    }
    if (!app->program.kinds)
        td_warn(app->descriptor->warnings, NULL, 0, "the app has no handlers");
    return true;
}

void td_app_free(td_app *app)
{
    if (!app)
        return;
    for (const struct td_finalizer *finalizer = app->finalizers; finalizer; finalizer = finalizer->next)
        finalizer->release(finalizer->context);
    td_leases_free(app->program.leases);
    if (app->instance)
        app->runtime->unload(app->instance);
    for (size_t i = 0; i < app->first_handler[TD_HANDLER_KIND_COUNT]; i++)
        td_rule_free(app->handlers[i].rule);
    free(app->handlers);
    free(app->program.tallies);
    json_decref(app->params);
    td_descriptor_free(app->descriptor);
    td_bundle_free(&app->bundle);
    td_arena_free(&app->arena);
    free(app);
}

json_t *td_app_describe(const td_app *app)
{
    return td_report_merge(td_descriptor_describe(app->descriptor),
                           json_pack("{s:s, s:s, s:O, s:o, s:o}", "name", app->program.name, "runtime",
                                     app->code.library ? "native" : "lua", "params", app->params, "handlers",
                                     td_app_describe_handlers(app), "extensions", td_report_list(app->extensions)));
}

bool td_app_fail(td_app *app, const char *format, ...)
{
    if (!app->loading_module || app->load_error.code)
        return false;
    app->load_error.code = TD_INVALID;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(app->load_error.message, sizeof app->load_error.message, format, arguments);
    va_end(arguments);
    return false;
}

const char *td_app_error(const td_app *app)
{
    return app->load_error.code ? app->load_error.message : NULL;
}

bool td_app_support(td_app *app, const char *option_tag)
{
    if (!app->loading_module)
        return false;
    if (!td_is_token(td_slice_of(option_tag)))
        return td_app_fail(app, "\"%s\" is not an option tag", option_tag ? option_tag : "");
    size_t count = 0;
    for (; app->extensions[count]; count++)
        if (td_slice_equal_fold(td_slice_of(app->extensions[count]), td_slice_of(option_tag)))
            return true;
    if (count == TD_EXTENSION_LIMIT)
        return td_app_fail(app, "more than the limit of %d extensions", TD_EXTENSION_LIMIT);
    app->extensions[count] = td_arena_copy(&app->arena, td_slice_of(option_tag));
    return app->extensions[count] || td_app_fail(app, "out of memory");
}

bool td_on_unload(td_app *app, void (*release)(void *context), void *context)
{
    if (!app->loading_module)
        return false;
    struct td_finalizer *finalizer = td_arena_allocate(&app->arena, sizeof *finalizer);
    if (!finalizer)
        return td_app_fail(app, "out of memory");
    *finalizer = (struct td_finalizer){app->finalizers, release, context};
    app->finalizers = finalizer;
    return true;
}

const char *td_app_module(const td_app *app)
{
    return app->loading_module;
}

const char *td_app_name(const td_app *app)
{
    return app->program.name;
}

td_slice td_app_file(const td_app *app, const char *path)
{
    const struct td_file *file = td_bundle_find(&app->bundle, path);
    return file ? file->bytes : (td_slice){0};
}

const char *const *td_app_extensions(const td_app *app)
{
    return app->extensions;
}
