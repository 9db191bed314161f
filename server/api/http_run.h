/* Runs a route's handler for one HTTP request: the app's session key function first, then the handler in the
 * application session that it has chosen. It knows nothing of connections. The caller owns the run, and leaves it alone
 * from td_http_run_start until `done`. */
#ifndef TD_API_HTTP_RUN_H
#define TD_API_HTTP_RUN_H

#include "app/handlers.h"
#include "tandem/http.h"

enum {
    TD_HTTP_REPLY_HEADER_LIMIT = 64,
    TD_HTTP_REPLY_HEAD_LIMIT = 8 << 10, /* bytes in a reply's headers */
    TD_HTTP_REPLY_BODY_LIMIT = 16 << 20,
};

/* The names and values of the headers end in NUL, and are fit to be sent. */
struct td_http_answer {
    unsigned status;
    td_fields headers;
    const char *content_type; /* NULL if there is none, or it is among the headers */
    td_slice body;
};

enum td_http_outcome {
    TD_HTTP_ANSWERED,
    TD_HTTP_FAILED,      /* the app's code has failed, which is logged */
    TD_HTTP_UNAVAILABLE, /* it could not be run, or was ended with its app */
};

struct td_http_run {
    td_http_request request;
    td_app *app; /* the caller keeps a reference until `done` */
    const struct td_handler_entry *route;
    struct td_loop *loop;

    /* Called once, on `loop`. The answer lasts until it returns. It may free the run. */
    void (*done)(struct td_http_run *run, enum td_http_outcome outcome);
    struct td_http_answer answer;

    /* Zeroed by the caller. */
    struct td_task task;
    const struct td_handler_entry *entry; /* the key function, and then the route */
    td_activity *activity;                /* that of `entry`, once it has begun */
};

/* Any thread. */
void td_http_run_start(struct td_http_run *run);

/* NULL if the activity serves no HTTP request. The activity's thread only. */
struct td_http_run *td_http_run_of(const td_activity *activity);

#endif
