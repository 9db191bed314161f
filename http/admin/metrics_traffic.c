/* The metrics of calls, messages, queues and the process. */
#include "http/admin/metrics.h"

#include "base/print.h"
#include "base/rate_limit.h"
#include "exec/log_writer.h"
#include "http/admin/traces.h"
#include "trace/call_records.h"
#include "trace/hep.h"

#include <sys/resource.h>
#include <uv.h>

struct app {
    const char *name;
    struct td_call_counts counts;
};

/* Every app that a worker has counted, deployed or not, so that no counter falls. Appends them to `out`. */
static void sum_apps(const struct td_tracer *tracer, struct td_buffer *out)
{
    for (unsigned i = 0; i < tracer->loops->count; i++) {
        for (const struct td_counted_app *part = tracer->recorders[i]->apps; part; part = part->next) {
            size_t offset = 0;
            while (offset < out->length && strcmp(((struct app *)(void *)(out->data + offset))->name, part->text) != 0)
                offset += sizeof(struct app);
            if (offset == out->length)
                td_buffer_add(out, (td_slice){(const char *)&(struct app){.name = part->text}, sizeof(struct app)});
            if (offset < out->length)
                td_call_counts_sum(&((struct app *)(void *)(out->data + offset))->counts, &part->counts);
        }
    }
}

static void add_by_code(struct td_buffer *out, const char *name, const char *label, const char *value,
                        const td_count *counts)
{
    for (unsigned status = 100; status < TD_STATUS_END; status++) {
        if (!counts[status] && status != 200)
            continue;
        char code[8];
        snprintf(code, sizeof code, "%u", status);
        td_metric_sample(out, name, TD_LABELS(label, value, "code", code), counts[status]);
    }
}

static void add_setup(struct td_buffer *out, const struct app *app)
{
    uint64_t count = 0;
    for (size_t i = 0; i < TD_BUCKET_COUNT; i++) {
        char bound[16] = "+Inf";
        if (i < TD_COUNT(td_bucket_bounds))
            snprintf(bound, sizeof bound, "%g", td_bucket_bounds[i] / 1000.0);
        count += app->counts.setup.buckets[i];
        td_metric_sample(out, "call_setup_seconds_bucket", TD_LABELS("app", app->name, "le", bound), count);
    }
    td_metric_times(out, "call_setup_seconds", TD_LABELS("app", app->name), app->counts.setup.milliseconds, count);
}

static void add_calls(struct td_buffer *out, const struct td_tracer *tracer)
{
    struct td_buffer sums = {0};
    sum_apps(tracer, &sums);
    const struct app *apps = (const struct app *)(void *)sums.data;
    size_t count = sums.length / sizeof *apps;
    td_metric_begin(out, "call_outcomes_total", "counter", "Calls by their first app and their final response.");
    for (size_t i = 0; i < count; i++)
        add_by_code(out, "call_outcomes_total", "app", apps[i].name, apps[i].counts.outcomes);
    td_metric_begin(out, "call_setup_seconds", "histogram",
                    "From an INVITE's arrival to its first response above 100.");
    for (size_t i = 0; i < count; i++)
        add_setup(out, &apps[i]);
    td_metric_begin(out, "call_duration_seconds", "summary", "From the answer to the end, of calls that have ended.");
    for (size_t i = 0; i < count; i++) {
        td_metric_times(out, "call_duration_seconds", TD_LABELS("app", apps[i].name), apps[i].counts.talk_milliseconds,
                        apps[i].counts.ended);
    }
    out->failed |= sums.failed;
    td_buffer_free(&sums);
}

static void add_messages(struct td_buffer *out, const struct td_tracer *tracer)
{
    static const char *const directions[] = {[TD_RECEIVED] = "received", [TD_SENT] = "sent"};
    struct td_traffic_counts counts = {0};
    td_tracer_sum_traffic(tracer, &counts);
    td_metric_begin(out, "sip_requests_total", "counter", "Requests on the wire, with retransmissions.");
    for (size_t i = 0; i < TD_COUNT(directions); i++) {
        for (enum td_method method = TD_OTHER_METHOD; method < TD_METHOD_COUNT; method++) {
            const char *name = method == TD_OTHER_METHOD ? "other" : td_method_name(method).data;
            td_metric_sample(out, "sip_requests_total", TD_LABELS("direction", directions[i], "method", name),
                             counts.requests[i][method]);
        }
    }
    td_metric_begin(out, "sip_responses_total", "counter", "Responses on the wire, with retransmissions.");
    for (size_t i = 0; i < TD_COUNT(directions); i++)
        add_by_code(out, "sip_responses_total", "direction", directions[i], counts.responses[i]);
    td_metric_add(out, "sip_malformed_messages_total", "counter", "Received messages that break the grammar.",
                  counts.malformed);
}

