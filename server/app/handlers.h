/* What the dispatcher asks of an app: which module, which handler, and who may call it. A version is constant once it
 * has loaded, so any thread may call, and nothing here allocates. What comes back lives as long as the version. */
#ifndef TD_APP_HANDLERS_H
#define TD_APP_HANDLERS_H

#include "service/constraint.h"
#include "session/selector.h"

td_app *td_app_of(const struct td_program *program);
struct td_program *td_app_program(td_app *app);

struct td_handler_entry {
    td_handler *handler;
    void *context;
    const char *module;
    const char *file; /* or NULL */
    unsigned line;
    struct td_pace *pace;
    bool needs_login;         /* of a route, like the next */
    const char *const *roles; /* or NULL */
};

struct td_handler_query {
    td_handler_kind kind;
    td_slice name;      /* the method, of a response too; or the name of a timer or task */
    unsigned status;    /* of a response */
    const char *module; /* NULL for the main one. Timers, tasks and the session key are the whole app's */

    /* What rules are tried on: the request, or the one that a response answers. Without it no rule holds. */
    const struct td_routed_request *request;
};

/* The most specific handler, or NULL. Of several whose rules hold and that are otherwise alike, the first registered.
 */
const struct td_handler_entry *td_app_find_handler(const td_app *app, const struct td_handler_query *query);

/* The module that takes an initial request: the first whose mapping holds, else the main one. NULL if the app has only
 * mappings and none holds, which counts as having no handler. */
const char *td_app_initial_module(const td_app *app, const struct td_routed_request *request);

/* The version's own copy of the name; NULL if it has no such module. */
const char *td_app_find_module(const td_app *app, td_slice name);

/* The names of all modules; the list ends with NULL. */
const char *const *td_app_modules(const td_app *app);

/* What the app has declared that requests must show before their handlers run. */
const struct td_constraint *td_app_constraints(const td_app *app, size_t *count);

#endif
