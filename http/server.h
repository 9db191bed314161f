/* An HTTP or HTTPS listener on libmicrohttpd, with a thread of its own. It reads requests and hands them to one
 * service.
 */
#ifndef TD_HTTP_SERVER_H
#define TD_HTTP_SERVER_H

#include "base/flow.h"
#include "http/exchange.h"

enum {
    /* A connection takes one, and on HTTPS three. A listener never takes more than a third of what the process may
     * open.
     */
    TD_HTTP_DESCRIPTOR_LIMIT = 32768,
    TD_HTTP_HEAD_LIMIT = 32 << 10,     /* bytes for a request's line and headers */
    TD_HTTP_DISCARD_LIMIT = 64 << 20,  /* bytes of a refused body that are read, so that its sender hears why */
    TD_HTTP_STORAGE_LIMIT = 256 << 20, /* bytes of large bodies, either way, that a listener holds at once */
    TD_HTTP_SMALL_BODY = 32 << 10,     /* a body up to this size does not count */
    TD_HTTP_IDLE_LIMIT = 30,           /* seconds for a request's head to come, or for a client to take a byte */
    TD_HTTP_BODY_PACE = 10000,         /* bytes of a body that earn its sender a second more */
    TD_HTTP_KEEP_ALIVE_INTERVAL = 15,  /* seconds of silence on a stream of events */
};

/* These are called on the server's thread, and must not wait. */
struct td_http_service {
    /* The head has come. It either responds, or sets the exchange's body_limit. */
    void (*begin)(void *context, struct td_http_exchange *exchange);

    /* The body has come too. It either responds or defers. */
    void (*handle)(void *context, struct td_http_exchange *exchange);

    /* It has had every request that was waiting. May be NULL. */
    void (*flush)(void *context);
    void *context;
};

struct td_http_server_options {
    struct td_address address; /* port 0 picks a free port */
    struct td_http_service service;
    struct td_certificates *certificates; /* for HTTPS, asked at each handshake; or NULL. It must outlive the server */
};

struct td_http_server;

/* Binds and starts serving. */
struct td_http_server *td_http_server_create(const struct td_http_server_options *options, struct td_error *error);

const struct td_address *td_http_server_address(const struct td_http_server *server);

/* From now on it opens no descriptor. The connections that it has are still served. Accepts NULL. */
void td_http_server_stop_accepting(struct td_http_server *server);

/* Every deferred exchange must have its response, and the service must defer no more. Accepts NULL. */
void td_http_server_free(struct td_http_server *server);

#endif
