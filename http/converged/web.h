/* The apps' side of HTTP: each app's web/ folder, at /NAME/. It runs on the HTTP server's thread. */
#ifndef TD_HTTP_CONVERGED_WEB_H
#define TD_HTTP_CONVERGED_WEB_H

#include "app/registry.h"
#include "http/server.h"

/* The server must be freed before the registry's node is closed. */
struct td_http_service td_web_service(struct td_registry *registry);

#endif
