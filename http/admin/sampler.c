#include "http/admin/sampler.h"

#include "base/clock.h"
#include "http/admin/status.h"
#include "session/tally.h"
#include "trace/tracer.h"

#include <stdlib.h>
#include <uv.h>

/* What has been counted since the start. */
struct totals {
    uint64_t nanoseconds, cpu_microseconds;
    uint64_t requests;
    struct td_call_counts calls;
    struct td_tally_report locks;
};

struct td_sampler {
    const struct td_admin *admin;
    struct totals before, now;
};

static void add_tally(void *context, const struct td_tally_report *report)
{
    struct td_tally_report *sum = context;
    sum->holds += report->holds;
    sum->waits += report->waits;
    sum->wait_milliseconds += report->wait_milliseconds;
}

static void add_tallies(void *sum, const char *app, struct td_scope *scope)
{
    (void)app;
    td_scope_report_tallies(scope, add_tally, sum);
}

static uint64_t microseconds_of(uv_timeval_t time)
{
    return (uint64_t)time.tv_sec * 1000000 + (uint64_t)time.tv_usec;
}

static void read_totals(const struct td_node *node, struct totals *totals)
{
    uv_rusage_t usage = {0};
    uv_getrusage(&usage);
    *totals = (struct totals){.nanoseconds = uv_hrtime(),
                              .cpu_microseconds = microseconds_of(usage.ru_utime) + microseconds_of(usage.ru_stime)};
    td_registry_each_scope(node->registry, add_tallies, &totals->locks);
    const struct td_tracer *tracer = td_tracer_of(node->networks[0]);
    if (!tracer)
        return;
    struct td_traffic_counts traffic = {0};
    td_tracer_sum_traffic(tracer, &traffic);
    for (size_t method = 0; method < TD_METHOD_COUNT; method++)
        totals->requests += traffic.requests[TD_RECEIVED][method];
    td_tracer_sum_calls(tracer, NULL, &totals->calls);
}

struct td_sampler *td_sampler_create(const struct td_admin *admin)
{
    struct td_sampler *sampler = malloc(sizeof *sampler);
    if (sampler)
        *sampler = (struct td_sampler){.admin = admin};
    return sampler;
}

/* A total falls when an app is undeployed. */
static double growth(uint64_t before, uint64_t now)
{
    return now > before ? (double)(now - before) : 0;
}

#define GROWTH(sampler, field) growth((sampler)->before.field, (sampler)->now.field)

static double seconds_of(const struct td_sampler *sampler)
{
    return (GROWTH(sampler, nanoseconds) + 1) / 1e9;
}

static json_t *describe_rates(const struct td_sampler *sampler)
{
    double answered = 0, failed = 0, seconds = seconds_of(sampler);
    for (unsigned status = 200; status < TD_STATUS_END; status++)
        *(status < 300 ? &answered : &failed) += GROWTH(sampler, calls.outcomes[status]);
    return json_pack("{s:f, s:f, s:f, s:f, s:f, s:f}", "requests", GROWTH(sampler, requests) / seconds, "calls",
                     (answered + failed) / seconds, "answered", answered / seconds, "failed", failed / seconds,
                     "lock_holds", GROWTH(sampler, locks.holds) / seconds, "lock_waits",
                     GROWTH(sampler, locks.waits) / seconds);
}

static json_t *describe_failures(const struct td_sampler *sampler)
{
    json_t *failures = json_object();
    for (unsigned status = 300; status < TD_STATUS_END && json_object_size(failures) < TD_SAMPLE_CODE_LIMIT; status++) {
        char code[8];
        double count = GROWTH(sampler, calls.outcomes[status]);
        if (count > 0 && snprintf(code, sizeof code, "%u", status))
            failures = td_report_merge(failures, json_pack("{s:f}", code, count / seconds_of(sampler)));
    }
    return failures;
}

/* The time of the call at this place in their order, if those of a bucket are spread evenly over it. */
static double time_at(const struct td_sampler *sampler, double place)
{
    double low = 0;
    for (size_t i = 0; i < TD_BUCKET_COUNT - 1; i++) {
        double count = GROWTH(sampler, calls.setup.buckets[i]), high = td_bucket_bounds[i];
        if (place <= count)
            return low + (high - low) * place / count;
        place -= count;
        low = high;
    }
    return low;
}

static json_t *describe_latency(const struct td_sampler *sampler)
{
    double count = 0;
    for (size_t i = 0; i < TD_BUCKET_COUNT; i++)
        count += GROWTH(sampler, calls.setup.buckets[i]);
    if (count == 0)
        return json_null();
    return json_pack("{s:f, s:f, s:f}", "p50", time_at(sampler, 0.5 * count), "p95", time_at(sampler, 0.95 * count),
                     "p99", time_at(sampler, 0.99 * count));
}

static json_t *describe(const struct td_sampler *sampler)
{
    static const char *const shared[] = {"state",         "negotiator", "execution",   "calls",
                                         "registrations", "sessions",   "connections", "transactions"};
    size_t memory = 0;
    uv_resident_set_memory(&memory);
    double waits = GROWTH(sampler, locks.waits);
    json_t *status = td_admin_status(sampler->admin);
    json_t *sample = json_pack("{s:o}", "time", td_report_time(td_wall_time()));
    for (size_t i = 0; i < TD_COUNT(shared); i++)
        sample = td_report_merge(sample, json_pack("{s:O}", shared[i], json_object_get(status, shared[i])));
    json_decref(status);
    return td_report_merge(
        sample,
        json_pack("{s:I, s:f, s:o, s:o, s:o, s:o}", "memory", (json_int_t)memory, "cpu",
                  GROWTH(sampler, cpu_microseconds) / 1e6 / seconds_of(sampler), "rates", describe_rates(sampler),
                  "failures", describe_failures(sampler), "latency", describe_latency(sampler), "lock_wait",
                  waits > 0 ? json_real(GROWTH(sampler, locks.wait_milliseconds) / waits) : json_null()));
}

json_t *td_sampler_take(struct td_sampler *sampler)
{
    sampler->before = sampler->now;
    read_totals(sampler->admin->options.node, &sampler->now);
    return sampler->before.nanoseconds ? describe(sampler) : NULL;
}
