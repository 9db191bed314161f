/* Sends a copy of every message on the wire to a HEP collector, over UDP. Its thread reads the tracer's rings, so the
 * workers know nothing of it, and nothing that befalls it can delay them. */
#ifndef TD_TRACE_HEP_H
#define TD_TRACE_HEP_H

#include "trace/capture.h"
#include "trace/tracer.h"

/* The tracer and the agent's password must outlive it. */
struct td_hep *td_hep_start(struct td_tracer *tracer, const struct td_address *collector,
                            const struct td_hep_agent *agent, struct td_error *error);

/* Sends what is left. Accepts NULL. */
void td_hep_stop(struct td_hep *hep);

/* Messages. One that the collector's host has refused counts in both. */
struct td_hep_counts {
    uint64_t sent, dropped;
};

/* Any thread. */
struct td_hep_counts td_hep_count(const struct td_hep *hep);

#endif
