/* Slows down the guessing of passwords. Failures are counted by where they come from, and never by the user alone, so
 * nobody can lock a user out from elsewhere. It has a fixed size. Any thread. */
#ifndef TD_SERVICE_THROTTLE_H
#define TD_SERVICE_THROTTLE_H

#include "base/flow.h"
#include "base/hash.h"

#include <stdatomic.h>

/* A burst of failures is free; after it there is one try per interval, in milliseconds. */
enum {
    TD_USER_FAILURE_BURST = 10, /* for one user from one source */
    TD_USER_FAILURE_INTERVAL = 30 * 1000,
    TD_SOURCE_FAILURE_BURST = 100, /* for all users from one source */
    TD_SOURCE_FAILURE_INTERVAL = 1000,
    TD_THROTTLE_TABLE_SIZE = 1 << 16,
};

/* Each place has the time at which its failures will have been forgiven. A zeroed throttle with a key is ready. */
struct td_throttle {
    struct td_key key;
    atomic_uint_least64_t users[TD_THROTTLE_TABLE_SIZE], sources[TD_THROTTLE_TABLE_SIZE];
};

struct td_login {
    const struct td_address *source; /* an IPv6 source is its /64 */
    bool is_shared_source;           /* a trusted proxy, which is not held to account for all its users */
    td_slice user;
    uint64_t now; /* milliseconds */
};

/* The milliseconds until this login may be tried; 0 for now. */
uint64_t td_throttle_delay(struct td_throttle *throttle, const struct td_login *login);

void td_throttle_note_failure(struct td_throttle *throttle, const struct td_login *login);

#endif
