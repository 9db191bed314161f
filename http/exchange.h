/* One HTTP request and its response. The server owns it. Its thread may call; after td_http_defer, whichever thread has
 * the exchange may, until it responds. Each exchange gets exactly one response, and is not to be used after that. */
#ifndef TD_HTTP_EXCHANGE_H
#define TD_HTTP_EXCHANGE_H

#include "base/arena.h"
#include "base/feed.h"
#include "base/flow.h"
#include "base/json.h"
#include "base/list.h"
#include "tandem/message.h"

enum { TD_HTTP_CAPTURE_LIMIT = 4, TD_HTTP_ADDED_HEADER_LIMIT = 96 };

/* Work for the server's thread. */
struct td_http_errand {
    struct td_link link;
    void (*run)(struct td_http_errand *errand);
};

struct td_http_exchange {
    const char *method;
    const char *path; /* as it was sent, escapes included */
    struct td_address client;
    bool is_secure;
    struct td_buffer body;
    struct td_arena arena; /* freed with the exchange */

    /* For the service. */
    size_t body_limit; /* bytes; a longer body gets 413 */
    const struct td_http_route *route;
    const char *captures[TD_HTTP_CAPTURE_LIMIT]; /* the path's variable segments, unescaped */
    struct td_http_exchange *next;
    void *note;

    /* Hears of a whole response before it is sent, on the thread that responds. May be NULL. */
    void (*on_response)(void *observer, struct td_http_exchange *exchange, unsigned status, td_slice body);
    void *observer;

    /* The server's. */
    struct td_http_server *server;
    struct td_http_errand errand;
    struct td_feed *feed;              /* in place of a response */
    struct MHD_Connection *connection; /* NULL if it has closed before the response */
    struct MHD_Response *response;     /* NULL after a response, if memory ran out */
    unsigned status;                   /* 0 until the response */
    bool is_deferred, is_being_handled, is_detached;
    enum { TD_HTTP_NOT_AWAITED, TD_HTTP_LINGERING, TD_HTTP_SUSPENDED } wait;
    uint64_t linger_end;
    size_t head_room;        /* bytes that the request has left for the headers of the response */
    size_t received, stored; /* bytes; the second count against the listener's storage */
    struct {
        const char *name, *value;
    } headers[TD_HTTP_ADDED_HEADER_LIMIT];
    unsigned header_count;
};

/* NULL if there is no such header. */
const char *td_http_header(const struct td_http_exchange *exchange, const char *name);

/* With its escapes. False without memory. */
bool td_http_whole_query(struct td_http_exchange *exchange, td_slice *query);

/* Copies into the arena the method, the path, all headers in their order, and the whole query. The service
 * then reads the request by no other function, which makes a deferred response cheaper. False without memory. */
bool td_http_detach(struct td_http_exchange *exchange, td_fields *headers, td_slice *query);

/* Content-Type without its parameters; empty if there is none. */
td_slice td_http_media_type(const struct td_http_exchange *exchange);

/* Undoes percent escapes, into the exchange's arena. NULL unless the result is UTF-8 without NUL. */
const char *td_http_unescape(struct td_http_exchange *exchange, td_slice text);

/* Fails on a query parameter that is malformed, repeated, or not in `known`, which ends with NULL. */
bool td_http_check_query(struct td_http_exchange *exchange, const char *const *known, struct td_error *error);

/* Unescaped; "" if the parameter has no value, and NULL if it is missing. */
const char *td_http_query(struct td_http_exchange *exchange, const char *name);

/* These leave the value as it is if the parameter is missing. On a bad one they respond with 400 and return false. */
bool td_http_query_flag(struct td_http_exchange *exchange, const char *name, bool *value);
bool td_http_query_count(struct td_http_exchange *exchange, const char *name, unsigned maximum, unsigned *value);

/* Lets the service's `handle` return without a response. Call it before another thread gets the exchange. */
void td_http_defer(struct td_http_exchange *exchange);

/* For the response to come. The name must last until then; the value is copied. */
void td_http_add_header(struct td_http_exchange *exchange, const char *name, const char *value);

/* The body is copied. `content_type` may be NULL. */
void td_http_respond(struct td_http_exchange *exchange, unsigned status, const char *content_type, td_slice body);

/* Responds with 200 and a stream of server-sent events, with keep-alives. It retains the feed, and closes it when the
 * client has gone. */
void td_http_respond_events(struct td_http_exchange *exchange, struct td_feed *feed);

/* Takes over the reference. NULL stands for a failed allocation, and gives 503. */
void td_http_respond_json(struct td_http_exchange *exchange, unsigned status, json_t *body);

/* Respond with application/problem+json (RFC 9457), and return false. Status 0 is chosen by the error's code. */
bool td_http_fail(struct td_http_exchange *exchange, unsigned status, const struct td_error *error);
bool td_http_refuse(struct td_http_exchange *exchange, unsigned status, const char *format, ...) TD_PRINTF(3);

/* The body of such a response. NULL without memory. Any thread. */
json_t *td_http_problem(unsigned status, const struct td_error *error);

/* A JSON string of any bytes: what is not UTF-8 becomes U+FFFD. NULL without memory. Any thread. */
json_t *td_http_json_text(td_slice bytes);

#endif
