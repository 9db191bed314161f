/* Carries requests from libmicrohttpd to the gateway, and its answers back. A connection is suspended meanwhile, so a
 * request that waits holds no thread. */
#ifndef TD_HTTP_CONVERGED_WEB_H
#define TD_HTTP_CONVERGED_WEB_H

#include "http/converged/gateway.h"
#include "http/server.h"

/* Free the server when the gateway is closed, and its node freed. */
struct td_http_service td_web_service(struct td_gateway *gateway);

#endif
