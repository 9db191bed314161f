/* So many requests a second from each source, and as many at once. An IPv6 source is its /64. The table has a fixed
 * size, and a source has two places in it: it suffers for others only if it shares both with offenders. Any thread. */
#ifndef TD_BASE_RATE_LIMIT_H
#define TD_BASE_RATE_LIMIT_H

#include "base/flow.h"
#include "base/hash.h"

enum { TD_RATE_LIMIT_HIGHEST = 1000000 };

struct td_rate_limit;

/* From 1 to TD_RATE_LIMIT_HIGHEST a second. It is one allocation from malloc; NULL without memory. */
struct td_rate_limit *td_rate_limit_create(unsigned per_second, const struct td_key *key);

/* Counts a request, or else a refusal. `now` is in milliseconds. */
bool td_rate_limit_admits(struct td_rate_limit *limit, const struct td_address *source, uint64_t now);

/* Accepts NULL. */
uint64_t td_rate_limit_refusals(const struct td_rate_limit *limit);

#endif
