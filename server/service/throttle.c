#include "service/throttle.h"

struct bucket {
    atomic_uint_least64_t *forgiven;
    uint64_t burst, interval;
};

/* Returns how many apply. */
static size_t find_buckets(struct td_throttle *throttle, const struct td_login *login, struct bucket buckets[2])
{
    td_slice parts[] = {{(const char *)login->source->ip, login->source->version == 6 ? 8 : 4}, login->user};
    buckets[0] = (struct bucket){&throttle->users[td_sign(&throttle->key, parts, 2) % TD_THROTTLE_TABLE_SIZE],
                                 TD_USER_FAILURE_BURST, TD_USER_FAILURE_INTERVAL};
    buckets[1] = (struct bucket){&throttle->sources[td_hash(&throttle->key, parts[0]) % TD_THROTTLE_TABLE_SIZE],
                                 TD_SOURCE_FAILURE_BURST, TD_SOURCE_FAILURE_INTERVAL};
    return login->is_shared_source ? 1 : 2;
}

/* A debt that no failures can have run up shows that the clock was set back, and is forgiven. */
static uint64_t debt(const struct bucket *bucket, uint64_t forgiven, uint64_t now)
{
    return forgiven > now && forgiven - now <= 2 * bucket->burst * bucket->interval ? forgiven - now : 0;
}

uint64_t td_throttle_delay(struct td_throttle *throttle, const struct td_login *login)
{
    struct bucket buckets[2];
    uint64_t delay = 0;
    for (size_t i = find_buckets(throttle, login, buckets); i-- > 0;) {
        uint64_t owed = debt(&buckets[i], atomic_load(buckets[i].forgiven), login->now);
        uint64_t allowed = (buckets[i].burst - 1) * buckets[i].interval;
        if (owed > allowed + delay)
            delay = owed - allowed;
    }
    return delay;
}

void td_throttle_note_failure(struct td_throttle *throttle, const struct td_login *login)
{
    struct bucket buckets[2];
    for (size_t i = find_buckets(throttle, login, buckets); i-- > 0;) {
        const struct bucket *bucket = &buckets[i];
        uint64_t before = atomic_load(bucket->forgiven), after;
        do {
            /* Workers that fail at the same moment can overdraw it. */
            uint64_t owed = debt(bucket, before, login->now) + bucket->interval,
                     most = bucket->burst * bucket->interval;
            after = login->now + (owed < most ? owed : most);
        } while (!atomic_compare_exchange_weak(bucket->forgiven, &before, after));
    }
}
