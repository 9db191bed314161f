/* Runs a route's handler for one HTTP request: the app's session key function first, then the handler in the
 * application session that it has chosen. It knows nothing of connections. The caller owns the run, and leaves it alone
 * from td_http_run_start until `done`. */
#ifndef TD_API_HTTP_RUN_H
#define TD_API_HTTP_RUN_H

#include "api/http_trace.h"
#include "app/handlers.h"
#include "base/feed.h"
#include "exec/lobby.h"
#include "service/logins.h"
#include "tandem/http.h"

#define TD_OWN_COOKIE_PREFIX "tandem-"
#define TD_SESSION_COOKIE TD_OWN_COOKIE_PREFIX "session"

enum {
    TD_HTTP_REPLY_HEADER_LIMIT = 64,
    TD_HTTP_REPLY_HEAD_LIMIT = 8 << 10, /* bytes in a reply's headers, and again in its cookies */
    TD_HTTP_REPLY_COOKIE_LIMIT = 16,
    TD_HTTP_CHANNEL_LIMIT = 64, /* of one stream */
    TD_HTTP_REPLY_BODY_LIMIT = 16 << 20,
};

/* The names and values of the headers end in NUL, and are fit to be sent. */
struct td_http_answer {
    unsigned status;
    td_fields headers;
    const char *content_type; /* NULL if there is none, or it is among the headers */
    td_slice body;
    struct td_feed *feed; /* server-sent events in place of a body; or NULL */
};

/* The value of a Set-Cookie header, which ends in NUL. */
struct td_set_cookie {
    struct td_set_cookie *earlier;
    td_slice line;
};

enum td_http_outcome {
    TD_HTTP_ANSWERED,
    TD_HTTP_FAILED,      /* the app's code has failed, which is logged */
    TD_HTTP_NO_SESSION,  /* its URL names a session that is over, or is not its user's */
    TD_HTTP_UNAVAILABLE, /* it could not be run, or was ended with its app */
};

struct td_http_run {
    td_http_request request;
    struct td_web_login login; /* borrowed */
    td_slice session_cookie;
    const struct td_node *node;
    td_app *app; /* the caller keeps a reference until `done` */
    const struct td_handler_entry *route;
    struct td_loop *loop;

    /* Called once, on `loop`. The answer lasts until it returns. It may free the run. */
    void (*done)(struct td_http_run *run, enum td_http_outcome outcome);
    struct td_http_answer answer;
    struct td_set_cookie *cookies; /* that go with it, the latest first */
    unsigned cookie_count;

    /* Zeroed by the caller. */
    struct td_task task;
    struct td_newcomer newcomer;
    struct td_http_trace trace;
    const struct td_handler_entry *entry; /* the key function, and then the route */
    td_activity *activity;                /* that of `entry`, once it has begun */
    size_t cookie_size;
    bool has_session_cookie; /* that names a live session, or the reply sets one */
    td_slice *channels;      /* that its stream follows */
    unsigned channel_count;
};

/* Any thread. */
void td_http_run_start(struct td_http_run *run);

/* NULL if the activity serves no HTTP request. The activity's thread only. */
struct td_http_run *td_http_run_of(const td_activity *activity);

/* The same for a route's handler alone. It refuses any other activity, saying that it cannot do `what`. */
struct td_http_run *td_http_route_run(td_activity *activity, const char *what);

/* http_cookie.c. The first appends the value of a Set-Cookie header; the options must have a path. Any thread. */
void td_cookie_print(const td_field *cookie, const td_cookie_options *options, bool is_secure, struct td_buffer *out);
bool td_http_run_set_cookie(struct td_http_run *run, const td_field *cookie, td_cookie_options options);

/* http_session.c: the id of the session that a ticket names; absent unless it holds for the run's app and user. */
enum td_ticket_use { TD_TICKET_IN_URL, TD_TICKET_IN_COOKIE };
td_slice td_http_run_read_ticket(const struct td_http_run *run, enum td_ticket_use use, td_slice ticket);

#endif
