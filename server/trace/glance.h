/* Reads a little of a SIP message's text, without indexing it. It takes any bytes. Any thread. */
#ifndef TD_TRACE_GLANCE_H
#define TD_TRACE_GLANCE_H

#include "message/names.h"
#include "trace/ring.h"

/* The status of a response; 0 for anything else. */
unsigned td_glance_status(td_slice message);

/* The first value of a header, trimmed; absent if there is none. `compact` is its one-letter name, or 0. */
td_slice td_glance_header(td_slice message, td_slice name, char compact);

/* The method of a request, or of the request that a response answers. */
td_slice td_glance_method(td_slice message);

struct td_glance {
    unsigned status;
    td_slice reason; /* of a response */
    td_slice uri;    /* of a request */
    td_slice method;
    uint64_t cseq;
};

struct td_glance td_glance(td_slice message);

/* The Call-ID of any event; empty if it has none. */
td_slice td_trace_call_id(const struct td_trace_event *event);

#endif
