/* A server's tracer, HEP export and call records, put together from the settings. The controlling thread only. */
#ifndef TD_CLI_MONITOR_H
#define TD_CLI_MONITOR_H

#include "cli/options.h"
#include "trace/tracer.h"

/* Before the workers start. After a failure too, `tracer` is to be stopped and freed. */
bool td_monitor_start(struct td_tracer **tracer, const struct td_options *options, struct td_network *const *networks,
                      struct td_error *error);

/* Sends and writes what is left, once the node is gone and before the networks are. Accepts NULL. */
void td_monitor_stop(struct td_tracer *tracer);

#endif