static void add_network(struct td_buffer *out, const struct td_admin *admin)
{
    const struct td_node *node = admin->options.node;
    td_metric_begin(out, "transport_connections", "gauge", "Open SIP connections.");
    for (enum td_transport transport = TD_TCP; transport <= TD_WSS; transport++) {
        td_metric_sample(out, "transport_connections", TD_LABELS("transport", td_transport_name(transport).data),
                         td_sockets_connections(admin->options.sockets, transport));
    }
    uint64_t backlog = 0, dropped = 0;
    for (unsigned i = 0; i < node->loops->count; i++) {
        backlog += node->networks[i]->backlog;
        dropped += node->networks[i]->dropped;
    }
    td_metric_add(out, "queued_messages", "gauge", "Messages that wait for their worker.", backlog);
    td_metric_add(out, "dropped_messages_total", "counter", "Messages that found their worker's queue full.", dropped);
}

static void add_overload(struct td_buffer *out, const struct td_admin *admin)
{
    const struct td_node *node = admin->options.node;
    struct td_container_counts counts = td_admin_count(admin);
    td_metric_add(out, "waiting_requests", "gauge", "New requests that wait until their worker has time.",
                  counts.waiting_requests);
    td_metric_add(out, "overload_refusals_total", "counter", "New requests that an overloaded worker has refused.",
                  counts.refusals);
    td_metric_begin(out, "rate_limit_refusals_total", "counter", "Requests past their source's rate limit.");
    td_metric_sample(out, "rate_limit_refusals_total", TD_LABELS("protocol", "sip"),
                     td_rate_limit_refusals(node->sip_rate_limit));
    td_metric_sample(out, "rate_limit_refusals_total", TD_LABELS("protocol", "http"),
                     td_rate_limit_refusals(node->http_rate_limit));
}

static void add_outputs(struct td_buffer *out, const struct td_tracer *tracer)
{
    td_metric_add(out, "log_dropped_lines_total", "counter", "Lines that found the log's queue full.",
                  td_log_writer_dropped(tracer->output));
    if (tracer->hep) {
        struct td_hep_counts hep = td_hep_count(tracer->hep);
        td_metric_add(out, "hep_sent_messages_total", "counter", "Messages sent to the HEP collector.", hep.sent);
        td_metric_add(out, "hep_dropped_messages_total", "counter", "Messages known not to have reached it.",
                      hep.dropped);
    }
    if (tracer->call_records) {
        struct td_call_record_counts records = td_call_records_count(tracer->call_records);
        td_metric_add(out, "call_records_written_total", "counter", "Call records in the file.", records.written);
        td_metric_add(out, "call_records_dropped_total", "counter", "Call records that found their queue full.",
                      records.dropped);
        td_metric_add(out, "call_records_queued_bytes", "gauge", "Call records that wait to be written.",
                      records.queued);
    }
}

/* Under the names that every Prometheus client gives them. */
static void add_process(struct td_buffer *out)
{
    struct rusage usage = {0};
    size_t resident = 0;
    getrusage(RUSAGE_SELF, &usage);
    uv_resident_set_memory(&resident);
    td_buffer_add(out, TD_S("# HELP process_cpu_seconds_total User and system CPU time.\n"
                            "# TYPE process_cpu_seconds_total counter\nprocess_cpu_seconds_total "));
    td_print_seconds((uint64_t)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1000 +
                         (uint64_t)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1000,
                     out);
    td_buffer_printf(out,
                     "\n# HELP process_resident_memory_bytes Resident memory.\n"
                     "# TYPE process_resident_memory_bytes gauge\nprocess_resident_memory_bytes %zu\n",
                     resident);
}

void td_metrics_add_traffic(struct td_buffer *out, struct td_admin *admin)
{
    const struct td_tracer *tracer = td_admin_tracer(admin);
    add_calls(out, tracer);
    add_messages(out, tracer);
    add_network(out, admin);
    add_overload(out, admin);
    add_outputs(out, tracer);
    add_process(out);
}
