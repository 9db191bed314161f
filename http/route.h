/* Tables of routes, and the refusals that follow from a table alone: 400, 404, 405 and 415. Any thread. */
#ifndef TD_HTTP_ROUTE_H
#define TD_HTTP_ROUTE_H

#include "http/exchange.h"

typedef void td_http_handler(void *context, struct td_http_exchange *exchange);

/* Lists end with NULL, and may be NULL. */
struct td_http_route {
    const char *method;  /* GET answers HEAD too */
    const char *pattern; /* "/apps/{name}": a segment in braces matches any but an empty one, and is captured */
    td_http_handler *handle;
    const char *const *query;       /* the parameters that it takes */
    const char *const *media_types; /* of the body; one that declares none is taken too */
    size_t body_limit;
    unsigned flags; /* the service's own */
};

/* Sets the exchange's route, captures and body limit; or responds, and returns false. The table ends with a zeroed
 * route. */
bool td_http_route(const struct td_http_route *routes, struct td_http_exchange *exchange);

/* The exchange's media type; empty if the client has not chosen one. */
td_slice td_http_declared_type(const struct td_http_exchange *exchange);

#endif
