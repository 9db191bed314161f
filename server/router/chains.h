/* What a configuration is made of, for the files of this folder. */
#ifndef TD_ROUTER_CHAINS_H
#define TD_ROUTER_CHAINS_H

#include "router/step.h"

struct td_chain {
    const char *description;  /* or NULL */
    struct td_rule *criteria; /* NULL holds for every request */
    struct td_step *steps;
    size_t step_count;
    uint64_t fingerprint; /* of its content: finds it again for a request that left and came back; never 0 */
};

struct td_router_config {
    struct td_route_plan plan; /* first, so that a progress's plan is its configuration */
    struct td_arena arena;
    struct td_chain *chains;
    size_t chain_count;
};

/* `file` gives a failure its line, or is NULL. */
struct td_router_config *td_router_config_build(const json_t *json, const struct td_json_file *file,
                                                struct td_error *error);

/* Translates the decoded text of a properties file into the JSON form. A failure has a line. */
json_t *td_router_properties_to_json(td_slice text, struct td_error *error);

#endif
