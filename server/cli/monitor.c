#include "cli/monitor.h"

#include "trace/call_records.h"
#include "trace/hep.h"

static bool start_hep(struct td_tracer *tracer, const struct td_options *options, struct td_error *error)
{
    struct td_address collector;
    if (!td_option_address(td_option_text(options, TD_OPTION_HEP), &collector, error))
        return false;
    if (!collector.port)
        return td_fail(error, TD_INVALID, "--hep needs the collector's port, which cannot be 0");
    if (!tracer->is_tracing)
        return td_fail(error, TD_INVALID, "--hep sends what tracing keeps, so --trace-memory cannot be 0");
    struct td_hep_agent agent = {td_option_number(options, TD_OPTION_HEP_ID),
                                 td_slice_of(td_option_text(options, TD_OPTION_HEP_PASSWORD))};
    tracer->hep = td_hep_start(tracer, &collector, &agent, error);
    return tracer->hep != NULL;
}

bool td_monitor_start(struct td_tracer **tracer, const struct td_options *options, struct td_network *const *networks,
                      struct td_error *error)
{
    *tracer = td_tracer_create(networks, (size_t)td_option_number(options, TD_OPTION_TRACE_MEMORY) << 20, error);
    if (!*tracer || (td_option_text(options, TD_OPTION_HEP) && !start_hep(*tracer, options, error)))
        return false;
    const char *path = td_option_text(options, TD_OPTION_CALL_RECORDS);
    if (path)
        (*tracer)->call_records = td_call_records_open(path, &(*tracer)->log, error);
    return !path || (*tracer)->call_records;
}

void td_monitor_stop(struct td_tracer *tracer)
{
    if (!tracer)
        return;
    td_hep_stop(tracer->hep);
    td_call_records_close(tracer->call_records);
    tracer->hep = NULL;
    tracer->call_records = NULL;
}
