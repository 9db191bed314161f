/* What a server remembers of its traffic: a recorder for each worker, and the recent lines of the log. It gives each
 * network its recorder, and stands in front of the loops' log. Any thread may call, unless a comment says otherwise. */
#ifndef TD_TRACE_TRACER_H
#define TD_TRACE_TRACER_H

#include "base/error.h"
#include "trace/recorder.h"

#include <pthread.h>

enum { TD_JOURNAL_SIZE = 2 << 20 }; /* bytes of recent log lines */

struct td_tracer {
    struct td_loops *loops;
    struct td_network *const *networks;
    struct td_recorder *recorders[TD_LOOP_LIMIT];
    struct td_log log, *output;
    bool is_tracing;

    /* Whoever starts these sets them before the loops turn, and frees them afterwards. Either may be NULL. */
    struct td_hep *hep;
    struct td_call_records *call_records;

    pthread_mutex_t mutex; /* for writing the journal */
    struct td_ring journal;
    uint64_t sequence;
};

/* Before the loops turn. `memory` is the bytes for the messages of all workers; with 0 there are only counts
 * and log lines. */
struct td_tracer *td_tracer_create(struct td_network *const *networks, size_t memory, struct td_error *error);

/* Once nothing uses the loops, their log or the networks. Accepts NULL. */
void td_tracer_free(struct td_tracer *tracer);

/* NULL if the network has none. */
static inline struct td_tracer *td_tracer_of(const struct td_network *network)
{
    return network->recorder ? network->recorder->tracer : NULL;
}

/* Makes two Call-IDs legs of one trace, for as long as calls of this method are kept. `tracer` may be NULL. */
void td_tracer_link(struct td_tracer *tracer, enum td_method method, td_slice call_id, td_slice other);

/* Reads every event that is kept: ring after ring, each in its order. */
void td_tracer_read(struct td_tracer *tracer, td_trace_reader *each, void *context);

/* Our end of a message's flow. */
const struct td_address *td_tracer_local_address(const struct td_tracer *tracer, const struct td_flow *flow);

/* These add all workers' counts to a zeroed sum. `app` is NULL for all apps, and "" for the calls that reached none. */
void td_tracer_sum_calls(const struct td_tracer *tracer, const char *app, struct td_call_counts *sum);
void td_tracer_sum_traffic(const struct td_tracer *tracer, struct td_traffic_counts *sum);

#endif
