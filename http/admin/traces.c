/* The routes of traces. They read the workers' rings from this thread, so no call waits for them. */
#include "http/admin/traces.h"

#include "base/print.h"
#include "trace/capture.h"
#include "trace/ends.h"

#define PCAP_TYPE "application/vnd.tcpdump.pcap"

enum { STAMP_DIGITS = 16, LISTED_LEG_LIMIT = 64 };

bool td_page_begin_before(struct td_page *page, struct td_http_exchange *exchange, struct td_stamp *before)
{
    if (!td_page_begin(page, exchange))
        return false;
    *before = (struct td_stamp){.time = UINT64_MAX};
    td_slice rest = page->cursor;
    if (!rest.data || (td_slice_to_number(td_slice_cut(&rest, '-'), UINT64_MAX, &before->time) &&
                       td_slice_to_hex(rest, &before->sequence)))
        return true;
    td_page_refuse_cursor(page, exchange);
    return false;
}

void td_page_respond_before(struct td_page *page, struct td_http_exchange *exchange, size_t total,
                            const struct td_stamp *last)
{
    char space[48];
    struct td_buffer next = TD_BUFFER_ON(space);
    if (last) {
        td_buffer_add_number(&next, last->time);
        td_buffer_add_byte(&next, '-');
        td_buffer_add_hex(&next, last->sequence, STAMP_DIGITS);
    }
    td_page_respond(page, exchange, total, td_buffer_slice(&next));
}

json_t *td_admin_exact_time(uint64_t milliseconds)
{
    char space[48];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_print_time(milliseconds, &text);
    return json_stringn(text.data, text.length);
}

static const char *const states[] = {"trying",     "ringing", "answered", "ended", "completed",
                                     "challenged", "failed",  "unknown",  NULL};
enum state { TRYING, RINGING, ANSWERED, ENDED, COMPLETED, CHALLENGED, FAILED, UNKNOWN };

static enum state state_of(const struct td_leg *leg)
{
    if (leg->is_partial)
        return leg->has_ended ? ENDED : UNKNOWN;
    if (leg->status < 200)
        return leg->status ? RINGING : TRYING;
    if (leg->status >= 300)
        return leg->status == 401 || leg->status == 407 ? CHALLENGED : FAILED;
    if (!td_slice_equal(leg->method, TD_S("INVITE")))
        return COMPLETED;
    return leg->has_ended ? ENDED : ANSWERED;
}

static json_t *add_app(json_t *apps, td_slice name)
{
    for (size_t i = 0; i < json_array_size(apps); i++)
        if (td_slice_equal(td_json_slice(json_array_get(apps, i)), name))
            return apps;
    return td_report_append(apps, td_http_json_text(name));
}

static json_t *summarize(const struct td_leg *trace)
{
    json_t *apps = json_array(), *call_ids = json_array();
    uint64_t updated = 0;
    size_t messages = 0;
    for (const struct td_leg *leg = trace; leg; leg = leg->next) {
        if (json_array_size(call_ids) < LISTED_LEG_LIMIT)
            call_ids = td_report_append(call_ids, td_http_json_text(leg->call_id));
        for (const struct td_leg_visit *visit = leg->visits; visit; visit = visit->next)
            apps = add_app(apps, visit->app);
        updated = leg->updated > updated ? leg->updated : updated;
        messages += leg->message_count;
    }
    const struct td_leg *leg = td_trace_main_leg(trace);
    return json_pack("{s:o, s:o, s:o, s:o, s:o, s:o, s:s, s:o, s:o, s:o, s:o, s:o, s:I, s:b}", "id",
                     td_http_json_text(leg->call_id), "call_ids", call_ids, "method", td_http_json_text(leg->method),
                     "from", td_http_json_text(leg->from), "to", td_http_json_text(leg->to), "uri",
                     td_admin_text_or_null(leg->uri), "state", states[state_of(leg)], "status",
                     leg->status ? json_integer(leg->status) : json_null(), "reason",
                     leg->status ? td_http_json_text(leg->reason) : json_null(), "apps", apps, "started",
                     td_admin_exact_time(trace->first.time), "updated", td_admin_exact_time(updated), "messages",
                     (json_int_t)messages, "partial", leg->is_partial);
}

bool td_admin_read_choice(struct td_http_exchange *exchange, const char *name, const char *const *choices, int *choice)
{
    const char *value = td_http_query(exchange, name);
    for (*choice = 0; value && choices[*choice]; ++*choice)
        if (strcmp(value, choices[*choice]) == 0)
            return true;
    *choice = -1;
    if (!value)
        return true;
    struct td_error error;
    td_fail_unknown(&error, name, td_slice_of(value), choices);
    return td_http_fail(exchange, 400, &error);
}

