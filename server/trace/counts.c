#include "trace/counts.h"

const uint32_t td_bucket_bounds[TD_BUCKET_COUNT - 1] = {1,   2,   5,    10,   25,   50,    100,  250,
                                                        500, 750, 1000, 2500, 5000, 10000, 32000};

void td_histogram_add(struct td_histogram *histogram, uint64_t milliseconds)
{
    size_t bucket = 0;
    while (bucket < TD_COUNT(td_bucket_bounds) && milliseconds > td_bucket_bounds[bucket])
        bucket++;
    td_count_add(&histogram->buckets[bucket], 1);
    td_count_add(&histogram->milliseconds, milliseconds);
}

static void sum_each(td_count *sums, const td_count *parts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        td_count_add(&sums[i], atomic_load_explicit(&parts[i], memory_order_relaxed));
}

void td_call_counts_sum(struct td_call_counts *sum, const struct td_call_counts *part)
{
    sum_each(sum->outcomes, part->outcomes, TD_STATUS_END);
    sum_each(sum->setup.buckets, part->setup.buckets, TD_BUCKET_COUNT);
    td_count_add(&sum->setup.milliseconds, part->setup.milliseconds);
    td_count_add(&sum->ended, part->ended);
    td_count_add(&sum->talk_milliseconds, part->talk_milliseconds);
}

void td_traffic_counts_sum(struct td_traffic_counts *sum, const struct td_traffic_counts *part)
{
    for (enum td_direction direction = TD_RECEIVED; direction <= TD_SENT; direction++) {
        sum_each(sum->requests[direction], part->requests[direction], TD_METHOD_COUNT);
        sum_each(sum->responses[direction], part->responses[direction], TD_STATUS_END);
    }
    td_count_add(&sum->malformed, part->malformed);
}
