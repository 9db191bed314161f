/* What the routes of traces and of the log share. The controlling thread only. */
#ifndef TD_HTTP_ADMIN_TRACES_H
#define TD_HTTP_ADMIN_TRACES_H

#include "http/admin/forms.h"
#include "trace/survey.h"

static inline struct td_tracer *td_admin_tracer(void *context)
{
    return td_tracer_of(td_admin_node(context)->networks[0]);
}

/* Begins a page of a list that runs from the newest to the oldest. It is to hold what is older than `before`. */
bool td_page_begin_before(struct td_page *page, struct td_http_exchange *exchange, struct td_stamp *before);

/* Ends it. `last` is the stamp of its last item, or NULL if no more follow. */
void td_page_respond_before(struct td_page *page, struct td_http_exchange *exchange, size_t total,
                            const struct td_stamp *last);

/* Where a query parameter's value stands among its choices; -1 without one. It responds to an unknown one. */
bool td_admin_read_choice(struct td_http_exchange *exchange, const char *name, const char *const *choices, int *choice);

/* With its milliseconds; NULL without memory. */
json_t *td_admin_exact_time(uint64_t milliseconds);

/* {"parties", "events", "truncated"}. */
json_t *td_admin_describe_ladder(const struct td_tracer *tracer, const struct td_trace_events *events);

#endif
