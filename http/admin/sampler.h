/* Samples of the server for plots: its counts now, and its rates since the sample before. The controlling thread only.
 */
#ifndef TD_HTTP_ADMIN_SAMPLER_H
#define TD_HTTP_ADMIN_SAMPLER_H

#include "base/json.h"

enum { TD_SAMPLE_CODE_LIMIT = 32 }; /* status codes in one sample's failures */

struct td_admin;

/* For free(); NULL without memory. */
struct td_sampler *td_sampler_create(const struct td_admin *admin);

/* It waits for each worker. NULL the first time, which only begins the counting, and without memory. */
json_t *td_sampler_take(struct td_sampler *sampler);

#endif
