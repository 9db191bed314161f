/* The deployed apps, their versions and the router's configuration. Changes run one after another, each all or nothing.
 * One thread at a time may call, and never a worker: loading, unloading and `done` all happen on the caller's, inside
 * td_registry_turn. JSON that is returned is the caller's to release. */
#ifndef TD_APP_REGISTRY_H
#define TD_APP_REGISTRY_H

#include "base/json.h"
#include "session/scope.h"

struct td_registry;

enum {
    TD_APP_LIMIT = 256,
    TD_APP_HISTORY_LIMIT = 10,      /* versions of one app that are kept for a rollback */
    TD_APP_LOADED_LIMIT = 1024,     /* versions of one app that may be in memory, draining */
    TD_APP_START_LIMIT = 10 * 1000, /* milliseconds that `start` or `stop` may take, waits included */
    TD_CHANGE_QUEUE_LIMIT = 32,
};

enum td_change_kind {
    TD_DEPLOY_ARCHIVE, /* `body` is a zip or a tar.gz */
    TD_DEPLOY_LUA,     /* `body` is one Lua file */
    TD_DEPLOY_PATH,    /* `path` is a folder, an archive or a Lua file */
    TD_UNDEPLOY,
    TD_ROLLBACK,
    TD_SET_PARAMS,            /* `body` is a JSON object, which replaces all that the operator has set */
    TD_SET_ROUTER,            /* `body` is JSON */
    TD_SET_ROUTER_PROPERTIES, /* `body` is in the properties format */
    TD_SET_NEGOTIATOR,        /* `body` is its name. Without an app it is the default of all */
    TD_SET_EXECUTION,         /* `body` is the name of a model */
};

struct td_change_request {
    enum td_change_kind kind;
    const char *name; /* of the app. A deploy may leave it to the descriptor, and then to the path */
    td_slice body;
    const char *path;
    bool dry_run;           /* check and load, but start and change nothing */
    bool force;             /* TD_UNDEPLOY: end the app's calls */
    bool unsets;            /* TD_SET_NEGOTIATOR, TD_SET_EXECUTION: take the operator's choice back */
    bool from_command_line; /* it may be native, and makes no new version if the same files are deployed already */
    unsigned revision;      /* TD_ROLLBACK: which one; 0 for the one that the active one replaced */

    /* Fail with TD_CONFLICT unless the function that reads the setting still gives this. May be NULL. */
    const json_t *expected;
};

/* Either `error` or `report`, both borrowed. A report has "warnings", a list of {"message", "file", "line"} where the
 * last two may be missing. That of a deploy, rollback or change of params is the app as td_registry_app gives it, with
 * "created": true if the name was new; that of a change of the router is the configuration. A negotiator or a model
 * is reported as the setting alone. Errors are TD_INVALID or
 * TD_TOO_LARGE for a bad app, TD_FORBIDDEN for native code without permission, and TD_NOT_FOUND for no such app or
 * revision. */
typedef void td_change_callback(void *context, const struct td_error *error, json_t *report);

/* Queues a change, and copies the request. `done` is called exactly once, from td_registry_turn, when the change is on
 * disk and every worker has it, or has failed. False, and nothing is called, if it cannot be queued. */
bool td_registry_submit(struct td_registry *registry, const struct td_change_request *request, td_change_callback *done,
                        void *context, struct td_error *error);

/* Does whatever can be done now: the next steps of changes, and unloading the versions that nothing uses. */
void td_registry_turn(struct td_registry *registry);

/* The server is draining, so it takes over no dead node's calls. */
void td_registry_drain(struct td_registry *registry);

/* `wake` is called, on any thread, whenever a turn is due. It must not call the registry. NULL takes it back. */
void td_registry_on_wake(struct td_registry *registry, void (*wake)(void *context), void *context);

/* Submits a change and turns until it is done. Returns its report, or NULL. */
json_t *td_registry_apply(struct td_registry *registry, const struct td_change_request *request,
                          struct td_error *error);

/* A list, by name, of {"name", "state", "revision", "version", "description", "runtime", "deployed", "sessions", ...}.
 * The state is "active", or "failed", with an "error", for a stored app that no longer loads. */
json_t *td_registry_apps(struct td_registry *registry);
size_t td_registry_count_apps(const struct td_registry *registry);

/* These give NULL with TD_NOT_FOUND if there is no such app. The first is an item of the list with its "handlers",
 * "modules" and "params"; the second a list, newest first, of {"revision", "version", "deployed", "digest", "state",
 * "sessions"}, where the state is "active", "draining", "stored" or "failed"; the third the parameters in effect. */
json_t *td_registry_app(struct td_registry *registry, const char *name, struct td_error *error);
json_t *td_registry_versions(struct td_registry *registry, const char *name, struct td_error *error);
json_t *td_registry_params(struct td_registry *registry, const char *name, struct td_error *error);

/* Sums over all apps, also those that were undeployed and still drain. */
void td_registry_count(struct td_registry *registry, struct td_scope_counts *counts);

/* Calls `each` for the scopes of the same apps. One name can come again, if an undeployed app had it. */
void td_registry_each_scope(struct td_registry *registry,
                            void (*each)(void *context, const char *app, struct td_scope *scope), void *context);

/* {"name"} of an app's negotiator, or with no name of the default one; and {"model"}. */
json_t *td_registry_negotiator(struct td_registry *registry, const char *name, struct td_error *error);
json_t *td_registry_execution(struct td_registry *registry);

/* A reference to an app's active version, or NULL. Unlike the rest, these two are for any thread. */
td_app *td_registry_hold(struct td_registry *registry, const char *name);
void td_registry_let_go(td_app *app);

/* The router's configuration, as TD_SET_ROUTER takes it. */
json_t *td_registry_router(struct td_registry *registry);

/* Which apps the SIP request in `text` would visit, and why. */
json_t *td_registry_explain(struct td_registry *registry, td_slice text, struct td_error *error);

#endif
