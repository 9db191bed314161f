#include "trace/survey.h"

#include "trace/glance.h"
#include "trace/mask.h"

#include <stdlib.h>

enum { SUMMARY_LIMIT = 512, VISIT_LIMIT = 64, MARGIN_MILLISECONDS = 60000 };

static void *allocate(struct td_survey *survey, size_t size)
{
    void *memory = td_arena_allocate(&survey->arena, size);
    survey->failed |= !memory;
    return memory;
}

static td_slice keep(struct td_survey *survey, td_slice text)
{
    char *copy = text.length ? allocate(survey, text.length) : NULL;
    return copy ? (td_slice){memcpy(copy, text.data, text.length), text.length} : TD_S("");
}

static td_slice keep_masked(struct td_survey *survey, td_slice text)
{
    td_slice copy = keep(survey, text);
    td_mask_address((char *)copy.data, copy.length);
    return (td_slice){copy.data, copy.length < SUMMARY_LIMIT ? copy.length : SUMMARY_LIMIT};
}

static struct td_leg *find_leg(const struct td_survey *survey, td_slice call_id, uint64_t hash)
{
    for (struct td_map_node *node = td_map_find(&survey->legs, hash); node; node = td_map_find_next(node))
        if (td_slice_equal(TD_OWNER(node, struct td_leg, node)->call_id, call_id))
            return TD_OWNER(node, struct td_leg, node);
    return NULL;
}

static struct td_leg *open_leg(struct td_survey *survey, td_slice call_id)
{
    uint64_t hash = td_call_hash(survey->tracer->loops, call_id);
    struct td_leg *leg = find_leg(survey, call_id, hash);
    if (leg || !(leg = allocate(survey, sizeof *leg)))
        return leg;
    leg->call_id = keep(survey, call_id);
    leg->first.time = UINT64_MAX;
    td_map_add(&survey->legs, &leg->node, hash);
    td_buffer_add(&survey->all, (td_slice){(const char *)&leg, sizeof(struct td_leg *)});
    return leg;
}

static struct td_leg *first_of(struct td_leg *leg)
{
    for (; leg->linked; leg = leg->linked)
        if (leg->linked->linked)
            leg->linked = leg->linked->linked;
    return leg;
}

static void link_legs(struct td_leg *one, struct td_leg *other)
{
    if (other && first_of(one) != first_of(other))
        first_of(other)->linked = first_of(one);
}

static void add_visit(struct td_survey *survey, struct td_leg *leg, const struct td_trace_event *event)
{
    struct td_leg_visit **end = &leg->visits;
    for (size_t count = 1; *end; end = &(*end)->next, count++)
        if (count == VISIT_LIMIT || ((*end)->session == event->session && td_slice_equal((*end)->app, event->to)))
            return;
    if ((*end = allocate(survey, sizeof **end)))
        **end = (struct td_leg_visit){.app = keep(survey, event->to), .session = event->session};
}

/* From or To without its tag and other parameters. `has_tag` may be NULL. */
static td_slice address_in(td_slice message, td_slice name, bool *has_tag)
{
    td_slice value = td_glance_header(message, name, td_lower(name.data[0]));
    struct td_name_addr address;
    if (!value.length || !td_name_addr_parse(value, &address) || !address.params.length)
        return value;
    if (has_tag)
        *has_tag = address.tag.length > 0;
    return td_slice_trim(td_slice_between(value.data, address.params.data));
}

static void begin_leg(struct td_survey *survey, struct td_leg *leg, const struct td_trace_event *event,
                      const struct td_glance *message)
{
    bool has_tag = false;
    enum td_method method = td_method_parse(message->method);
    bool is_in_call = method == TD_ACK || method == TD_BYE || method == TD_CANCEL || method == TD_PRACK ||
                      method == TD_UPDATE || method == TD_INFO;
    leg->from = keep_masked(survey, address_in(event->text, TD_S("From"), NULL));
    leg->to = keep_masked(survey, address_in(event->text, TD_S("To"), &has_tag));
    leg->uri = keep_masked(survey, message->uri);
    leg->is_partial = message->status || has_tag || method == TD_CANCEL;
    leg->method = leg->is_partial && is_in_call ? TD_S("INVITE") : keep_masked(survey, message->method);
    leg->cseq = message->cseq;
    leg->kind = event->kind == TD_TRACE_HOP && !event->to.length ? TD_TRACE_SENT : event->kind;
    leg->sender = keep(survey, event->from);
}

