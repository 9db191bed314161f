/* HTTP routes. A route's handler is an activity like any other, whose message is NULL. Only the running step may make
 * these calls. On failure they return false, and td_activity_error says why. */
#ifndef TANDEM_HTTP_H
#define TANDEM_HTTP_H

#include "tandem/app.h"
#include "tandem/message.h"
#include "tandem/value.h"

/* Serves `route`, such as "/accounts/:id", at /NAME/accounts/... It notes its own place in the source. */
#define TD_ON_ROUTE(app, method, route, handler, context)                                                 \
    td_on(app,                                                                                            \
          &(td_handler_options){                                                                          \
              .kind = TD_ON_HTTP, .name = (method), .path = (route), .file = __FILE__, .line = __LINE__}, \
          handler, context)

/* The same for users who have logged in. */
#define TD_ON_USER_ROUTE(app, method, route, handler, context) \
    td_on(app,                                                 \
          &(td_handler_options){.kind = TD_ON_HTTP,            \
                                .name = (method),              \
                                .path = (route),               \
                                .auth = TD_AUTH_REQUIRED,      \
                                .file = __FILE__,              \
                                .line = __LINE__},             \
          handler, context)

/* The path, and the names and values of `params`, `query` and `form`, are UTF-8 without escapes, and end in NUL. */
typedef struct td_http_request {
    td_slice method;
    td_slice path;    /* what follows /NAME, without the query */
    td_fields params; /* the segments that the route's ":name"s stand for */
    td_fields query;
    td_fields headers;
    td_slice content_type, body; /* each may be absent */
    td_fields form;              /* `items` is NULL unless the body is a form; files are left out */
    td_slice json;               /* absent unless the body is JSON; then it is well formed */
    td_fields cookies;           /* the app's own, without escapes */
    td_slice user;               /* "user@domain"; absent unless the client has logged in */
    const char *const *roles;    /* that user's; the list ends with NULL */
    td_slice client;             /* its IP address */
    bool is_secure;              /* it came by HTTPS */
} td_http_request;

/* NULL unless the activity is a route's handler, or the session key function for an HTTP request. */
TD_API const td_http_request *td_activity_http_request(const td_activity *activity);

/* The request's JSON, in free-standing tables; nil if it has none. */
TD_API bool td_http_request_json(td_activity *activity, td_value *value);

typedef struct td_http_reply_options {
    td_fields headers; /* a Content-Type among them replaces the usual one */
    td_slice body;     /* plain text */
    td_value json;     /* or, unless it is nil, a value to send as JSON */
} td_http_reply_options;

/* Copies the reply, which leaves when the activity has ended and its writes are committed. If the activity fails the
 * client gets 500 instead, and if it ends without a reply, 204. `options` may be NULL. */
TD_API bool td_http_reply(td_activity *activity, unsigned status, const td_http_reply_options *options);

typedef enum td_same_site { TD_SAME_SITE_LAX, TD_SAME_SITE_STRICT } td_same_site;

typedef struct td_cookie_options {
    double max_age; /* seconds; with 0 it lasts until the browser closes */
    td_slice path;  /* by default /NAME */
    td_same_site same_site;
    bool scripts; /* the page's scripts may read it */
} td_cookie_options;

/* Has the reply set a cookie, or delete it if `value` is absent. `options` may be NULL. */
TD_API bool td_http_set_cookie(td_activity *activity, td_slice name, td_slice value, const td_cookie_options *options);

/* The browser's own application session, which a cookie names. It is made on first use. NULL on failure only. */
TD_API td_app_session *td_http_session(td_activity *activity);

/* Adds TD_APP_SESSION_PARAMETER to a URL, so that a request for it runs in the session, which from now on lives until
 * it expires. The URL works only for `user`. If that is absent it works for the user of the activity's HTTP request,
 * or, without one, for whoever has it. */
TD_API td_slice td_app_session_encode_url(td_activity *activity, td_app_session *app_session, td_slice url,
                                          td_slice user);

/* The whole URL of one of the app's paths, such as "/calls", for a link that leaves the site. */
TD_API td_slice td_app_url(td_activity *activity, td_slice path);

/* Server-sent events. Like writes, these take effect when the activity commits, and not at all if it fails first. */

/* Makes the reply a stream, which gets what is pushed to a channel: a name (a string) or an application session. Call
 * it once for each channel. */
TD_API bool td_http_stream(td_activity *activity, td_value channel);

typedef struct td_push_options {
    td_slice event; /* the event's name */
    td_value data;  /* sent as JSON */
    td_slice json;  /* or, in its place, JSON text */
} td_push_options;

/* Sends an event to every stream of a channel; or, if that is nil, to the stream of the activity's own request. */
TD_API bool td_push(td_activity *activity, td_value channel, const td_push_options *options);

#endif
