/* GET /metrics, in Prometheus's text format 0.0.4. */
#include "http/admin/status.h"

#include "app/handlers.h"
#include "session/tally.h"

#include <inttypes.h>

static void begin_family(struct td_buffer *out, const char *name, const char *type, const char *help)
{
    td_buffer_printf(out, "# HELP tandem_%s %s\n# TYPE tandem_%s %s\n", name, help, name, type);
}

static void add_plain(struct td_buffer *out, const char *name, const char *type, const char *help, uint64_t value)
{
    begin_family(out, name, type, help);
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

static void add_info(struct td_buffer *out, const char *name, const char *help, const char *label, const char *value)
{
    begin_family(out, name, "gauge", help);
    td_buffer_printf(out, "tandem_%s", name);
    add_label(out, '{', label, value);
    td_buffer_add(out, TD_S("} 1\n"));
}

static void add_server(struct td_buffer *out, const struct td_admin *admin)
{
    struct td_figures figures = td_admin_figures(admin);
    add_info(out, "build_info", "The server's version.", "version", TANDEM_VERSION);
    add_plain(out, "start_time_seconds", "gauge", "When the server started, since 1970.", admin->started / 1000);
    add_plain(out, "ready", "gauge", "1 while the server takes new calls.", admin->phase == TD_READY);
    add_info(out, "execution_info", "The execution model.", "model", td_executor_model(admin->options.node->executor));
    for (size_t i = 0; i < TD_COUNT(figures.figure); i++) {
        bool is_counter = figures.figure[i].type == TD_COUNTER;
        char name[64];
        snprintf(name, sizeof name, "%s%s", figures.figure[i].name, is_counter ? "_total" : "");
        add_plain(out, name, is_counter ? "counter" : "gauge", figures.figure[i].help, figures.figure[i].value);
    }
}

/* The lines of one family must stand together, so the holds are gathered apart. */
struct tallies {
    const char *app;
    struct td_buffer waits, holds;
};

static void add_summary(struct td_buffer *out, const char *name, const char *app, const char *state, uint64_t count,
                        uint64_t milliseconds)
{
    for (int is_count = 0; is_count <= 1; is_count++) {
        td_buffer_printf(out, "tandem_%s_%s", name, is_count ? "count" : "sum");
        add_label(out, '{', "app", app);
        add_label(out, ',', "state", state);
        if (is_count)
            td_buffer_printf(out, "} %" PRIu64 "\n", count);
        else
            td_buffer_printf(out, "} %" PRIu64 ".%03u\n", milliseconds / 1000, (unsigned)(milliseconds % 1000));
    }
}

static void add_tally(void *context, const struct td_tally_report *report)
{
    struct tallies *tallies = context;
    add_summary(&tallies->waits, "lock_wait_seconds", tallies->app, report->state, report->waits,
                report->wait_milliseconds);
    add_summary(&tallies->holds, "lock_hold_seconds", tallies->app, report->state, report->holds,
                report->hold_milliseconds);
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
    begin_family(out, "negotiator_info", "gauge", "Each app's negotiator.");
    begin_family(&tallies.waits, "lock_wait_seconds", "summary", "Waits for resources that others had.");
    begin_family(&tallies.holds, "lock_hold_seconds", "summary", "Holds of a state's resources that have ended.");
    for (size_t i = 0; i < json_array_size(apps); i++) {
        const json_t *summary = json_array_get(apps, i);
        tallies.app = json_string_value(json_object_get(summary, "name"));
        td_app *app = td_registry_hold(registry, tallies.app);
        if (!app)
            continue;
        td_buffer_add(out, TD_S("tandem_negotiator_info"));
        add_label(out, '{', "app", tallies.app);
        add_label(out, ',', "negotiator", json_string_value(json_object_get(summary, "negotiator")));
        td_buffer_add(out, TD_S("} 1\n"));
        td_scope_report_tallies(td_app_program(app)->scope, add_tally, &tallies);
        td_registry_let_go(app);
    }
    append(out, &tallies.waits);
    append(out, &tallies.holds);
    json_decref(apps);
}

void td_admin_get_metrics(void *context, struct td_http_exchange *exchange)
{
    struct td_buffer out = {0};
    add_server(&out, context);
    add_apps(&out, td_admin_node(context)->registry);
    if (out.failed)
        td_http_refuse(exchange, 503, "out of memory");
    else
        td_http_respond(exchange, 200, "text/plain; version=0.0.4; charset=utf-8", td_buffer_slice(&out));
    td_buffer_free(&out);
}
