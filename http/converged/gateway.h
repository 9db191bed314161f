/* The apps' side of HTTP, without connections: it gives a request for /NAME/... to a file of that app's web/ folder, or
 * to one of its routes on a worker. Any thread may call. */
#ifndef TD_HTTP_CONVERGED_GATEWAY_H
#define TD_HTTP_CONVERGED_GATEWAY_H

#include "app/node.h"
#include "http/converged/request.h"

#include <pthread.h>

enum td_gateway_state {
    TD_GATEWAY_CLOSED, /* at the start and the end: everything gets 503, and the node is left alone */
    TD_GATEWAY_OPEN,
    TD_GATEWAY_DRAINING, /* routes answer 503, except at an encoded URL */
};

enum { TD_GATEWAY_BATCH_LIMIT = 16 };

struct td_gateway {
    struct td_node *node;
    struct td_referrals *referrals; /* in a cluster; or NULL */
    atomic_size_t running;          /* requests that are with their handlers */

    pthread_mutex_t mutex; /* held while a request is given out; guards the rest */
    enum td_gateway_state state;
    unsigned turn; /* of the workers */
    struct td_http_run *batch[TD_GATEWAY_BATCH_LIMIT];
    unsigned batch_count;
};

#define TD_GATEWAY_TO(its_node) ((struct td_gateway){.node = (its_node), .mutex = PTHREAD_MUTEX_INITIALIZER})

/* Never waits for a handler. The request's `respond` may be called inside this call, or on a worker even before it has
 * returned. */
void td_gateway_serve(struct td_gateway *gateway, struct td_web_request *request);

/* The same in two halves, for a carrier that has many requests at once: a handler may not begin until the flush. Waking
 * a worker costs more than most handlers do. */
void td_gateway_add(struct td_gateway *gateway, struct td_web_request *request);
void td_gateway_flush(struct td_gateway *gateway);

/* Close it before the node. The requests that still run have their responses once the node has been freed. */
void td_gateway_set_state(struct td_gateway *gateway, enum td_gateway_state state);

#endif