struct filter {
    td_slice method, app, search;
    int state;
};

static bool has_visited(const struct td_leg *trace, td_slice app)
{
    for (const struct td_leg *leg = trace; leg; leg = leg->next)
        for (const struct td_leg_visit *visit = leg->visits; visit; visit = visit->next)
            if (td_slice_equal(visit->app, app))
                return true;
    return false;
}

static bool passes(const struct td_leg *trace, const struct filter *filter)
{
    const struct td_leg *leg = td_trace_main_leg(trace);
    return (td_slice_equal(filter->method, TD_S("*")) || td_slice_equal_fold(filter->method, leg->method)) &&
           (filter->state < 0 || filter->state == (int)state_of(leg)) &&
           (!filter->app.length || has_visited(trace, filter->app)) &&
           (!filter->search.length || td_trace_matches(trace, filter->search));
}

void td_admin_list_traces(void *context, struct td_http_exchange *exchange)
{
    const char *method = td_http_query(exchange, "method");
    struct filter filter = {.method = td_slice_of(method ? method : "INVITE"),
                            .app = td_slice_of(td_http_query(exchange, "app")),
                            .search = td_slice_of(td_http_query(exchange, "search"))};
    struct td_page page;
    struct td_stamp before;
    if (!td_admin_read_choice(exchange, "state", states, &filter.state) ||
        !td_page_begin_before(&page, exchange, &before))
        return;
    struct td_survey survey;
    if (!td_survey_make(&survey, td_admin_tracer(context)))
        td_page_add(&page, NULL);
    size_t total = 0, offered = 0;
    const struct td_stamp *last = NULL;
    for (size_t i = 0; i < survey.trace_count; i++) {
        const struct td_leg *trace = survey.traces[i];
        if (!passes(trace, &filter))
            continue;
        total++;
        if (td_stamp_compare(trace->first, before) < 0 && offered++ < page.limit) {
            td_page_add(&page, summarize(trace));
            last = &trace->first;
        }
    }
    td_page_respond_before(&page, exchange, total, offered > page.limit ? last : NULL);
    td_survey_free(&survey);
}

static void respond_with_pcap(struct td_http_exchange *exchange, const struct td_tracer *tracer,
                              const struct td_trace_events *events)
{
    struct td_buffer file = {0};
    td_pcap_add_header(&file);
    for (const struct td_trace_event *event = events->list; event < events->list + events->count; event++)
        if (td_trace_is_on_wire(event->kind))
            td_pcap_add_message(&file, event, td_tracer_local_address(tracer, &event->flow));
    if (file.failed) {
        td_http_respond_json(exchange, 200, NULL);
    } else {
        td_http_add_header(exchange, "Content-Disposition", "attachment; filename=\"call.pcap\"");
        td_http_respond(exchange, 200, PCAP_TYPE, td_buffer_slice(&file));
    }
    td_buffer_free(&file);
}

static bool read_format(struct td_http_exchange *exchange, bool *wants_pcap)
{
    int format;
    if (!td_admin_read_choice(exchange, "format", (const char *const[]){"json", "pcap", NULL}, &format))
        return false;
    const char *accepted = td_http_header(exchange, "Accept");
    *wants_pcap = format < 0 ? accepted && strstr(accepted, PCAP_TYPE) : format == 1;
    return true;
}

void td_admin_get_trace(void *context, struct td_http_exchange *exchange)
{
    struct td_tracer *tracer = td_admin_tracer(context);
    bool wants_pcap;
    if (!read_format(exchange, &wants_pcap))
        return;
    struct td_survey survey;
    struct td_trace_events events;
    bool is_made = td_survey_make(&survey, tracer);
    const struct td_leg *trace = is_made ? td_survey_find(&survey, td_slice_of(exchange->captures[0])) : NULL;
    if (is_made && !trace)
        td_http_refuse(exchange, 404, "there is no trace of \"%s\": %s", exchange->captures[0],
                       tracer->is_tracing ? "no message had that Call-ID, or newer ones have taken its place"
                                          : "tracing is off, since trace-memory is 0");
    else if (!is_made || !td_survey_gather(&survey, trace, &events) || !td_trace_find_ends(trace, &events))
        td_http_respond_json(exchange, 200, NULL);
    else if (wants_pcap)
        respond_with_pcap(exchange, tracer, &events);
    else
        td_http_respond_json(exchange, 200,
                             td_report_merge(summarize(trace), td_admin_describe_ladder(tracer, &events)));
    td_survey_free(&survey);
}
