/* One version of an app in memory: its files, its descriptor and its loaded code. The loading thread makes and frees
 * it. From the end of td_app_load it is constant, except where a comment says otherwise. */
#ifndef TD_APP_VERSION_H
#define TD_APP_VERSION_H

#include "app/descriptor.h"
#include "app/runtime.h"

enum { TD_HANDLER_LIMIT = 1024, TD_EXTENSION_LIMIT = 32, TD_HANDLER_KIND_COUNT = TD_ON_HTTP + 1 };

struct td_registration {
    struct td_handler_entry entry;
    td_handler_kind kind;
    td_slice name;
    const char *path; /* of a route */
    bool takes_any_method;
    enum td_event event;
    struct td_rule *rule;             /* or NULL */
    unsigned status_low, status_high; /* or 0 */
};

struct td_param {
    const char *name;
    td_slice text;
};

struct td_finalizer {
    struct td_finalizer *next;
    void (*release)(void *context);
    void *context;
};

struct td_app {
    struct td_program program;
    struct td_bundle bundle;
    struct td_descriptor *descriptor;
    const char *module_names[TD_MODULE_LIMIT + 1];
    const char *extensions[TD_EXTENSION_LIMIT + 1];
    struct td_arena arena;

    json_t *params;
    td_slice params_text;
    struct td_param *param_texts; /* those that are not null; a zeroed one ends the list */

    /* By kind, and within a kind the most specific first. Those of kind K end where those of K + 1 begin. */
    struct td_registration *handlers;
    size_t first_handler[TD_HANDLER_KIND_COUNT + 1];

    struct td_load code;
    const struct td_runtime *runtime;
    void *instance;
    struct td_finalizer *finalizers;

    const char *loading_module; /* NULL once loaded */
    struct td_error load_error;

    struct td_deployment *deployment; /* NULL without a server */
    atomic_bool is_abandoned;         /* its deploy failed, so what its `start` left behind runs no handler */
};

struct td_app_options {
    const char *name;          /* or NULL for the descriptor's */
    const char *fallback_name; /* if the descriptor has none either; or NULL */
};

/* Takes the bundle's files over, also on failure, and reads the descriptor. No code runs yet. The program has one
 * reference, but neither hooks nor a scope. */
td_app *td_app_create(struct td_bundle *bundle, const struct td_app_options *options, struct td_error *error);

struct td_load_options {
    const struct td_runtime *lua;
    bool may_be_native;
    const json_t *overrides; /* the operator's parameters; or NULL */
    unsigned worker_count;
    uint64_t wall, seed;
    struct td_log *log;
};

/* Runs the app's code, which registers its handlers. */
bool td_app_load(td_app *app, const struct td_load_options *options, struct td_error *error);

/* Unloads it, whatever its count of references. Accepts NULL. */
void td_app_free(td_app *app);

/* What td_descriptor_describe gives, with "runtime", "handlers", "extensions", and the name and params in effect. */
json_t *td_app_describe(const td_app *app);

/* Fills in `code` with the files or symbols that the descriptor's modules stand for. */
bool td_app_find_code(td_app *app, struct td_error *error);

/* Lays the operator's parameters over the descriptor's. One that does not fit is skipped, with a warning. */
bool td_app_set_params(td_app *app, const json_t *overrides, struct td_error *error);

/* False unless the descriptor has this parameter, with this type. */
bool td_check_param(const struct td_descriptor *descriptor, const char *name, const json_t *value,
                    struct td_error *error);

json_t *td_app_describe_handlers(const td_app *app);

/* For td_program_hooks. */
bool td_app_handles(const struct td_program *program, td_handler_kind kind, td_slice name);

#endif
