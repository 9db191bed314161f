/* One worker's part of the tracer: its rings and its counts. Recording copies bytes and no more; whoever reads does the
 * rest. Only that worker may call, unless a comment says otherwise. */
#ifndef TD_TRACE_RECORDER_H
#define TD_TRACE_RECORDER_H

#include "base/map.h"
#include "trace/counts.h"
#include "trace/ring.h"
#include "transport/network.h"

/* Calls have a ring to themselves, so that registrations, pings and web requests cannot push them out. */
enum td_ring_id { TD_CALL_RING, TD_OTHER_RING, TD_RING_COUNT };

enum { TD_COUNTED_APP_LIMIT = 1024 }; /* names of apps since the start; further ones count as "" */

/* It lasts as long as the recorder. Any thread may read it. */
struct td_counted_app {
    struct td_map_node node;
    struct td_counted_app *next;
    td_slice name; /* ends in NUL; empty for the container itself */
    struct td_call_counts counts;
    char text[];
};

struct td_recorder {
    struct td_tracer *tracer;
    struct td_loop *loop;
    uint64_t sequence;
    bool is_tracing;
    struct td_ring rings[TD_RING_COUNT];
    struct td_ring_claim {
        struct td_task task;
        struct td_ring *ring; /* NULL until the claim begins */
    } claims[TD_RING_COUNT];
    struct td_map app_map;
    struct td_counted_app *last_app;
    _Atomic(struct td_counted_app *) apps; /* a list, which ends with that of the container */
    struct td_counted_app *no_app;
    struct td_traffic_counts traffic;
};

/* For the tracer. `memory` is the bytes of both rings, or 0 for none. NULL without memory. */
struct td_recorder *td_recorder_create(struct td_tracer *tracer, struct td_loop *loop, size_t memory);
void td_recorder_free(struct td_recorder *recorder);

void td_record_received(struct td_recorder *recorder, const struct td_packet *packet);
void td_record_sent(struct td_recorder *recorder, const struct td_send *send);

/* Stamps any other event, and keeps it with the messages of that method. */
void td_record_event(struct td_recorder *recorder, enum td_method method, struct td_trace_event *event);

/* Says in a request's trace what has befallen it. `recorder` may be NULL, and `flow` too. */
void td_record_note(struct td_recorder *recorder, td_slice request, const char *text, const struct td_flow *flow);

struct td_stamp td_recorder_stamp(struct td_recorder *recorder);

/* `name` is NULL for the container itself. It never fails. */
struct td_counted_app *td_recorder_app(struct td_recorder *recorder, const char *name);

#endif
