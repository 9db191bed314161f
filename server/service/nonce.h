/* Nonces. One is signed and says when, for whom and in which run of the server it was made, so making it stores
 * nothing; only its use with a right password takes a place in the table of nonce counts. Any thread. */
#ifndef TD_SERVICE_NONCE_H
#define TD_SERVICE_NONCE_H

#include "base/flow.h"
#include "base/hash.h"

#include "base/latch.h"

#include <stdatomic.h>

enum {
    TD_NONCE_LIFETIME = 300,       /* seconds */
    TD_NONCE_TABLE_SIZE = 1 << 18, /* a nonce goes stale once the one this many later has been used */
    TD_NONCE_COUNT_LIMIT = 65535,  /* uses of one nonce */
    TD_NONCE_COUNT_WINDOW = 16,    /* how far requests may overtake each other */
    TD_NONCE_LENGTH = 56,
};

struct td_nonces {
    struct td_key key;
    uint32_t run;
    atomic_uint_least64_t next_serial;
    atomic_uint_least64_t counts[TD_NONCE_TABLE_SIZE];

    /* In a cluster, other nodes' nonces are good here too, if they were made after this time, in seconds. Else 0. */
    uint64_t shared_since;
    struct td_latch latch;
    struct td_foreign_nonce {
        uint64_t id;
        uint32_t issued, counts;
    } foreign[TD_NONCE_TABLE_SIZE];
};

/* `nonces` must be zeroed. */
void td_nonces_init(struct td_nonces *nonces, const struct td_key *secret, uint64_t random);

struct td_nonce_context {
    td_slice realm;
    const struct td_address *source;
    uint64_t now; /* milliseconds since 1970 */
};

void td_nonce_print(struct td_nonces *nonces, const struct td_nonce_context *context, struct td_buffer *out);

enum td_nonce_state {
    TD_NONCE_FORGED,
    TD_NONCE_MISPLACED, /* it was sent to another IP address */
    TD_NONCE_EXPIRED,   /* or it is from an earlier run, whose counts are lost */
    TD_NONCE_FRESH,
};

/* Tells a nonce from every other. */
struct td_nonce {
    uint64_t issued, serial;
    uint32_t run;
};

enum td_nonce_state td_nonce_read(const struct td_nonces *nonces, td_slice text, const struct td_nonce_context *context,
                                  struct td_nonce *nonce);

/* Notes a use of a fresh nonce. False if this count has been used, or if that can no longer be told. */
bool td_nonce_use(struct td_nonces *nonces, uint64_t serial, uint64_t count);

/* The same for one of any run. Each node counts for itself. */
bool td_nonce_use_shared(struct td_nonces *nonces, const struct td_nonce *nonce, uint64_t count);

#endif
