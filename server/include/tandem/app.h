/* An app, and how it loads: it says which handlers it has. What changes an app works only while it loads, on the
 * loading thread; what reads one works at any time, and gives what lives as long as the app's version. */
#ifndef TANDEM_APP_H
#define TANDEM_APP_H

#include "tandem/types.h"

typedef enum td_handler_kind {
    TD_ON_REQUEST,  /* a request that begins something; never CANCEL or ACK */
    TD_ON_DIALOG,   /* a request inside a dialog */
    TD_ON_RESPONSE, /* a response to a request that the app sent, proxied or bridged */
    TD_ON_EVENT,
    TD_ON_TIMER,
    TD_ON_TASK,        /* run on another application session, by name */
    TD_ON_SESSION_KEY, /* maps an initial request to its application session; it may not wait */
    TD_ON_HTTP,        /* a route; see tandem/http.h */
} td_handler_kind;

/* `message` is NULL for timers, tasks, events that concern no message, and HTTP requests, in a key function too. */
typedef void td_handler(td_activity *activity, td_message *message, void *context);

/* Whether a route needs a login. By default it does if it names roles, or if app.json has "login": true. */
typedef enum td_route_auth { TD_AUTH_DEFAULT, TD_AUTH_REQUIRED, TD_AUTH_NONE } td_route_auth;

typedef struct td_handler_options {
    td_handler_kind kind;
    const char *name;                 /* a method or "*"; the name of an event, timer or task; NULL for a key */
    const char *rule;                 /* a filter, as JSON; or NULL */
    unsigned status_low, status_high; /* a filter on responses; or 0 */
    const char *module;               /* NULL for the one that is being loaded */
    const char *file;                 /* where the handler stands, for messages */
    unsigned line;
    const char *path; /* of a route, whose name is its method; else NULL */
    td_route_auth auth;
    const char *const *roles; /* of which a route's user needs one; the list ends with NULL, or is NULL */
} td_handler_options;

/* False, and the deploy fails with the cause, if the options are wrong or another handler cannot be told from it. */
TD_API bool td_on(td_app *app, const td_handler_options *options, td_handler *handler, void *context);

/* A handler without a filter, which notes its own place in the source. */
#define TD_ON(app, handler_kind, handler_name, handler, context)                                                     \
    td_on(app,                                                                                                       \
          &(td_handler_options){.kind = (handler_kind), .name = (handler_name), .file = __FILE__, .line = __LINE__}, \
          handler, context)

/* Declares an option tag that the app implements itself, so that a request that requires it gets no 420. */
TD_API bool td_app_support(td_app *app, const char *option_tag);

/* Has `release` called when the version is unloaded, after its last activity, also if its deploy fails. */
TD_API bool td_on_unload(td_app *app, void (*release)(void *context), void *context);

/* Fails the deploy with this cause, unless it has failed already, and returns false. */
TD_API bool td_app_fail(td_app *app, const char *format, ...) TD_PRINTF(2);

/* Why the deploy fails; NULL if nothing has gone wrong. */
TD_API const char *td_app_error(const td_app *app);

/* The name of the module that is being loaded; NULL once the app has loaded. */
TD_API const char *td_app_module(const td_app *app);

TD_API td_app *td_activity_app(const td_activity *activity);
TD_API const char *td_app_name(const td_app *app);

/* The parameters, with what the operator has set, as a JSON object. A change of them loads the app anew. */
TD_API td_slice td_app_params(const td_app *app);

/* One parameter: a string as it is, any other value as JSON. Absent if there is none, or it is null. It ends in NUL. */
TD_API td_slice td_app_param(const td_app *app, const char *name);

/* The bytes of one of the app's files, such as "data/prefixes.csv"; absent if there is no such file. */
TD_API td_slice td_app_file(const td_app *app, const char *path);

/* The option tags that the app has declared; the list ends with NULL. */
TD_API const char *const *td_app_extensions(const td_app *app);

/* In a TD_ON_SESSION_KEY handler: requests with equal keys share one application session. */
TD_API bool td_set_session_key(td_activity *activity, td_slice key);

/* Loads one module of a native app. False fails the deploy. */
typedef bool td_loader(td_app *app);

/* Every native app says this once, outside any function. `loader` loads its main module; it may be NULL if the
 * descriptor names all modules, whose loaders are exported functions (TD_API). The server reads the version from the
 * file before any of the app's code runs. */
#define TD_NATIVE_APP(loader)                                                                            \
    TD_API extern const uint32_t td_native_api_version;                                                  \
    TD_API extern td_loader *const td_native_loader;                                                     \
    __attribute__((used, section(".tandem_api"))) const uint32_t td_native_api_version = TD_API_VERSION; \
    td_loader *const td_native_loader = (loader)

#endif
