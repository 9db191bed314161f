/* The application router: the selector (session/selector.h) for one set of deployed apps and one configuration. A
 * deploy or a new configuration makes a new selector. Any thread. */
#ifndef TD_ROUTER_ROUTER_H
#define TD_ROUTER_ROUTER_H

#include "router/config.h"

struct td_router_app {
    struct td_program *program;
    int priority;                /* the higher goes first */
    const struct td_rule *match; /* or NULL; must live as long as the program */
};

/* Retains the programs and the configuration. Without a configuration, or with one that has no chain at all, apps are
 * chosen by their handlers, `match` and priority. NULL without memory. */
struct td_selector *td_router_create(const struct td_router_app *apps, size_t count, struct td_router_config *config);

/* Makes a request that continues with this progress visit these apps, in this order, and no others. */
bool td_router_set_chain(struct td_progress *progress, const char *const *apps, size_t count, struct td_error *error);

/* The rest take a selector of td_router_create, and return a new reference, or NULL without memory. */

/* An array of sentences, one for each app that the configuration names and that is not deployed. */
json_t *td_router_warnings(const struct td_selector *selector);

/* Which apps a NEW request would visit if each passed it on unchanged, and why:
 *     {"routing": "default" | "chain", "chain": {"index", "description"} | null,
 *      "visits": [{"app", "region", "subscriber", "route-modifier", "routes", "reason"}],
 *      "skipped": [{"app", "reason"}]} */
json_t *td_router_explain(const struct td_selector *selector, const struct td_routed_request *request);

#endif
