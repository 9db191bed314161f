/* The application router's configuration: chains of apps, each with the criteria that choose it. A configuration is
 * constant and counted, so any thread that holds a reference may use it. */
#ifndef TD_ROUTER_CONFIG_H
#define TD_ROUTER_CONFIG_H

#include "router/rule.h"

enum {
    TD_ROUTER_FILE_LIMIT = 1 << 20, /* bytes */
    TD_ROUTER_CHAINS_LIMIT = 1024,
    TD_ROUTER_STEPS_LIMIT = 256, /* entries of one chain; a request visits at most TD_CHAIN_LIMIT of them */
    TD_ROUTER_ROUTES_LIMIT = 8,  /* of one entry */
};

enum td_router_format {
    TD_ROUTER_ANY_FORMAT, /* JSON if it begins with a brace or a bracket */
    TD_ROUTER_JSON,
    TD_ROUTER_PROPERTIES,
};

struct td_router_config;

/* Reads a file as it was saved, in any encoding that base/text.h knows. `file` is for errors, and may be NULL. */
struct td_router_config *td_router_config_read(td_slice bytes, enum td_router_format format, const char *file,
                                               struct td_error *error);

/* Both accept NULL. */
struct td_router_config *td_router_config_retain(struct td_router_config *config);
void td_router_config_release(struct td_router_config *config);

/* {"chains": [...]}, which reads back as the same configuration; NULL gives no chains. A new reference, or NULL without
 * memory. */
json_t *td_router_config_to_json(const struct td_router_config *config);

#endif
