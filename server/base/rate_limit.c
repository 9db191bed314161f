#include "base/rate_limit.h"

#include <stdatomic.h>
#include <stdlib.h>

enum { PLACE_COUNT = 1 << 16, SECOND = 1000000000, NANOSECONDS_PER_MILLISECOND = 1000000 };

struct td_rate_limit {
    struct td_key key;
    uint64_t interval; /* nanoseconds that a request costs */
    _Atomic uint64_t refusals;
    _Atomic uint64_t paid_at[2][PLACE_COUNT]; /* when the place's requests will have been paid for */
};

struct td_rate_limit *td_rate_limit_create(unsigned per_second, const struct td_key *key)
{
    struct td_rate_limit *limit = calloc(1, sizeof *limit);
    if (limit) {
        limit->key = *key;
        limit->interval = SECOND / per_second;
    }
    return limit;
}

/* Threads' clocks differ a little. A debt far past what requests can run up shows a clock that was set back. */
static uint64_t debt_of(uint64_t paid_at, uint64_t now)
{
    return paid_at > now && paid_at - now < UINT64_C(10) * SECOND ? paid_at - now : 0;
}

/* The lesser of a source's two debts is the nearer to its own. Threads that charge one source at the same moment may
 * be counted once, which is cheaper than to have them agree. */
bool td_rate_limit_admits(struct td_rate_limit *limit, const struct td_address *source, uint64_t now)
{
    uint64_t hash = td_hash(&limit->key, (td_slice){(const char *)source->ip, source->version == 6 ? 8 : 4});
    _Atomic uint64_t *places[] = {&limit->paid_at[0][hash % PLACE_COUNT],
                                  &limit->paid_at[1][(hash >> 32) % PLACE_COUNT]};
    now *= NANOSECONDS_PER_MILLISECOND;
    uint64_t debts[] = {debt_of(*places[0], now), debt_of(*places[1], now)};
    uint64_t debt = (debts[0] < debts[1] ? debts[0] : debts[1]) + limit->interval;
    if (debt > SECOND) {
        limit->refusals++;
        return false;
    }
    for (size_t i = 0; i < TD_COUNT(places); i++)
        if (debts[i] < debt)
            atomic_store_explicit(places[i], now + debt, memory_order_relaxed);
    return true;
}

uint64_t td_rate_limit_refusals(const struct td_rate_limit *limit)
{
    return limit ? limit->refusals : 0;
}
