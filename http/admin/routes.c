#include "http/admin/routes.h"

#include "app/bundle.h"
#include "service/certificate_store.h"

#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})
#define PAGED .query = LIST("limit", "cursor", "search")
#define PAGED_BY(...) .query = LIST("limit", "cursor", "search", __VA_ARGS__)
#define DRY_RUN .query = LIST("dry_run")
#define TAKES(...) .media_types = LIST(__VA_ARGS__), .body_limit = TD_ADMIN_BODY_LIMIT
#define SECRET .flags = TD_ROUTE_SECRET
#define JSON "application/json"

#define ROUTE(route_method, path, ...)                                            \
    {                                                                             \
        .method = #route_method, .pattern = "/api/v1" path, .handle = __VA_ARGS__ \
    }

const struct td_http_route td_admin_routes[] = {
    {"GET", "/healthz", td_admin_get_health, .flags = TD_ROUTE_IMMEDIATE | TD_ROUTE_PUBLIC},
    {"GET", "/readyz", td_admin_get_readiness, .flags = TD_ROUTE_IMMEDIATE | TD_ROUTE_PUBLIC},
    {"GET", "/metrics", .handle = td_admin_get_metrics},
    ROUTE(GET, "/status", td_admin_get_status),
    ROUTE(GET, "/cluster", td_admin_get_cluster),
    ROUTE(POST, "/drain", td_admin_post_drain, TAKES(JSON)),
    ROUTE(GET, "/openapi.json", td_admin_get_openapi, .flags = TD_ROUTE_IMMEDIATE),
    ROUTE(GET, "/events", td_admin_get_events),
    ROUTE(GET, "/changes", td_admin_list_changes, PAGED),

    ROUTE(POST, "/login", td_admin_post_login, .flags = TD_ROUTE_IMMEDIATE | TD_ROUTE_READS),
    ROUTE(GET, "/login", td_admin_get_login, .flags = TD_ROUTE_IMMEDIATE),
    ROUTE(DELETE, "/login", td_admin_delete_login, .flags = TD_ROUTE_IMMEDIATE | TD_ROUTE_READS),

    ROUTE(GET, "/certificates", td_admin_list_certificates, PAGED),
    ROUTE(GET, "/certificates/{name}", td_admin_get_certificate),
    ROUTE(PUT, "/certificates/{name}", td_admin_put_certificate, DRY_RUN, .body_limit = TD_CERTIFICATE_SIZE_LIMIT,
          .media_types = LIST(JSON, "application/x-pem-file", "text/plain")),
    ROUTE(DELETE, "/certificates/{name}", td_admin_delete_certificate),

    ROUTE(GET, "/apps", td_admin_list_apps, PAGED),
    ROUTE(GET, "/apps/{name}", td_admin_get_app),
    ROUTE(PUT, "/apps/{name}", td_admin_put_app, DRY_RUN, .body_limit = TD_BUNDLE_PACKED_LIMIT,
          .media_types = LIST("text/x-lua", "application/zip", "application/gzip", "application/x-gzip",
                              "application/x-tar", "application/x-gtar", "application/x-compressed-tar",
                              "application/x-zip-compressed", "application/java-archive", "application/octet-stream")),
    ROUTE(DELETE, "/apps/{name}", td_admin_delete_app, .query = LIST("force")),
    ROUTE(GET, "/apps/{name}/versions", td_admin_list_versions, PAGED),
    ROUTE(POST, "/apps/{name}/rollback", td_admin_post_rollback, DRY_RUN, TAKES(JSON)),
    ROUTE(GET, "/apps/{name}/params", td_admin_get_params, SECRET),
    ROUTE(PUT, "/apps/{name}/params", td_admin_put_params, SECRET, DRY_RUN, TAKES(JSON)),
    ROUTE(GET, "/apps/{name}/negotiator", td_admin_get_negotiator),
    ROUTE(PUT, "/apps/{name}/negotiator", td_admin_put_negotiator, TAKES(JSON)),
    ROUTE(DELETE, "/apps/{name}/negotiator", td_admin_delete_negotiator),

    ROUTE(GET, "/negotiator", td_admin_get_negotiator),
    ROUTE(PUT, "/negotiator", td_admin_put_negotiator, TAKES(JSON)),
    ROUTE(DELETE, "/negotiator", td_admin_delete_negotiator),
    ROUTE(GET, "/execution", td_admin_get_execution),
    ROUTE(PUT, "/execution", td_admin_put_execution, TAKES(JSON)),
    ROUTE(DELETE, "/execution", td_admin_delete_execution),
    ROUTE(GET, "/locks", td_admin_list_locks, PAGED_BY("app")),

    ROUTE(GET, "/router", td_admin_get_router),
    ROUTE(PUT, "/router", td_admin_put_router, DRY_RUN, TAKES(JSON, "text/plain")),
    ROUTE(POST, "/router/explain", td_admin_post_explain, TAKES("message/sip", "text/plain"), .flags = TD_ROUTE_READS),

    ROUTE(GET, "/users", td_admin_list_users, PAGED),
    ROUTE(GET, "/users/{name}", td_admin_get_user),
    ROUTE(PUT, "/users/{name}", td_admin_put_user, TAKES(JSON)),
    ROUTE(DELETE, "/users/{name}", td_admin_delete_user),

    ROUTE(GET, "/registrations", td_admin_list_registrations, PAGED_BY("user")),
    ROUTE(DELETE, "/registrations", td_admin_delete_registrations, .query = LIST("user")),
    ROUTE(GET, "/registrations/{id}", td_admin_get_registration),
    ROUTE(DELETE, "/registrations/{id}", td_admin_delete_registration),

    ROUTE(GET, "/calls", td_admin_list_calls, PAGED_BY("app", "revision")),
    ROUTE(DELETE, "/calls", td_admin_delete_calls, .query = LIST("app", "revision")),
    ROUTE(GET, "/calls/{id}", td_admin_get_call),
    ROUTE(DELETE, "/calls/{id}", td_admin_delete_call),

    ROUTE(GET, "/traces", td_admin_list_traces, PAGED_BY("method", "state", "app")),
    ROUTE(GET, "/traces/{call-id}", td_admin_get_trace, .query = LIST("format")),
    ROUTE(GET, "/logs", td_admin_list_logs, PAGED_BY("app", "level")),

    ROUTE(GET, "/sessions", td_admin_list_sessions, SECRET, PAGED_BY("app")),
    ROUTE(DELETE, "/sessions", td_admin_delete_sessions, .query = LIST("app")),
    ROUTE(GET, "/sessions/{id}", td_admin_get_session, SECRET),
    ROUTE(PATCH, "/sessions/{id}", td_admin_patch_session, SECRET, TAKES("application/merge-patch+json", JSON)),
    ROUTE(DELETE, "/sessions/{id}", td_admin_delete_session, SECRET),
    {0},
};
