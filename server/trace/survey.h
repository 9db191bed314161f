/* What the tracer holds at one moment, sorted into legs and traces. It is made anew for each question, so that the
 * workers need keep no index. One thread at a time. */
#ifndef TD_TRACE_SURVEY_H
#define TD_TRACE_SURVEY_H

#include "base/arena.h"
#include "trace/tracer.h"

enum { TD_TRACE_EVENT_LIMIT = 5000, TD_TRACE_TEXT_LIMIT = 8 << 20 }; /* of one trace, as it is shown */

struct td_leg_visit {
    struct td_leg_visit *next;
    td_slice app;
    uint64_t session;
};

/* All that has one Call-ID. Its texts are masked. */
struct td_leg {
    struct td_map_node node;
    td_slice call_id;
    struct td_leg *linked; /* leads to the first leg of its trace; NULL in that one */
    struct td_leg *next;   /* in its trace, by age */
    bool is_chained;
    struct td_stamp first;
    uint64_t updated;
    size_t message_count; /* on the wire */
    struct td_leg_visit *visits;

    /* Of the request that began it, or of the latest try of that. */
    td_slice method, from, to, uri, reason;
    unsigned status; /* the best response so far, or 0 */
    bool is_partial; /* that request is no longer kept */
    bool has_ended;  /* there was a BYE */
    uint64_t cseq;
    enum td_trace_kind kind;
    td_slice sender; /* if it was a hop */
};

struct td_survey {
    struct td_tracer *tracer;
    struct td_leg **traces; /* the first leg of each, the newest first */
    size_t trace_count;

    struct td_map legs;
    struct td_buffer all; /* of pointers to legs */
    struct td_arena arena;
    bool failed;
};

/* False without memory. Free it either way. */
bool td_survey_make(struct td_survey *survey, struct td_tracer *tracer);
void td_survey_free(struct td_survey *survey);

/* The first leg of the trace that this Call-ID is in, or NULL. */
struct td_leg *td_survey_find(const struct td_survey *survey, td_slice call_id);

/* The leg that a trace is named after: its first call, or else its first leg. */
const struct td_leg *td_trace_main_leg(const struct td_leg *trace);

/* True if a leg has the text, in any case, in its Call-ID, addresses or URI. In a number, separators do not count. */
bool td_trace_matches(const struct td_leg *trace, td_slice text);

/* The first events of a trace, in their order. They last as long as the survey, and are not masked. */
struct td_trace_events {
    struct td_trace_event *list;
    size_t count;
    bool is_cut; /* there are more than the limits allow */
};

/* False without memory. */
bool td_survey_gather(struct td_survey *survey, const struct td_leg *trace, struct td_trace_events *events);

#endif
