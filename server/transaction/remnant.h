/* What is left of finished transactions: small records that absorb retransmissions. There are only two lifetimes, so
 * they wait in two queues and need no timer each. Private to this layer; one worker's thread. */
#ifndef TD_TRANSACTION_REMNANT_H
#define TD_TRANSACTION_REMNANT_H

#include "base/flow.h"
#include "base/loop.h"

/* The index is in so many parts that resizing one is no pause. */
enum { TD_REMNANT_SHARDS = 256 };

enum td_remnant_life {
    TD_LIVES_T4,      /* Timer I */
    TD_LIVES_TIMEOUT, /* Timers D, J, L and M */
    TD_REMNANT_LIFE_COUNT
};

struct td_remnant {
    uint64_t key;
    uint32_t expires; /* the low bits of the time */
    uint32_t detail;  /* a server's detail of its key; a client's cookie */
    uint16_t length;  /* of the message that answers a retransmission; 0 for none */
    uint8_t method;   /* enum td_method */
    bool is_accepted; /* an INVITE with a 2xx (RFC 6026) */
    bool has_flow;
    struct td_flow flow[]; /* none or one, and the message behind it */
};

struct td_remnants {
    struct td_loop *loop;
    size_t count;
    size_t bytes; /* of their messages */
    struct td_remnant_queue {
        struct td_remnants *all;
        struct td_remnant_block *oldest, *youngest;
        struct td_timer timer;
    } queues[TD_REMNANT_LIFE_COUNT];
    struct td_remnant_shard {
        struct td_remnant_slot *slots;
        uint32_t size, count;
    } shards[TD_REMNANT_SHARDS];
};

struct td_remnant_options {
    uint64_t key;
    uint32_t detail;
    uint8_t method;
    bool is_accepted;
    enum td_remnant_life life;
    const struct td_flow *flow; /* may be NULL if there is no message */
    td_slice message;
};

void td_remnants_init(struct td_remnants *remnants, struct td_loop *loop);
void td_remnants_clear(struct td_remnants *remnants);

/* Without memory the transaction just ends early. */
void td_remnants_add(struct td_remnants *remnants, const struct td_remnant_options *options);

/* Says that this key will soon be added or looked for, so that its place is fetched meanwhile. */
void td_remnants_expect(const struct td_remnants *remnants, uint64_t key);

/* The living ones with this key: the first if `after` is NULL, and else the next. */
const struct td_remnant *td_remnants_find(const struct td_remnants *remnants, uint64_t key,
                                          const struct td_remnant *after);

static inline td_slice td_remnant_message(const struct td_remnant *remnant)
{
    return remnant->length ? (td_slice){(const char *)(remnant->flow + 1), remnant->length} : (td_slice){0};
}

#endif
