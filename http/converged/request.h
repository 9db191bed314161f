/* A request to an app, as whatever carries it hands it over: libmicrohttpd, or a test. The carrier owns it and all that
 * it points to, and leaves them alone until `respond`. One thread at a time has it. */
#ifndef TD_HTTP_CONVERGED_REQUEST_H
#define TD_HTTP_CONVERGED_REQUEST_H

#include "api/http_run.h"
#include "app/routes.h"
#include "base/arena.h"

enum {
    TD_WEB_BODY_LIMIT = 1 << 20,
    TD_WEB_FIELD_LIMIT = 1024, /* in a query, and in a form */
};

struct td_web_request {
    td_slice method;
    td_slice path, query; /* as they were sent, escapes included */
    td_fields headers;
    td_slice body;
    struct td_arena *arena; /* for what is made of them */

    /* Called once, on any thread. The answer lasts until it returns. It may free the request. */
    void (*respond)(struct td_web_request *request, const struct td_http_answer *answer);
    void *context;

    /* The gateway's; zeroed by the carrier. */
    struct td_gateway *gateway;
    struct td_route route;
    struct td_http_run run;
};

/* Absent if there is no such header. */
td_slice td_web_header(const struct td_web_request *request, td_slice name);

/* Responds with application/problem+json (RFC 9457) and returns false. `header` may be NULL. */
bool td_web_refuse(struct td_web_request *request, unsigned status, const td_field *header, const char *format, ...)
    TD_PRINTF(4);

/* These respond if they return false. */

/* content.c: fills in what the handler sees of the query and the body. */
bool td_web_read_content(struct td_web_request *request);

/* cross_site.c: refuses what a page of another site has had a browser send. */
bool td_web_check_site(struct td_web_request *request);

/* files.c. `path` is what follows the app's name, without escapes. A folder counts if it has an index.html. */
bool td_web_has_file(const td_app *app, const char *path);
void td_web_serve_file(struct td_web_request *request, const td_app *app, const char *path);

#endif
