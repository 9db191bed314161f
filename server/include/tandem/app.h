/* Loading an app: it says which handlers it has. These calls work only while the app loads. */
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
} td_handler_kind;

/* `message` is NULL for timers, tasks, and events that concern no message. */
typedef void td_handler(td_activity *activity, td_message *message, void *context);

typedef struct td_handler_options {
    td_handler_kind kind;
    const char *name;                 /* a method or "*"; or the name of the event, timer or task */
    const char *rule;                 /* a filter, as JSON; or NULL */
    unsigned status_low, status_high; /* a filter on responses; or 0 */
    const char *module;               /* NULL for the one that is being loaded */
    const char *file;                 /* where the handler stands, for messages */
    unsigned line;
} td_handler_options;

/* False, and the deploy fails with the cause, if the options are wrong or another handler cannot be told from it. */
TD_API bool td_on(td_app *app, const td_handler_options *options, td_handler *handler, void *context);

#endif
