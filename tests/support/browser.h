/* An HTTP client for the rig. Its requests go to the gateway, as those from a socket do, and live as long as the stage:
 *
 *     struct http_call *call = http_send(rig, "POST", "/bank/transfer", .body = "{...}");
 *     assert_string_equal(http_expect(call, 200), "{\"balance\":5}");
 */
#ifndef TESTS_SUPPORT_BROWSER_H
#define TESTS_SUPPORT_BROWSER_H

#include "support/rig.h"

struct http_options {
    const char *target;  /* the path and the query */
    const char *headers; /* "Name: value" lines, to which "Host: example.test" is added */
    const char *body;
    const char *content_type; /* application/json, if there is a body */
    const char *cookies;      /* the Cookie header, which brings the site's Origin with it unless `headers` has one */
    const char *client;       /* its IP address; by default 203.0.113.1 */
    bool is_secure;
};

struct http_call {
    struct rig *rig;
    struct td_web_request request;
    unsigned status;     /* 0 until the response */
    const char *headers; /* a "Name: value\n" for each */
    const char *body;
    struct td_feed *feed; /* of a stream, which the test must end with http_leave */
};

/* Sends a request, and does all that is due without moving the clock. */
#define http_send(rig, method, ...) http_send_with(rig, method, (struct http_options){.target = __VA_ARGS__})
struct http_call *http_send_with(struct rig *rig, const char *method, struct http_options options);

/* Lets time pass until the response has come, fails unless it has this status, and returns its body. */
#define http_expect(call, status) http_expect_at(call, status, HERE)
const char *http_expect_at(struct http_call *call, unsigned status, struct place place);

/* The same, and fails unless the body contains the text. */
#define http_expect_text(call, status, text) http_expect_text_at(call, status, text, HERE)
void http_expect_text_at(struct http_call *call, unsigned status, const char *text, struct place place);

/* "NAME=VALUE" of a cookie that the response sets; NULL if it sets none of this name. */
const char *http_cookie(const struct http_call *call, const char *name);

/* Logs in, and returns the cookie. */
const char *http_log_in(struct rig *rig, const char *user, const char *password);

/* What has come on a stream since the last call. */
const char *http_events(struct http_call *call);
void http_leave(struct http_call *call);

#endif
