/* One entry of a chain: an app to visit, routes to take, or both. Constant once read, so any thread may use it. */
#ifndef TD_ROUTER_STEP_H
#define TD_ROUTER_STEP_H

#include "base/arena.h"
#include "base/json.h"
#include "router/config.h"
#include "router/pattern.h"

enum td_direction {
    TD_ANY_DIRECTION,
    TD_INBOUND,  /* the entry is not for outbound requests */
    TD_OUTBOUND, /* a request that has passed the entry is outbound, as is one that an app created */
};

struct td_step {
    const char *app; /* NULL if it has only routes */
    td_region region;

    /* A variable, "DAR:" and the name of a header, or a literal. */
    const char *subscriber;
    struct td_variable variable; /* without a name unless it is a variable */
    td_slice header;             /* absent unless it is a header */

    enum td_route_modifier modifier;
    td_slice *routes; /* each "<uri>", unless the modifier ignores them */
    size_t route_count;

    const char *regex;
    struct td_pattern *pattern;
    enum td_direction direction;
};

/* Reads into a zeroed step, which must be cleared whatever the result. `file` gives a failure its line, or is NULL. */
bool td_step_read(struct td_step *step, const json_t *json, const struct td_json_file *file, struct td_arena *arena,
                  struct td_error *error);
void td_step_clear(struct td_step *step);

/* A new reference; NULL without memory. */
json_t *td_step_to_json(const struct td_step *step);

/* The app that a request may visit here. NULL also if it is sure to leave by the routes first. */
static inline const char *td_step_visited_app(const struct td_step *step)
{
    return step->modifier == TD_ROUTE_FINAL || step->modifier == TD_ROUTE_BACK ? NULL : step->app;
}

/* What a request that comes to this step is told. Against the chain's direction, caller and callee change places. */
void td_step_select(const struct td_step *step, const struct td_routed_request *request, bool is_reversed,
                    struct td_selection *selection);

const char *td_region_name(td_region region);
const char *td_route_modifier_name(enum td_route_modifier modifier);

/* An array of strings: a new reference, or NULL without memory. */
json_t *td_routes_to_json(const td_slice *routes, size_t count);

#endif
