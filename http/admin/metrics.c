/* GET /metrics, in Prometheus's text format 0.0.4. */
#include "http/admin/metrics.h"

#include "app/handlers.h"
#include "base/print.h"
#include "http/admin/status.h"
#include "session/keeper.h"
#include "session/tally.h"

#include <inttypes.h>

void td_metric_begin(struct td_buffer *out, const char *name, const char *type, const char *help)
{
    td_buffer_printf(out, "# HELP tandem_%s %s\n# TYPE tandem_%s %s\n", name, help, name, type);
}

void td_metric_add(struct td_buffer *out, const char *name, const char *type, const char *help, uint64_t value)
{
    td_metric_begin(out, name, type, help);
    td_buffer_printf(out, "tandem_%s %" PRIu64 "\n", name, value);
}

static void add_label(struct td_buffer *out, char separator, const char *name, const char *value)
{
    td_buffer_printf(out, "%c%s=\"", separator, name);
    for (; *value; value++) {
        if (strchr("\\\"\n", *value))
            td_buffer_add_byte(out, '\\');
        td_buffer_add(out, *value == '\n' ? TD_S("n") : (td_slice){value, 1});
    }
    td_buffer_add_byte(out, '"');
}

static void begin_sample(struct td_buffer *out, const char *name, const char *suffix, const char *const *labels)
{
    td_buffer_printf(out, "tandem_%s%s", name, suffix);
    for (char separator = '{'; *labels; labels += 2, separator = ',')
        add_label(out, separator, labels[0], labels[1]);
    td_buffer_add(out, TD_S("} "));
}

void td_metric_sample(struct td_buffer *out, const char *name, const char *const *labels, uint64_t value)
{
    begin_sample(out, name, "", labels);
    td_buffer_printf(out, "%" PRIu64 "\n", value);
}

void td_metric_times(struct td_buffer *out, const char *name, const char *const *labels, uint64_t milliseconds,
                     uint64_t count)
{
    begin_sample(out, name, "_sum", labels);
    td_print_seconds(milliseconds, out);
    td_buffer_add_byte(out, '\n');
    begin_sample(out, name, "_count", labels);
    td_buffer_printf(out, "%" PRIu64 "\n", count);
}

static void add_info(struct td_buffer *out, const char *name, const char *help, const char *label, const char *value)
{
    td_metric_begin(out, name, "gauge", help);
    td_metric_sample(out, name, TD_LABELS(label, value), 1);
}

static void add_server(struct td_buffer *out, const struct td_admin *admin)
{
    struct td_figures figures = td_admin_figures(admin);
    add_info(out, "build_info", "The server's version.", "version", TANDEM_VERSION);
    td_metric_add(out, "start_time_seconds", "gauge", "When the server started, since 1970.", admin->started / 1000);
    td_metric_add(out, "ready", "gauge", "1 while the server takes new calls.", admin->phase == TD_READY);
    struct td_keeper *keeper = admin->options.node->keeper;
    td_metric_add(out, "store_failing", "gauge", "1 while durable apps take no new work, because of the store.",
                  keeper && !td_keeper_has_room(keeper, true, NULL));
    add_info(out, "execution_info", "The execution model.", "model", td_executor_model(admin->options.node->executor));
    for (size_t i = 0; i < TD_COUNT(figures.figure); i++) {
        bool is_counter = figures.figure[i].type == TD_COUNTER;
        char name[64];
        snprintf(name, sizeof name, "%s%s", figures.figure[i].name, is_counter ? "_total" : "");
        td_metric_add(out, name, is_counter ? "counter" : "gauge", figures.figure[i].help, figures.figure[i].value);
    }
}

/* The lines of one family must stand together, so each is gathered apart. */
struct tallies {
    const char *app;
    struct td_buffer waits, holds, sessions, calls;
};

static void add_tally(void *context, const struct td_tally_report *report)
{
    struct tallies *tallies = context;
    const char *const *labels = TD_LABELS("app", tallies->app, "state", report->state);
    td_metric_times(&tallies->waits, "lock_wait_seconds", labels, report->wait_milliseconds, report->waits);
    td_metric_times(&tallies->holds, "lock_hold_seconds", labels, report->hold_milliseconds, report->holds);
}

static void add_scope(struct tallies *tallies, struct td_scope *scope)
{
    struct td_scope_counts counts;
    td_scope_count(scope, &counts);
    td_metric_sample(&tallies->sessions, "app_sessions", TD_LABELS("app", tallies->app), counts.app_sessions);
    td_metric_sample(&tallies->calls, "app_sessions_in_calls", TD_LABELS("app", tallies->app), counts.calls);
    td_scope_report_tallies(scope, add_tally, tallies);
}

static void append(struct td_buffer *out, struct td_buffer *part)
{
    td_buffer_add(out, td_buffer_slice(part));
    out->failed |= part->failed;
    td_buffer_free(part);
}

static void add_apps(struct td_buffer *out, struct td_registry *registry)
{
    struct tallies tallies = {0};
    json_t *apps = td_registry_apps(registry);
    out->failed |= !apps;
    td_metric_begin(out, "negotiator_info", "gauge", "Each app's negotiator.");
    td_metric_begin(&tallies.waits, "lock_wait_seconds", "summary", "Waits for resources that others had.");
    td_metric_begin(&tallies.holds, "lock_hold_seconds", "summary", "Holds of a state's resources that have ended.");
    td_metric_begin(&tallies.sessions, "app_sessions", "gauge", "Each app's application sessions.");
    td_metric_begin(&tallies.calls, "app_sessions_in_calls", "gauge", "Those of them that have a call.");
    for (size_t i = 0; i < json_array_size(apps); i++) {
        const json_t *summary = json_array_get(apps, i);
        tallies.app = json_string_value(json_object_get(summary, "name"));
        td_app *app = td_registry_hold(registry, tallies.app);
        if (!app)
            continue;
        const char *negotiator = json_string_value(json_object_get(summary, "negotiator"));
        td_metric_sample(out, "negotiator_info", TD_LABELS("app", tallies.app, "negotiator", negotiator), 1);
        add_scope(&tallies, td_app_program(app)->scope);
        td_registry_let_go(app);
    }
    append(out, &tallies.waits);
    append(out, &tallies.holds);
    append(out, &tallies.sessions);
    append(out, &tallies.calls);
    json_decref(apps);
}

void td_admin_get_metrics(void *context, struct td_http_exchange *exchange)
{
    struct td_buffer out = {0};
    add_server(&out, context);
    add_apps(&out, td_admin_node(context)->registry);
    td_metrics_add_traffic(&out, context);
    if (out.failed)
        td_http_refuse(exchange, 503, "out of memory");
    else
        td_http_respond(exchange, 200, "text/plain; version=0.0.4; charset=utf-8", td_buffer_slice(&out));
    td_buffer_free(&out);
}
