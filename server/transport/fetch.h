/* One HTTP exchange with a web server, as the `fetch` of td_network_operations takes it. A redirect is a response like
 * any other. For the worker that asks. */
#ifndef TD_TRANSPORT_FETCH_H
#define TD_TRANSPORT_FETCH_H

#include "base/slice.h"

enum {
    TD_FETCH_LIMIT = 256,            /* in flight on one worker; further ones fail at once */
    TD_FETCH_HEAD_LIMIT = 64 * 1024, /* bytes in the headers of a request, or of a response */
};

struct td_fetch_response {
    const char *failure; /* why there is no response; NULL if there is one */
    unsigned status;
    td_slice lines; /* "Name: value", each with its CRLF */
    td_slice body;
};

/* Its owner keeps it, and its texts, until `done`. */
struct td_fetch {
    const char *method, *url; /* the scheme is http or https */
    td_slice lines;           /* "Name: value", each with its CRLF */
    td_slice body;            /* or absent */
    uint32_t timeout;         /* milliseconds, for all of it */
    size_t body_limit;        /* of the response */

    /* Called exactly once, also when the network closes. The response is valid during the call. */
    void (*done)(struct td_fetch *fetch, const struct td_fetch_response *response);
};

/* What every implementation gives as `failure`. */
#define TD_FETCH_TIMED_OUT "it timed out"
#define TD_FETCH_TOO_LARGE "the response is too large"
#define TD_FETCH_TOO_MANY "too many requests are in flight"
#define TD_FETCH_STOPPED "the server is stopping"

#endif
