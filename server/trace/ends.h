/* Which app each message on the wire came to or went from. The workers do not record that, since it would cost every
 * call; it is worked out from the hops and transactions of a trace when somebody asks. */
#ifndef TD_TRACE_ENDS_H
#define TD_TRACE_ENDS_H

#include "trace/survey.h"

/* Sets `to` of received messages and `from` of sent ones, where the trace tells, and takes out the hops that then say
 * nothing more. False without memory. */
bool td_trace_find_ends(const struct td_leg *trace, struct td_trace_events *events);

#endif