/* True for a message between us and whoever began the leg, as against those that we pass on. */
static bool concerns_caller(const struct td_leg *leg, const struct td_trace_event *event, bool is_response)
{
    if (leg->kind == TD_TRACE_HOP || event->kind == TD_TRACE_HOP)
        return leg->kind == event->kind && td_slice_equal(leg->sender, is_response ? event->to : event->from);
    return (event->kind == leg->kind) != is_response;
}

static void follow_message(struct td_survey *survey, struct td_leg *leg, const struct td_trace_event *event)
{
    struct td_glance message = td_glance(event->text);
    if (!leg->method.data)
        begin_leg(survey, leg, event, &message);
    leg->message_count += event->kind != TD_TRACE_HOP;
    leg->has_ended |= td_slice_equal(message.method, TD_S("BYE"));
    bool is_established = leg->status / 100 == 2 && td_method_parse(leg->method) != TD_REGISTER;
    if (leg->is_partial || is_established || !td_slice_equal(message.method, leg->method) ||
        !concerns_caller(leg, event, message.status))
        return;
    if (!message.status && message.cseq > leg->cseq) {
        leg->cseq = message.cseq;
        leg->status = 0;
    } else if (message.status > 100 && message.cseq == leg->cseq && (leg->status < 200 || message.status >= 200)) {
        leg->status = message.status;
        leg->reason = keep_masked(survey, message.reason);
    }
}

static void survey_event(void *context, const struct td_trace_event *event)
{
    struct td_survey *survey = context;
    td_slice call_id = td_trace_call_id(event);
    struct td_leg *leg = call_id.length && event->kind != TD_TRACE_LOG ? open_leg(survey, call_id) : NULL;
    if (!leg)
        return;
    if (event->kind == TD_TRACE_LINK) {
        link_legs(leg, open_leg(survey, event->text));
    } else if (event->kind == TD_TRACE_VISIT) {
        add_visit(survey, leg, event);
    } else {
        if (td_stamp_compare(event->stamp, leg->first) < 0)
            leg->first = event->stamp;
        if (event->stamp.time > leg->updated)
            leg->updated = event->stamp.time;
        if (event->kind != TD_TRACE_ENTRY && event->kind != TD_TRACE_NOTE)
            follow_message(survey, leg, event);
        if (event->kind == TD_TRACE_NOTE && event->number && leg->status < 200) {
            leg->status = event->number;
            leg->reason = td_status_reason(event->number);
        }
    }
}

static int newer_first(const void *left, const void *right)
{
    return td_stamp_compare((*(struct td_leg *const *)right)->first, (*(struct td_leg *const *)left)->first);
}

/* Chains the legs of each trace by age, and makes the oldest the one that the others lead to. */
static void form_traces(struct td_survey *survey)
{
    struct td_leg **legs = (struct td_leg **)(void *)survey->all.data;
    size_t count = survey->all.length / sizeof(struct td_leg *);
    if (count)
        qsort((void *)legs, count, sizeof(struct td_leg *), newer_first);
    for (size_t i = 0; i < count; i++) {
        if (!legs[i]->method.data)
            continue;
        struct td_leg *former = first_of(legs[i]);
        if (former != legs[i]) {
            legs[i]->next = former->is_chained ? former : NULL;
            legs[i]->linked = NULL;
            former->linked = legs[i];
        }
        legs[i]->is_chained = true;
    }
    survey->traces = legs;
    for (size_t i = 0; i < count; i++)
        if (legs[i]->method.data && !legs[i]->linked)
            legs[survey->trace_count++] = legs[i];
}

bool td_survey_make(struct td_survey *survey, struct td_tracer *tracer)
{
    *survey = (struct td_survey){.tracer = tracer};
    td_tracer_read(tracer, survey_event, survey);
    if (survey->failed || survey->all.failed)
        return false;
    form_traces(survey);
    return true;
}

void td_survey_free(struct td_survey *survey)
{
    td_map_free(&survey->legs);
    td_buffer_free(&survey->all);
    td_arena_free(&survey->arena);
}

struct td_leg *td_survey_find(const struct td_survey *survey, td_slice call_id)
{
    struct td_leg *leg = find_leg(survey, call_id, td_call_hash(survey->tracer->loops, call_id));
    return leg && first_of(leg)->method.data ? first_of(leg) : NULL;
}

const struct td_leg *td_trace_main_leg(const struct td_leg *trace)
{
    for (const struct td_leg *leg = trace; leg; leg = leg->next)
        if (td_slice_equal(leg->method, TD_S("INVITE")))
            return leg;
    return trace;
}

static bool is_separator(char byte)
{
    return byte && strchr(" +-.()", byte);
}

