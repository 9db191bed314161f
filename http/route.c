#include "http/route.h"

enum { SUGGESTION_LIMIT = 128 };

static bool matches(const char *pattern, const char *path, td_slice captures[TD_HTTP_CAPTURE_LIMIT])
{
    for (unsigned count = 0; *pattern;) {
        if (*pattern != '{') {
            if (*pattern++ != *path++)
                return false;
            continue;
        }
        size_t length = strcspn(path, "/");
        if (!length || count == TD_HTTP_CAPTURE_LIMIT)
            return false;
        captures[count++] = (td_slice){path, length};
        path += length;
        pattern += strcspn(pattern, "/");
    }
    return !*path;
}

static void add_to_list(struct td_buffer *list, const char *item)
{
    td_buffer_printf(list, "%s%s", list->length ? ", " : "", item);
}

static bool refuse_path(const struct td_http_route *routes, struct td_http_exchange *exchange)
{
    const char *patterns[SUGGESTION_LIMIT + 1] = {0};
    for (size_t i = 0; i < SUGGESTION_LIMIT && routes[i].method; i++)
        patterns[i] = routes[i].pattern;
    struct td_error error;
    td_fail_unknown(&error, "path", td_slice_of(exchange->path), patterns);
    return td_http_fail(exchange, 404, &error);
}

/* No route has both the request's path and its method. */
static bool refuse(const struct td_http_route *routes, struct td_http_exchange *exchange)
{
    struct td_buffer allowed = {0};
    td_slice captures[TD_HTTP_CAPTURE_LIMIT];
    for (const struct td_http_route *route = routes; route->method; route++)
        if (matches(route->pattern, exchange->path, captures))
            add_to_list(&allowed, strcmp(route->method, "GET") == 0 ? "GET, HEAD" : route->method);
    if (!allowed.length)
        return refuse_path(routes, exchange);
    td_http_add_header(exchange, "Allow", td_buffer_text(&allowed));
    td_http_refuse(exchange, 405, "this path takes %s, not %s", td_buffer_text(&allowed), exchange->method);
    td_buffer_free(&allowed);
    return false;
}

td_slice td_http_declared_type(const struct td_http_exchange *exchange)
{
    /* This is what curl says of any data, unless it is told otherwise. */
    td_slice type = td_http_media_type(exchange);
    return td_slice_equal_fold(type, TD_S("application/x-www-form-urlencoded")) ? TD_S("") : type;
}

static bool check_media_type(const char *const *types, struct td_http_exchange *exchange)
{
    td_slice declared = td_http_declared_type(exchange);
    if (!types || !declared.length)
        return true;
    for (const char *const *type = types; *type; type++)
        if (td_slice_equal_fold(declared, td_slice_of(*type)))
            return true;
    struct td_buffer accepted = {0};
    for (const char *const *type = types; *type; type++)
        add_to_list(&accepted, *type);
    td_http_add_header(exchange, "Accept", td_buffer_text(&accepted));
    td_http_refuse(exchange, 415, "the body cannot be %.*s; send one of: %s", TD_SLICE_ARGS(declared),
                   td_buffer_text(&accepted));
    td_buffer_free(&accepted);
    return false;
}

static bool enter(const struct td_http_route *route, const td_slice *captures, struct td_http_exchange *exchange)
{
    for (unsigned i = 0; i < TD_HTTP_CAPTURE_LIMIT && captures[i].data; i++) {
        exchange->captures[i] = td_http_unescape(exchange, captures[i]);
        if (!exchange->captures[i])
            return td_http_refuse(exchange, 400, "\"%.*s\" is not percent-encoded UTF-8", TD_SLICE_ARGS(captures[i]));
    }
    struct td_error error;
    if (!td_http_check_query(exchange, route->query ? route->query : (const char *const[]){NULL}, &error))
        return td_http_fail(exchange, 400, &error);
    exchange->route = route;
    exchange->body_limit = route->body_limit;
    return check_media_type(route->media_types, exchange);
}

bool td_http_route(const struct td_http_route *routes, struct td_http_exchange *exchange)
{
    const char *method = strcmp(exchange->method, "HEAD") == 0 ? "GET" : exchange->method;
    for (const struct td_http_route *route = routes; route->method; route++) {
        td_slice captures[TD_HTTP_CAPTURE_LIMIT] = {0};
        if (strcmp(route->method, method) == 0 && matches(route->pattern, exchange->path, captures))
            return enter(route, captures, exchange);
    }
    return refuse(routes, exchange);
}
