/* `tandem serve`: the main thread controls the server. It turns the admin API and the registry, and hears signals. */
#include "cli/commands.h"
#include "cli/print.h"
#include "cli/server.h"
#include "cli/supervisor.h"
#include "http/server.h"
#include "trace/call_records.h"
#include "trace/tracer.h"

#include <signal.h>
#include <stdio.h>
#include <uv.h>

enum { DRAIN_POLL_MILLISECONDS = 20, SAMPLE_MILLISECONDS = 1000, CLOSING_SECONDS = 90 };

static const int signal_numbers[] = {SIGTERM, SIGINT, SIGHUP};

struct control {
    struct td_server server;
    uv_loop_t events;
    uv_async_t waking;
    uv_signal_t signals[TD_COUNT(signal_numbers)];
    uv_timer_t drain_timer, sample_timer;
    uint64_t drain_deadline;
    bool is_draining, was_signalled;
};

static void wake(void *context)
{
    uv_async_send(&((struct control *)context)->waking);
}

static void on_wake(uv_async_t *waking)
{
    td_server_turn(&TD_OWNER(waking, struct control, waking)->server);
}

static void on_sample_timer(uv_timer_t *timer)
{
    td_admin_sample(TD_OWNER(timer, struct control, sample_timer)->server.admin);
}

static void on_drain_timer(uv_timer_t *timer)
{
    struct control *control = TD_OWNER(timer, struct control, drain_timer);
    struct td_container_counts counts = td_admin_count(control->server.admin);
    bool is_busy =
        counts.calls || counts.pending_requests || counts.waiting_requests || control->server.gateway.running;
    if (is_busy && uv_now(&control->events) < control->drain_deadline)
        return;
    if (counts.calls)
        td_log(control->server.log, TD_LOG_WARNING, "stopping with calls in progress: %zu", counts.calls);
    uv_stop(&control->events);
}

static void drain(void *context)
{
    struct control *control = context;
    if (control->is_draining)
        return;
    unsigned seconds = td_option_number(control->server.options, TD_OPTION_DRAIN_TIMEOUT);
    control->is_draining = true;
    uv_update_time(&control->events);
    control->drain_deadline = uv_now(&control->events) + seconds * UINT64_C(1000);
    td_server_drain(&control->server);
    td_log(control->server.log, TD_LOG_INFO, "draining: waiting up to %u s for calls to end", seconds);
    uv_timer_start(&control->drain_timer, on_drain_timer, 0, DRAIN_POLL_MILLISECONDS);
}

static void ask_for_time(unsigned seconds)
{
    char state[48];
    snprintf(state, sizeof state, "EXTEND_TIMEOUT_USEC=%u000000", seconds);
    td_tell_supervisor(state);
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct control *control = handle->data;
    if (number == SIGHUP) {
        td_call_records_reopen(control->server.tracer->call_records);
        td_server_reload_certificate(&control->server);
        return;
    }
    ask_for_time(td_option_number(control->server.options, TD_OPTION_DRAIN_TIMEOUT) + CLOSING_SECONDS);
    drain(control);
    if (control->was_signalled)
        control->drain_deadline = 0;
    control->was_signalled = true;
}

static bool listen_for_events(struct control *control, struct td_error *error)
{
    int status = uv_async_init(&control->events, &control->waking, on_wake);
    if (status == 0)
        status = uv_timer_init(&control->events, &control->drain_timer);
    if (status == 0)
        status = uv_timer_init(&control->events, &control->sample_timer);
    for (size_t i = 0; status == 0 && i < TD_COUNT(signal_numbers); i++) {
        control->signals[i].data = control;
        status = uv_signal_init(&control->events, &control->signals[i]);
        if (status == 0)
            status = uv_signal_start(&control->signals[i], on_signal, signal_numbers[i]);
    }
    return status == 0 || td_fail(error, TD_UNAVAILABLE, "cannot listen for signals: %s", uv_strerror(status));
}

static void close_handle(uv_handle_t *handle, void *context)
{
    (void)context;
    uv_close(handle, NULL);
}

/* Prints a line of the announcement, or adds it to the JSON list if there is one. */
static void announce(json_t *list, td_slice kind, const struct td_address *address)
{
    struct td_address_text text = td_address_text(address);
    if (list)
        json_array_append_new(list, json_pack("{s:s%, s:s}", "kind", kind.data, kind.length, "address", text.text));
    else
        printf("listening %-5.*s %s\n", TD_SLICE_ARGS(kind), text.text);
}

static void announce_ready(const struct td_server *server)
{
    const struct td_listeners *listeners = td_sockets_listeners(server->sockets);
    json_t *list = td_option_is_on(server->options, TD_OPTION_JSON) ? json_array() : NULL;
    if (!list)
        printf("data %s\n", td_option_text(server->options, TD_OPTION_DATA));
    for (unsigned i = 0; !list && i < server->node->settings.domain_count; i++)
        printf("domain %s\n", server->node->settings.domains[i]);
    if (!list && td_option_text(server->options, TD_OPTION_RTPENGINE))
        printf("rtpengine %s\n", td_option_text(server->options, TD_OPTION_RTPENGINE));
    for (unsigned i = 0; i < listeners->count; i++)
        announce(list, td_transport_name(listeners->listener[i].transport), &listeners->listener[i].address);
    announce(list, TD_S("http"), td_http_server_address(server->web));
    if (server->secure_web)
        announce(list, TD_S("https"), td_http_server_address(server->secure_web));
    announce(list, TD_S("admin"), td_admin_address(server->admin));
    if (list) {
        json_t *announcement = json_pack("{s:o}", "listening", list);
        json_dumpf(announcement, stdout, JSON_COMPACT);
        json_decref(announcement);
        putchar('\n');
    }
    puts("tandem ready");
    fflush(stdout);
    td_tell_supervisor("READY=1");
}

bool td_command_serve(const struct td_options *options, const char *argument, struct td_error *error)
{
    (void)argument;
    struct control control = {.server = {.options = options, .wake = wake, .drain = drain, .context = &control}};
    int status = uv_loop_init(&control.events);
    if (status != 0)
        return td_fail(error, TD_UNAVAILABLE, "cannot make an event loop: %s", uv_strerror(status));
    signal(SIGPIPE, SIG_IGN);
    json_object_seed(0); /* now, since jansson would do it on whichever thread came first */

    bool has_run = false;
    if (listen_for_events(&control, error)) {
        has_run = td_server_open(&control.server, error);
        if (has_run) {
            td_admin_sample(control.server.admin);
            uv_update_time(&control.events);
            uv_timer_start(&control.sample_timer, on_sample_timer, SAMPLE_MILLISECONDS, SAMPLE_MILLISECONDS);
            announce_ready(&control.server);
            uv_run(&control.events, UV_RUN_DEFAULT);
        }
        td_server_close(&control.server);
    }
    uv_walk(&control.events, close_handle, NULL);
    uv_run(&control.events, UV_RUN_DEFAULT);
    uv_loop_close(&control.events);
    return has_run;
}
