/* An app's HTTP routes: which paths it may register, and which route a request belongs to. Any thread. */
#ifndef TD_APP_ROUTES_H
#define TD_APP_ROUTES_H

#include "app/handlers.h"
#include "base/error.h"

enum { TD_ROUTE_LENGTH_LIMIT = 256, TD_ROUTE_SEGMENT_LIMIT = 16 };

/* The methods that a route can have. The list ends with NULL. */
extern const char *const td_route_methods[];

bool td_route_check(const char *method, const char *pattern, struct td_error *error);

/* Notes in the entry who may use the route. */
bool td_route_read_access(td_app *app, const td_handler_options *options, struct td_handler_entry *entry,
                          struct td_error *error);

/* True if the app's files are for users who have logged in. */
bool td_app_needs_login(const td_app *app);

/* True if both patterns match the same paths. */
bool td_routes_are_alike(const char *left, const char *right);

/* What stands between the slashes of a request's path, without escapes. "/" has one segment, which is empty. */
struct td_segments {
    td_slice segment[TD_ROUTE_SEGMENT_LIMIT];
    size_t count;
};

struct td_route {
    const struct td_handler_entry *entry;
    td_field params[TD_ROUTE_SEGMENT_LIMIT];
    size_t param_count;
};

/* Of several that match, it finds the one that has a fixed segment where the others first have a name. */
bool td_app_find_route(const td_app *app, td_slice method, const struct td_segments *path, struct td_route *route);

#endif
