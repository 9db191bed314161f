#include "trace/ends.h"

#include "trace/glance.h"

#include <stdlib.h>

struct rung {
    struct td_trace_event *event;
    struct td_glance message; /* zeroed unless it is SIP */
    td_slice from_tag, to_tag, branch;
    struct rung *opener; /* on the wire: the request that began its transaction, which may be itself; or NULL */
    td_slice app;        /* of an opener */
    bool is_forwarded;   /* of a received opener: a hop or the wire has carried it on */
    bool is_needless;
};

static td_slice tag_of(td_slice text, td_slice header)
{
    td_slice value = td_glance_header(text, header, td_lower(header.data[0]));
    struct td_name_addr address;
    return value.length && td_name_addr_parse(value, &address) ? address.tag : TD_S("");
}

static td_slice branch_of(td_slice text)
{
    td_slice values = td_glance_header(text, TD_S("Via"), 'v');
    for (td_slice rest = values.length ? td_slice_cut(&values, ',') : values; rest.length;) {
        td_slice value = td_slice_cut(&rest, ';');
        if (value.length && td_slice_equal_fold(td_slice_trim(td_slice_cut(&value, '=')), TD_S("branch")))
            return td_slice_trim(value);
    }
    return TD_S("");
}

static struct rung read_rung(struct td_trace_event *event)
{
    if (!td_trace_is_on_wire(event->kind) && event->kind != TD_TRACE_HOP)
        return (struct rung){.event = event};
    return (struct rung){.event = event,
                         .message = td_glance(event->text),
                         .from_tag = tag_of(event->text, TD_S("From")),
                         .to_tag = tag_of(event->text, TD_S("To")),
                         .branch = branch_of(event->text)};
}

static bool share_cseq(const struct rung *one, const struct rung *other)
{
    return one->message.cseq == other->message.cseq && td_slice_equal(one->from_tag, other->from_tag) &&
           td_slice_equal(one->event->call_id, other->event->call_id);
}

/* The same message, at different places of its way through the apps. */
static bool are_copies(const struct rung *one, const struct rung *other)
{
    return one->message.status == other->message.status && share_cseq(one, other) &&
           td_slice_equal(one->message.method, other->message.method);
}

/* A transaction has its responses, its retransmissions, its CANCEL and the ACK of its failure. */
static struct rung *find_opener(struct rung *first, struct rung *rung)
{
    bool is_ours = (rung->event->kind == TD_TRACE_SENT) == !rung->message.status;
    for (struct rung *earlier = first; earlier < rung; earlier++)
        if (earlier->opener == earlier && (earlier->event->kind == TD_TRACE_SENT) == is_ours &&
            share_cseq(earlier, rung) && td_slice_equal(earlier->branch, rung->branch))
            return earlier;
    return rung->message.status ? NULL : rung;
}

/* The hop or received message that this one continues, or NULL. */
static struct rung *find_source(const struct rung *first, struct rung *rung)
{
    for (struct rung *earlier = rung; earlier-- > first;) {
        bool is_new = earlier->message.status || earlier->opener == earlier;
        if ((earlier->event->kind == TD_TRACE_HOP || (earlier->event->kind == TD_TRACE_RECEIVED && is_new)) &&
            are_copies(earlier, rung))
            return earlier;
    }
    return NULL;
}

/* The way into the first app has only a method. */
static void follow_entry(const struct rung *first, struct rung *entry)
{
    for (struct rung *earlier = entry; earlier-- > first;) {
        if (earlier->opener == earlier && earlier->event->kind == TD_TRACE_RECEIVED && !earlier->app.length &&
            !earlier->to_tag.length && td_slice_equal(earlier->message.method, entry->event->text) &&
            td_slice_equal(earlier->event->call_id, entry->event->call_id)) {
            earlier->app = entry->event->to;
            entry->is_needless = true;
            return;
        }
    }
}

/* A hop with the container at one end is an app's own request leaving, or passes the container's relay of media. */
static void follow_hop(struct rung *source, struct rung *hop)
{
    if (source->event->kind != TD_TRACE_RECEIVED)
        return;
    hop->is_needless = !hop->event->from.length;
    source->is_forwarded = true;
    if (!source->app.length)
        source->app = hop->is_needless ? hop->event->to : hop->event->from;
}

static void follow_sent(struct rung *source, struct rung *sent)
{
    if (source->event->kind == TD_TRACE_RECEIVED) {
        source->is_forwarded = sent->is_forwarded = true;
        sent->app = source->app;
    } else {
        source->is_needless = !source->event->to.length;
        sent->app = source->is_needless ? source->event->from : source->event->to;
    }
}

static void follow(struct rung *first, struct rung *rung)
{
    enum td_trace_kind kind = rung->event->kind;
    if (td_trace_is_on_wire(kind))
        rung->opener = find_opener(first, rung);
    struct rung *source = kind == TD_TRACE_HOP || kind == TD_TRACE_SENT ? find_source(first, rung) : NULL;
    if (source)
        (kind == TD_TRACE_HOP ? follow_hop : follow_sent)(source, rung);
    else if (kind == TD_TRACE_ENTRY && !rung->event->from.length)
        follow_entry(first, rung);
}

/* For a request that no hop accounts for. If it only passed through, one app of the leg has stayed on the path, and
 * among several nothing tells which. Otherwise it is the user agent's, which has begun the leg or is its last app. */
static td_slice app_of_leg(const struct td_leg *trace, const struct rung *rung)
{
    const struct td_leg *leg = trace;
    while (leg && !td_slice_equal(leg->call_id, rung->event->call_id))
        leg = leg->next;
    if (!leg || !leg->visits)
        return TD_S("");
    const struct td_leg_visit *last = leg->visits;
    bool has_one_app = true;
    for (; last->next; last = last->next)
        has_one_app &= td_slice_equal(last->app, last->next->app);
    if (!has_one_app && (rung->is_forwarded || leg->is_partial))
        return TD_S("");
    return leg->kind == TD_TRACE_RECEIVED ? last->app : leg->visits->app;
}

/* A received request that would begin something has reached an app only if the trace says so. */
static bool needs_app(const struct rung *rung)
{
    return rung->opener == rung && !rung->app.length &&
           (rung->to_tag.length || (rung->event->kind == TD_TRACE_SENT && !rung->is_forwarded));
}

bool td_trace_find_ends(const struct td_leg *trace, struct td_trace_events *events)
{
    struct rung *first = calloc(events->count + 1, sizeof *first);
    if (!first)
        return false;
    const struct rung *end = first + events->count;
    for (struct rung *rung = first; rung < end; rung++) {
        *rung = read_rung(&events->list[rung - first]);
        follow(first, rung);
    }
    events->count = 0;
    for (struct rung *rung = first; rung < end; rung++) {
        if (needs_app(rung))
            rung->app = app_of_leg(trace, rung);
        if (rung->opener)
            *(rung->event->kind == TD_TRACE_SENT ? &rung->event->from : &rung->event->to) = rung->opener->app;
        if (!rung->is_needless)
            events->list[events->count++] = *rung->event;
    }
    free(first);
    return true;
}
