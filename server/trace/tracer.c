#include "trace/tracer.h"

#include "base/clock.h"

#include <stdlib.h>

/* NULL off the workers. */
static struct td_recorder *own_recorder(const struct td_tracer *tracer)
{
    const struct td_loop *loop = td_loop_current();
    return loop && loop->all == tracer->loops && loop->index < tracer->loops->count ? tracer->recorders[loop->index]
                                                                                    : NULL;
}

static void add_to_journal(struct td_tracer *tracer, struct td_trace_event event)
{
    struct td_recorder *recorder = own_recorder(tracer);
    uint64_t time = td_wall_time();
    pthread_mutex_lock(&tracer->mutex);
    event.stamp = recorder ? td_recorder_stamp(recorder) : (struct td_stamp){time, ++tracer->sequence};
    td_ring_add(&tracer->journal, &event);
    pthread_mutex_unlock(&tracer->mutex);
}

static void write_line(struct td_log *log, const struct td_log_entry *entry)
{
    struct td_tracer *tracer = TD_OWNER(log, struct td_tracer, log);
    add_to_journal(tracer, (struct td_trace_event){.kind = TD_TRACE_LOG,
                                                   .number = entry->level,
                                                   .session = entry->session,
                                                   .call_id = entry->call_id,
                                                   .from = td_slice_of(entry->app),
                                                   .text = entry->text});
    if (tracer->output)
        tracer->output->write(tracer->output, entry);
}

struct td_tracer *td_tracer_create(struct td_network *const *networks, size_t memory, struct td_error *error)
{
    struct td_loops *loops = networks[0]->loop->all;
    struct td_tracer *tracer = malloc(sizeof *tracer);
    if (!tracer) {
        td_fail_memory(error);
        return NULL;
    }
    *tracer = (struct td_tracer){.loops = loops,
                                 .networks = networks,
                                 .log = {.level = loops->log ? loops->log->level : TD_LOG_INFO, .write = write_line},
                                 .output = loops->log,
                                 .is_tracing = memory > 0,
                                 .mutex = PTHREAD_MUTEX_INITIALIZER,
                                 .sequence = UINT64_C(0xff) << 56};
    bool is_whole = td_ring_init(&tracer->journal, TD_JOURNAL_SIZE);
    for (unsigned i = 0; is_whole && i < loops->count; i++) {
        tracer->recorders[i] = td_recorder_create(tracer, loops->loop[i], memory / loops->count);
        is_whole = tracer->recorders[i] != NULL;
    }
    if (!is_whole) {
        td_tracer_free(tracer);
        td_fail_memory(error);
        return NULL;
    }
    for (unsigned i = 0; i < loops->count; i++)
        networks[i]->recorder = tracer->recorders[i];
    loops->log = &tracer->log;
    return tracer;
}

void td_tracer_free(struct td_tracer *tracer)
{
    if (!tracer)
        return;
    for (size_t i = 0; i < TD_COUNT(tracer->recorders); i++)
        td_recorder_free(tracer->recorders[i]);
    td_ring_free(&tracer->journal);
    free(tracer);
}

void td_tracer_link(struct td_tracer *tracer, enum td_method method, td_slice call_id, td_slice other)
{
    if (!tracer || !tracer->is_tracing)
        return;
    struct td_trace_event event = {.kind = TD_TRACE_LINK, .call_id = call_id, .text = other};
    if (event.text.length > TD_TRACE_CALL_ID_LIMIT)
        event.text.length = TD_TRACE_CALL_ID_LIMIT;
    struct td_recorder *recorder = own_recorder(tracer);
    if (recorder)
        td_record_event(recorder, method, &event);
    else
        add_to_journal(tracer, event);
}

void td_tracer_read(struct td_tracer *tracer, td_trace_reader *each, void *context)
{
    for (size_t ring = 0; ring < TD_RING_COUNT; ring++)
        for (unsigned i = 0; i < tracer->loops->count; i++)
            td_ring_read(&tracer->recorders[i]->rings[ring], &(struct td_ring_cursor){0}, each, context);
    td_ring_read(&tracer->journal, &(struct td_ring_cursor){0}, each, context);
}

const struct td_address *td_tracer_local_address(const struct td_tracer *tracer, const struct td_flow *flow)
{
    const struct td_listeners *listeners = tracer->networks[0]->listeners;
    return &listeners->listener[flow->listener < listeners->count ? flow->listener : 0].address;
}

void td_tracer_sum_calls(const struct td_tracer *tracer, const char *app, struct td_call_counts *sum)
{
    for (unsigned i = 0; i < tracer->loops->count; i++)
        for (const struct td_counted_app *counted = tracer->recorders[i]->apps; counted; counted = counted->next)
            if (!app || strcmp(counted->text, app) == 0)
                td_call_counts_sum(sum, &counted->counts);
}

void td_tracer_sum_traffic(const struct td_tracer *tracer, struct td_traffic_counts *sum)
{
    for (unsigned i = 0; i < tracer->loops->count; i++)
        td_traffic_counts_sum(sum, &tracer->recorders[i]->traffic);
}
