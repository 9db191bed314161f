/* Events in a bounded space, where the newest replace the oldest. One thread at a time writes and never waits; a few
 * others may read meanwhile, without copying. The space is cut into blocks. A reader pins the one that it is in, and
 * the writer goes round a pinned block. */
#ifndef TD_TRACE_RING_H
#define TD_TRACE_RING_H

#include "base/flow.h"

#include <stdatomic.h>

enum td_trace_kind {
    TD_TRACE_RECEIVED, /* a SIP message on `flow`, like the next */
    TD_TRACE_SENT,
    TD_TRACE_HOP,   /* a SIP message `from` an app `to` another; an empty name is the container */
    TD_TRACE_VISIT, /* the app `to` has taken the call into a `session` */
    TD_TRACE_ENTRY, /* a hop of which only the method is kept, as the text */
    TD_TRACE_LINK,  /* the text is the Call-ID of another leg */
    TD_TRACE_NOTE,  /* what no message shows; with a `number`, that the request has failed with that status */
    TD_TRACE_HTTP,  /* the app `to` has answered "METHOD PATH" in a `session`, with the status `number` */
    TD_TRACE_LOG,   /* a line `from` an app, of the level `number`, perhaps in a `session` */
};

static inline bool td_trace_is_on_wire(enum td_trace_kind kind)
{
    return kind == TD_TRACE_RECEIVED || kind == TD_TRACE_SENT;
}

/* The place of an event among those of all rings. */
struct td_stamp {
    uint64_t time;     /* milliseconds since 1970 */
    uint64_t sequence; /* the worker in the highest byte, and below it that worker's count of events */
};

static inline int td_stamp_compare(struct td_stamp left, struct td_stamp right)
{
    if (left.time != right.time)
        return left.time < right.time ? -1 : 1;
    return (left.sequence > right.sequence) - (left.sequence < right.sequence);
}

struct td_trace_event {
    enum td_trace_kind kind;
    struct td_stamp stamp;
    uint32_t number;  /* of a message on the wire: how many such this ring has had before it */
    uint64_t session; /* tells an application session from the others of its app; 0 for none */
    struct td_flow flow;
    td_slice call_id;  /* cut at 1,024 bytes. Empty for a sent message, whose text has it */
    td_slice from, to; /* cut at 255 bytes */
    td_slice text;     /* cut at 65,535 bytes */
};

enum { TD_RING_BLOCK_SIZE = 128 << 10, TD_RING_LEAST_BLOCKS = 4, TD_TRACE_CALL_ID_LIMIT = 1024 };

/* A zeroed ring keeps nothing. */
struct td_ring {
    struct td_ring_block *blocks;
    size_t block_count;
    _Atomic uint64_t serial; /* of the newest block, from 1 */

    /* The writer's. */
    struct td_ring_block *current;
    size_t used;
    size_t claimed; /* bytes from the start that td_ring_claim has been through */
    uint32_t wire_count;
};

/* Takes `size` bytes, rounded down to whole blocks, but at least the least. False without memory. */
bool td_ring_init(struct td_ring *ring, size_t size);
void td_ring_free(struct td_ring *ring);

void td_ring_add(struct td_ring *ring, const struct td_trace_event *event);

/* A ring takes its memory as it fills, and then an event waits for the kernel at every page. This takes the next few
 * pages beforehand. False once there are no more, or if the kernel cannot. For the writer's thread. */
bool td_ring_claim(struct td_ring *ring);

/* How far a reader has come. Zeroed, it is before the oldest event. */
struct td_ring_cursor {
    uint64_t serial;
    size_t offset;
};

/* The event is valid during the call. */
typedef void td_trace_reader(void *context, const struct td_trace_event *event);

/* Reads on to the newest event. Those that have been replaced meanwhile are left out. */
void td_ring_read(struct td_ring *ring, struct td_ring_cursor *cursor, td_trace_reader *each, void *context);

#endif
