/* What the admin API's handlers share. They run on the controlling thread, and their context is the td_admin. */
#ifndef TD_HTTP_ADMIN_ROUTES_H
#define TD_HTTP_ADMIN_ROUTES_H

#include "http/admin/access.h"
#include "http/admin/admin.h"
#include "http/route.h"
#include "http/server.h"

#include <pthread.h>

enum {
    TD_ADMIN_BODY_LIMIT = 1 << 20, /* bytes, of anything but an app */
    TD_PAGE_DEFAULT = 100,         /* items of a list */
    TD_PAGE_LIMIT = 1000,
};

/* A route's flags. Without them, the read-only token may use a GET, and any other method is a change. */
enum {
    TD_ROUTE_IMMEDIATE = 1, /* its handler runs on the HTTP thread */
    TD_ROUTE_PUBLIC = 2,    /* it needs no token */
    TD_ROUTE_READS = 4,     /* it is no change, whatever its method */
    TD_ROUTE_SECRET = 8,    /* its reply, and an {id} in its path, are not for the read-only token */
};

struct td_admin {
    struct td_admin_options options;
    struct td_access access;
    struct td_changes *changes;
    struct td_events *events;
    struct td_sampler *sampler;
    uint64_t started; /* milliseconds since 1970 */
    _Atomic enum td_phase phase;
    struct td_http_server *server;
    uint64_t quiet_until; /* the HTTP thread's: no wrong token is logged before then */

    pthread_mutex_t lock; /* for the rest */
    struct td_http_exchange *first, **end;
    unsigned waiting;
    bool is_closed;
};

extern const struct td_http_route td_admin_routes[];

td_http_handler td_admin_get_cluster;
td_http_handler td_admin_get_health, td_admin_get_readiness, td_admin_get_status, td_admin_post_drain;
td_http_handler td_admin_post_login, td_admin_get_login, td_admin_delete_login;
td_http_handler td_admin_get_openapi, td_admin_get_events, td_admin_list_changes;
td_http_handler td_admin_list_certificates, td_admin_get_certificate, td_admin_put_certificate;
td_http_handler td_admin_delete_certificate;
td_http_handler td_admin_list_apps, td_admin_get_app, td_admin_put_app, td_admin_delete_app;
td_http_handler td_admin_list_versions, td_admin_post_rollback, td_admin_get_params, td_admin_put_params;
td_http_handler td_admin_get_router, td_admin_put_router, td_admin_post_explain;
td_http_handler td_admin_get_negotiator, td_admin_put_negotiator, td_admin_delete_negotiator;
td_http_handler td_admin_get_execution, td_admin_put_execution, td_admin_delete_execution;
td_http_handler td_admin_list_locks, td_admin_get_metrics;
td_http_handler td_admin_list_traces, td_admin_get_trace, td_admin_list_logs;
td_http_handler td_admin_list_users, td_admin_get_user, td_admin_put_user, td_admin_delete_user;
td_http_handler td_admin_list_registrations, td_admin_get_registration, td_admin_delete_registration;
td_http_handler td_admin_list_calls, td_admin_get_call, td_admin_delete_call;
td_http_handler td_admin_list_sessions, td_admin_get_session, td_admin_patch_session, td_admin_delete_session;
td_http_handler td_admin_delete_registrations, td_admin_delete_calls, td_admin_delete_sessions;

/* Responds if the request is for the UI's pages, which need no token. On the HTTP thread. */
bool td_admin_serve_ui(struct td_http_exchange *exchange);

static inline bool td_admin_route_writes(const struct td_http_route *route)
{
    return strcmp(route->method, "GET") != 0 && !(route->flags & TD_ROUTE_READS);
}

static inline struct td_node *td_admin_node(void *context)
{
    return ((struct td_admin *)context)->options.node;
}

#endif
