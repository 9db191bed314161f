/* What a worker counts for the metrics. Only that worker adds, so adding needs no locked instruction; any thread may
 * read. */
#ifndef TD_TRACE_COUNTS_H
#define TD_TRACE_COUNTS_H

#include "message/names.h"

#include <stdatomic.h>

enum { TD_STATUS_END = 700, TD_BUCKET_COUNT = 16 };

typedef _Atomic uint64_t td_count;

static inline void td_count_add(td_count *count, uint64_t amount)
{
    atomic_store_explicit(count, atomic_load_explicit(count, memory_order_relaxed) + amount, memory_order_relaxed);
}

/* The most milliseconds that count in each bucket but the last, which has the rest. */
extern const uint32_t td_bucket_bounds[TD_BUCKET_COUNT - 1];

struct td_histogram {
    td_count buckets[TD_BUCKET_COUNT]; /* each time counts in one */
    td_count milliseconds;
};

void td_histogram_add(struct td_histogram *histogram, uint64_t milliseconds);

/* Of the calls that began at one app. */
struct td_call_counts {
    td_count outcomes[TD_STATUS_END];  /* by the final response; a challenge of a caller is none */
    td_count ended, talk_milliseconds; /* of those that were answered */
    struct td_histogram setup;         /* from an INVITE's arrival to its first response above 100 */
};

enum td_direction { TD_RECEIVED, TD_SENT };

/* Of the messages on the wire, by td_direction. Retransmissions count. */
struct td_traffic_counts {
    td_count requests[2][TD_METHOD_COUNT];
    td_count responses[2][TD_STATUS_END];
    td_count malformed;
};

/* These add to a sum that is the caller's own. */
void td_call_counts_sum(struct td_call_counts *sum, const struct td_call_counts *part);
void td_traffic_counts_sum(struct td_traffic_counts *sum, const struct td_traffic_counts *part);

#endif
