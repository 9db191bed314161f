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

/* The path, and the names and values of `params`, `query` and `form`, are UTF-8 without escapes, and end in NUL. */
typedef struct td_http_request {
    td_slice method;
    td_slice path;    /* what follows /NAME, without the query */
    td_fields params; /* the segments that the route's ":name"s stand for */
    td_fields query;
    td_fields headers;
    td_slice content_type, body; /* each may be absent */
    td_fields form;              /* `items` is NULL unless the body is application/x-www-form-urlencoded */
    td_slice json;               /* absent unless the body is JSON; then it is well formed */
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

#endif