static bool is_number(td_slice text)
{
    size_t digits = 0;
    for (size_t i = 0; i < text.length; i++) {
        if (text.data[i] >= '0' && text.data[i] <= '9')
            digits++;
        else if (!is_separator(text.data[i]))
            return false;
    }
    return digits > 0;
}

static bool contains(td_slice text, td_slice part, bool skips_separators)
{
    for (size_t start = 0; start < text.length; start++) {
        size_t at = start, matched = 0;
        while (matched < part.length) {
            if (skips_separators && is_separator(part.data[matched]))
                matched++;
            else if (at < text.length && td_lower(text.data[at]) == td_lower(part.data[matched]))
                at++, matched++;
            else if (skips_separators && at > start && at < text.length && is_separator(text.data[at]))
                at++;
            else
                break;
        }
        if (matched == part.length)
            return true;
    }
    return false;
}

bool td_trace_matches(const struct td_leg *trace, td_slice text)
{
    bool as_number = is_number(text);
    for (const struct td_leg *leg = trace; leg; leg = leg->next)
        if (contains(leg->call_id, text, false) || contains(leg->from, text, as_number) ||
            contains(leg->to, text, as_number) || contains(leg->uri, text, as_number))
            return true;
    return false;
}

struct gathering {
    struct td_survey *survey;
    const struct td_leg *trace;
    uint64_t from, until; /* for what has no Call-ID */
    size_t text_size;
    struct td_trace_events *events;
};

/* What has no Call-ID, such as a web request and its lines in the log, belongs to the calls of its session. */
static bool belongs(const struct gathering *gathering, const struct td_trace_event *event, td_slice call_id)
{
    if (event->kind == TD_TRACE_LINK || event->kind == TD_TRACE_VISIT)
        return false;
    if (call_id.length)
        return td_survey_find(gathering->survey, call_id) == gathering->trace;
    if (!event->session || event->stamp.time < gathering->from || event->stamp.time > gathering->until)
        return false;
    td_slice app = event->kind == TD_TRACE_LOG ? event->from : event->to;
    for (const struct td_leg *leg = gathering->trace; leg; leg = leg->next)
        for (const struct td_leg_visit *visit = leg->visits; visit; visit = visit->next)
            if (visit->session == event->session && td_slice_equal(visit->app, app))
                return true;
    return false;
}

static void gather_event(void *context, const struct td_trace_event *event)
{
    struct gathering *gathering = context;
    struct td_trace_events *events = gathering->events;
    td_slice call_id = td_trace_call_id(event);
    if (!belongs(gathering, event, call_id))
        return;
    gathering->text_size += event->text.length;
    if (events->count == TD_TRACE_EVENT_LIMIT || gathering->text_size > TD_TRACE_TEXT_LIMIT) {
        events->is_cut = true;
        return;
    }
    struct td_trace_event *copy = &events->list[events->count++];
    *copy = *event;
    copy->call_id = keep(gathering->survey, call_id);
    copy->from = keep(gathering->survey, event->from);
    copy->to = keep(gathering->survey, event->to);
    copy->text = keep(gathering->survey, event->text);
}

/* A web request may run on another worker than what it causes, so within a millisecond it goes first. */
static int older_first(const void *left, const void *right)
{
    const struct td_trace_event *one = left, *other = right;
    if (one->stamp.time == other->stamp.time && (one->kind == TD_TRACE_HTTP) != (other->kind == TD_TRACE_HTTP))
        return one->kind == TD_TRACE_HTTP ? -1 : 1;
    return td_stamp_compare(one->stamp, other->stamp);
}

bool td_survey_gather(struct td_survey *survey, const struct td_leg *trace, struct td_trace_events *events)
{
    *events = (struct td_trace_events){.list = allocate(survey, TD_TRACE_EVENT_LIMIT * sizeof *events->list)};
    if (!events->list)
        return false;
    struct gathering gathering = {.survey = survey, .trace = trace, .events = events};
    if (trace->first.time > MARGIN_MILLISECONDS)
        gathering.from = trace->first.time - MARGIN_MILLISECONDS;
    for (const struct td_leg *leg = trace; leg; leg = leg->next) {
        bool is_up = leg->status / 100 == 2 && !leg->has_ended && td_slice_equal(leg->method, TD_S("INVITE"));
        uint64_t until = is_up ? UINT64_MAX : leg->updated + MARGIN_MILLISECONDS;
        gathering.until = until > gathering.until ? until : gathering.until;
    }
    td_tracer_read(survey->tracer, gather_event, &gathering);
    qsort(events->list, events->count, sizeof *events->list, older_first);
    return !survey->failed;
}
