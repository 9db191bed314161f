/* The commands' way to a running server's admin API. These block. JSON that is returned is the caller's to release. */
#ifndef TD_CLI_CLIENT_H
#define TD_CLI_CLIENT_H

#include "base/json.h"
#include "cli/options.h"

struct td_admin_call {
    const char *method;
    const char *path; /* below /api/v1/; a "%s" in it stands for `name`, percent-encoded */
    const char *name;
    const char *content_type; /* NULL if there is no body */
    td_slice body;
};

/* The answer, which is an empty object if it has no body; or NULL, with the problem that the server has reported. */
json_t *td_call_admin(const struct td_options *options, const struct td_admin_call *call, struct td_error *error);

/* Gets every page of a list, with --search, and returns them as one. The path must have a query, if only "?limit=1000".
 */
json_t *td_call_admin_for_list(const struct td_options *options, const char *path, const char *name,
                               struct td_error *error);

#endif
