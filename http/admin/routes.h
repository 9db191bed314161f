/* What the admin API's handlers share. They run on the controlling thread, and their context is the td_admin. */
#ifndef TD_HTTP_ADMIN_ROUTES_H
#define TD_HTTP_ADMIN_ROUTES_H

#include "http/admin/admin.h"
#include "http/route.h"
#include "http/server.h"

#include <openssl/sha.h>
#include <pthread.h>

enum {
    TD_ADMIN_BODY_LIMIT = 1 << 20, /* bytes, of anything but an app */
    TD_PAGE_DEFAULT = 100,         /* items of a list */
    TD_PAGE_LIMIT = 1000,
};

/* A route's flag: its handler runs on the HTTP thread. */
enum { TD_ROUTE_IMMEDIATE = 1 };

struct td_admin {
    struct td_admin_options options;
    unsigned char token_hash[SHA256_DIGEST_LENGTH];
    uint64_t started; /* milliseconds since 1970 */
    _Atomic enum td_phase phase;
    struct td_http_server *server;

    pthread_mutex_t lock; /* for the rest */
    struct td_http_exchange *first, **end;
    unsigned waiting;
    bool is_closed;
};

extern const struct td_http_route td_admin_routes[];

td_http_handler td_admin_get_health, td_admin_get_readiness, td_admin_get_status, td_admin_post_drain;
td_http_handler td_admin_list_apps, td_admin_get_app, td_admin_put_app, td_admin_delete_app;
td_http_handler td_admin_list_versions, td_admin_post_rollback, td_admin_get_params, td_admin_put_params;
td_http_handler td_admin_get_router, td_admin_put_router, td_admin_post_explain;
td_http_handler td_admin_get_negotiator, td_admin_put_negotiator, td_admin_delete_negotiator;
td_http_handler td_admin_get_execution, td_admin_put_execution, td_admin_delete_execution;
td_http_handler td_admin_list_locks, td_admin_get_metrics;
td_http_handler td_admin_list_users, td_admin_get_user, td_admin_put_user, td_admin_delete_user;
td_http_handler td_admin_list_registrations, td_admin_get_registration, td_admin_delete_registration;
td_http_handler td_admin_list_calls, td_admin_get_call, td_admin_delete_call;
td_http_handler td_admin_list_sessions, td_admin_get_session, td_admin_patch_session, td_admin_delete_session;

static inline struct td_node *td_admin_node(void *context)
{
    return ((struct td_admin *)context)->options.node;
}

#endif
