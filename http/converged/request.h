/* A request to an app, as whatever carries it hands it over: libmicrohttpd, or a test. The carrier owns it and all that
 * it points to, and leaves them alone until `respond`. One thread at a time has it. */
#ifndef TD_HTTP_CONVERGED_REQUEST_H
#define TD_HTTP_CONVERGED_REQUEST_H

#include "api/http_run.h"
#include "app/routes.h"
#include "base/arena.h"

#define TD_OWN_APP ".tandem"
#define TD_LOGIN_PATH "/" TD_OWN_APP "/login"
#define TD_ME_PATH "/" TD_OWN_APP "/me"

enum {
    TD_NEXT_LENGTH_LIMIT = 2048, /* of the path that a login leads on to */
    TD_WEB_BODY_LIMIT = 1 << 20,
    TD_WEB_FIELD_LIMIT = 1024, /* in a query, and in a form */
};

struct td_web_request {
    td_slice method;
    td_slice path, query; /* as they were sent, escapes included */
    td_fields headers;
    td_slice body;
    struct td_address client;
    bool is_secure;
    uint64_t time;          /* milliseconds since 1970; 0 for the simulator's */
    struct td_arena *arena; /* for what is made of them */

    /* Called once, on any thread. The answer lasts until it returns. It may free the request. */
    void (*respond)(struct td_web_request *request, const struct td_http_answer *answer);
    void *context;

    /* The gateway's; zeroed by the carrier. */
    struct td_gateway *gateway;
    bool is_referred; /* it has been offered to the other nodes of a cluster, or comes from one */
    struct td_web_login login;
    uint64_t login_delay; /* seconds until its password may be tried */
    char client_text[48];
    struct td_route route;
    struct td_http_run run;
};

/* Absent if there is no such header. */
td_slice td_web_header(const struct td_web_request *request, td_slice name);

bool td_web_only_reads(const struct td_web_request *request);

/* The request is not to be used after any of these. */

void td_web_respond(struct td_web_request *request, const struct td_http_answer *answer);
void td_web_refuse_method(struct td_web_request *request, const char *allowed);

/* Frees the location. `header` may be NULL. */
void td_web_redirect(struct td_web_request *request, unsigned status, struct td_buffer *location,
                     const td_field *header);

/* Responds with application/problem+json (RFC 9457) and returns false. `header` may be NULL. */
bool td_web_refuse(struct td_web_request *request, unsigned status, const td_field *header, const char *format, ...)
    TD_PRINTF(4);

/* These respond if they return false. */

/* content.c: fills in what the handler sees of the query and the body. */
bool td_web_read_content(struct td_web_request *request);

/* The part of that for a body of the type multipart/form-data. Files are left out. */
bool td_web_read_multipart_form(struct td_web_request *request, td_slice content_type, td_fields *form);

/* cross_site.c: refuses what a page of another site has had a browser send. */
bool td_web_check_site(struct td_web_request *request);

/* visitor.c: the first admits a user who has one of the roles, if there are any. The second fills in what the handler
 * sees of the client. The others always respond. */
bool td_web_require_login(struct td_web_request *request, const char *const *roles);
bool td_web_describe_visitor(struct td_web_request *request);
bool td_web_challenge(struct td_web_request *request, const char *cause);
bool td_web_put_off(struct td_web_request *request, uint64_t seconds);

/* These never respond. */

/* Believes what a trusted peer says of the client's address and of TLS. */
void td_web_see_through_proxy(struct td_web_request *request);

/* Host without its port. */
td_slice td_web_host(const struct td_web_request *request);

/* Both set the request's login. The second returns the seconds until the password may be tried, or 0 if it was. */
void td_web_read_login(struct td_web_request *request);
uint64_t td_web_try_password(struct td_web_request *request, td_slice name, td_slice password);

/* login.c: serves what follows "/.tandem". */
void td_web_serve_own(struct td_web_request *request, const char *path);

struct td_login_page {
    td_slice user, next;
    const char *complaint; /* HTML; or NULL */
};

void td_web_show_login_page(struct td_web_request *request, unsigned status, const struct td_login_page *form);

/* files.c. `path` is what follows the app's name, without escapes. A folder counts if it has an index.html. */
bool td_web_has_file(const td_app *app, const char *path);
void td_web_serve_file(struct td_web_request *request, const td_app *app, const char *path);

#endif
