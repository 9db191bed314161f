/* A trace's events as the rungs of a ladder, between its parties. */
#include "http/admin/traces.h"

#include "trace/glance.h"
#include "trace/mask.h"

struct ladder {
    const struct td_tracer *tracer;
    json_t *parties; /* NULL once an allocation has failed */
    bool shows_server;
};

static json_int_t party(struct ladder *ladder, const char *kind, td_slice name)
{
    size_t index = 0;
    for (; index < json_array_size(ladder->parties); index++) {
        const json_t *known = json_array_get(ladder->parties, index);
        if (td_slice_equal(td_json_slice(json_object_get(known, "name")), name) &&
            td_slice_equal(td_json_slice(json_object_get(known, "kind")), td_slice_of(kind)))
            return (json_int_t)index;
    }
    ladder->parties =
        td_report_append(ladder->parties, json_pack("{s:s, s:o}", "kind", kind, "name", td_http_json_text(name)));
    return (json_int_t)index;
}

/* Without a name it is the container, whose column comes before those of the apps. */
static json_int_t app_party(struct ladder *ladder, td_slice name)
{
    json_int_t server = ladder->shows_server ? party(ladder, "server", TD_S("tandem")) : 0;
    return name.length ? party(ladder, "app", name) : server;
}

static bool is_at_server(const struct td_trace_event *event)
{
    bool has_from = event->kind != TD_TRACE_RECEIVED && event->kind != TD_TRACE_HTTP;
    bool has_to = event->kind != TD_TRACE_SENT && event->kind != TD_TRACE_LOG && event->kind != TD_TRACE_NOTE;
    return (has_from && !event->from.length) || (has_to && !event->to.length);
}

static json_int_t peer_party(struct ladder *ladder, const struct td_address *address)
{
    return party(ladder, "peer", td_slice_of(td_address_text(address).text));
}

static json_t *describe_ends(struct ladder *ladder, const struct td_trace_event *event)
{
    json_int_t source;
    if (event->kind == TD_TRACE_RECEIVED)
        source = peer_party(ladder, &event->flow.remote);
    else if (event->kind == TD_TRACE_HTTP)
        source = party(ladder, "web", TD_S("HTTP"));
    else
        source = app_party(ladder, event->from);
    json_int_t target = source;
    if (event->kind == TD_TRACE_SENT)
        target = peer_party(ladder, &event->flow.remote);
    else if (event->kind != TD_TRACE_LOG && event->kind != TD_TRACE_NOTE)
        target = app_party(ladder, event->to);
    return json_pack("{s:I, s:I}", "source", source, "target", target);
}

static json_t *describe_message(td_slice text)
{
    struct td_glance message = td_glance(text);
    struct td_buffer label = {0};
    if (message.status)
        td_buffer_printf(&label, "%u ", message.status);
    td_buffer_add(&label, message.status ? message.reason : message.method);
    json_t *description =
        json_pack("{s:o, s:o, s:o*, s:o}", "label", td_http_json_text(td_buffer_slice(&label)), "method",
                  td_http_json_text(message.method), "status", message.status ? json_integer(message.status) : NULL,
                  "text", td_http_json_text(text));
    td_buffer_free(&label);
    return description;
}

static bool is_repeat(const struct td_trace_event *event, const struct td_trace_event *first)
{
    for (; first < event; first++)
        if (first->kind == event->kind && td_slice_equal(first->text, event->text) &&
            td_address_equal(&first->flow.remote, &event->flow.remote))
            return true;
    return false;
}

static json_t *describe_wire(const struct ladder *ladder, const struct td_trace_event *event, bool repeats)
{
    return json_pack("{s:o, s:s, s:b}", "transport", td_http_json_text(td_transport_name(event->flow.transport)),
                     "listener", td_address_text(td_tracer_local_address(ladder->tracer, &event->flow)).text, "repeat",
                     repeats);
}

static json_t *describe_content(const struct td_trace_event *event, td_slice text)
{
    switch (event->kind) {
    case TD_TRACE_ENTRY:
        return json_pack("{s:o, s:o}", "label", td_http_json_text(text), "method", td_http_json_text(text));
    case TD_TRACE_HTTP:
        return json_pack("{s:o, s:i}", "label", td_http_json_text(text), "status", (int)event->number);
    case TD_TRACE_LOG:
        return json_pack("{s:o, s:s}", "label", td_http_json_text(text), "level", td_log_level_names[event->number]);
    case TD_TRACE_NOTE:
        return json_pack("{s:o}", "label", td_http_json_text(text));
    default:
        return describe_message(text);
    }
}

static json_t *describe_event(struct ladder *ladder, const struct td_trace_event *event,
                              const struct td_trace_event *first)
{
    static const char *const kinds[] = {
        [TD_TRACE_RECEIVED] = "sip", [TD_TRACE_SENT] = "sip",  [TD_TRACE_HOP] = "hop", [TD_TRACE_ENTRY] = "hop",
        [TD_TRACE_NOTE] = "note",    [TD_TRACE_HTTP] = "http", [TD_TRACE_LOG] = "log"};
    struct td_buffer masked = {0};
    json_t *rung = json_pack("{s:o, s:s, s:o}", "time", td_admin_exact_time(event->stamp.time), "kind",
                             kinds[event->kind], "call_id", td_admin_text_or_null(event->call_id));
    rung = td_report_merge(rung, describe_ends(ladder, event));
    if (td_trace_is_on_wire(event->kind))
        rung = td_report_merge(rung, describe_wire(ladder, event, is_repeat(event, first)));
    td_slice text = td_add_masked(&masked, event->text);
    rung = td_report_merge(rung, masked.failed ? NULL : describe_content(event, text));
    td_buffer_free(&masked);
    return rung;
}

json_t *td_admin_describe_ladder(const struct td_tracer *tracer, const struct td_trace_events *events)
{
    struct ladder ladder = {.tracer = tracer, .parties = json_array()};
    for (size_t i = 0; i < events->count; i++)
        ladder.shows_server |= is_at_server(&events->list[i]);
    json_t *rungs = json_array();
    for (size_t i = 0; i < events->count; i++)
        rungs = td_report_append(rungs, describe_event(&ladder, &events->list[i], events->list));
    return json_pack("{s:o, s:o, s:b}", "parties", ladder.parties, "events", rungs, "truncated", events->is_cut);
}
