#include "app/routes.h"

#include "app/version.h"
#include "service/users.h"

#include <ctype.h>

const char *const td_route_methods[] = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", NULL};

/* False if there are too many. */
static bool split(const char *pattern, struct td_segments *segments)
{
    segments->count = 0;
    for (td_slice rest = td_slice_of(pattern + 1); rest.data;) {
        if (segments->count == TD_ROUTE_SEGMENT_LIMIT)
            return false;
        segments->segment[segments->count++] = td_slice_cut(&rest, '/');
    }
    return true;
}

static bool is_variable(td_slice segment)
{
    return segment.length && segment.data[0] == ':';
}

static bool check_variable(const struct td_segments *pattern, size_t index, struct td_error *error)
{
    td_slice segment = pattern->segment[index];
    size_t length = 1;
    while (length < segment.length && (isalnum((unsigned char)segment.data[length]) || segment.data[length] == '_'))
        length++;
    if (length == 1 || length < segment.length)
        return td_fail(error, TD_INVALID, "the name in \"%.*s\" must be letters, digits and _, up to the next slash",
                       TD_SLICE_ARGS(segment));
    for (size_t i = 0; i < index; i++)
        if (td_slice_equal(pattern->segment[i], segment))
            return td_fail(error, TD_INVALID, "the path has \"%.*s\" twice", TD_SLICE_ARGS(segment));
    return true;
}

static bool check_method(const char *method, struct td_error *error)
{
    for (const char *const *known = td_route_methods; *known; known++)
        if (strcmp(*known, method) == 0)
            return true;
    return td_fail_unknown(error, "HTTP method", td_slice_of(method), td_route_methods);
}

bool td_route_check(const char *method, const char *pattern, struct td_error *error)
{
    struct td_segments segments;
    if (!check_method(method, error))
        return false;
    if (!pattern || pattern[0] != '/' || !td_text_is_utf8(td_slice_of(pattern)))
        return td_fail(error, TD_INVALID, "a route's path must begin with a slash, and be UTF-8");
    if (strlen(pattern) > TD_ROUTE_LENGTH_LIMIT || !split(pattern, &segments))
        return td_fail(error, TD_TOO_LARGE, "a route's path can have up to %d bytes and %d segments",
                       TD_ROUTE_LENGTH_LIMIT, TD_ROUTE_SEGMENT_LIMIT);
    const char *odd = strpbrk(pattern, "?#%*{}");
    if (odd)
        return td_fail(error, TD_INVALID, "a route's path cannot have \"%c\"; a segment is plain text or :name", *odd);
    for (size_t i = 0; i < segments.count; i++)
        if (is_variable(segments.segment[i]) && !check_variable(&segments, i, error))
            return false;
    return true;
}

bool td_routes_are_alike(const char *left, const char *right)
{
    struct td_segments one, other;
    if (!split(left, &one) || !split(right, &other) || one.count != other.count)
        return false;
    for (size_t i = 0; i < one.count; i++)
        if (!(is_variable(one.segment[i]) && is_variable(other.segment[i])) &&
            !td_slice_equal(one.segment[i], other.segment[i]))
            return false;
    return true;
}

/* 0 unless it matches. Else a 1, followed by a bit for each segment that is set if that is fixed. */
static unsigned closeness(const struct td_segments *pattern, const struct td_segments *path)
{
    unsigned bits = pattern->count == path->count;
    for (size_t i = 0; bits && i < path->count; i++) {
        bool is_fixed = !is_variable(pattern->segment[i]);
        if (is_fixed ? !td_slice_equal(pattern->segment[i], path->segment[i]) : !path->segment[i].length)
            return 0;
        bits = bits << 1 | is_fixed;
    }
    return bits;
}

static void capture(const struct td_segments *pattern, const struct td_segments *path, struct td_route *route)
{
    route->param_count = 0;
    for (size_t i = 0; i < path->count; i++) {
        td_slice name = pattern->segment[i];
        if (is_variable(name))
            route->params[route->param_count++] = (td_field){{name.data + 1, name.length - 1}, path->segment[i]};
    }
}

bool td_app_find_route(const td_app *app, td_slice method, const struct td_segments *path, struct td_route *route)
{
    unsigned best = 0;
    for (size_t i = app->first_handler[TD_ON_HTTP]; i < app->first_handler[TD_ON_HTTP + 1]; i++) {
        const struct td_registration *handler = &app->handlers[i];
        struct td_segments pattern;
        if (!td_slice_equal(handler->name, method) || !split(handler->path, &pattern))
            continue;
        unsigned score = closeness(&pattern, path);
        if (score > best) {
            best = score;
            route->entry = &handler->entry;
            capture(&pattern, path, route);
        }
    }
    return best > 0;
}

bool td_app_needs_login(const td_app *app)
{
    return app->descriptor->needs_login;
}

bool td_route_read_access(td_app *app, const td_handler_options *options, struct td_handler_entry *entry,
                          struct td_error *error)
{
    if (options->kind != TD_ON_HTTP)
        return (!options->auth && !options->roles) ||
               td_fail(error, TD_INVALID, "only an HTTP handler can have \"auth\" or \"roles\"");
    entry->needs_login = options->auth ? options->auth != TD_AUTH_NONE : options->roles || td_app_needs_login(app);
    if (!options->roles)
        return true;
    size_t count = 0;
    while (options->roles[count])
        count++;
    if (!entry->needs_login)
        return td_fail(error, TD_INVALID, "a route with \"roles\" needs a login, so \"auth\" cannot be false");
    if (!count || count > TD_ROLE_LIMIT)
        return td_fail(error, TD_INVALID, "\"roles\" must name from 1 to %d roles", TD_ROLE_LIMIT);
    const char **roles = td_arena_allocate(&app->arena, (count + 1) * sizeof *roles);
    for (size_t i = 0; i < count; i++)
        if (!roles || !(roles[i] = td_arena_copy(&app->arena, td_slice_of(options->roles[i]))))
            return td_fail_memory(error);
    entry->roles = roles;
    return true;
}
