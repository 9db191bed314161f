#include "call/observe.h"

#include "call/agent.h"
#include "session/app_session_state.h"
#include "trace/call_records.h"
#include "trace/tracer.h"

static struct td_recorder *recorder_of(const struct td_container *container)
{
    return container->options.network->recorder;
}

/* NULL unless messages are kept. */
static struct td_recorder *tracing(const struct td_container *container)
{
    struct td_recorder *recorder = recorder_of(container);
    return recorder && recorder->is_tracing ? recorder : NULL;
}

static const char *name_of(const struct td_program *program)
{
    return program ? program->name : NULL;
}

static const char *app_of(const struct td_incoming *incoming)
{
    return name_of(incoming->session ? incoming->session->visit->program : incoming->program);
}

static void record_visit(struct td_recorder *recorder, const struct td_visit *visit)
{
    if (visit->program && visit->app_session)
        td_record_event(recorder, visit->method,
                        &(struct td_trace_event){.kind = TD_TRACE_VISIT,
                                                 .session = td_app_session_number(visit->app_session),
                                                 .call_id = visit->call_id,
                                                 .to = td_slice_of(visit->program->name)});
}

static void record_hop(struct td_recorder *recorder, const struct td_packet *packet, const char *from, const char *to)
{
    td_record_event(recorder, packet->method,
                    &(struct td_trace_event){.kind = TD_TRACE_HOP,
                                             .call_id = packet->call_id,
                                             .from = td_slice_of(from),
                                             .to = td_slice_of(to),
                                             .text = packet->text});
}

static void record_entry(struct td_recorder *recorder, const struct td_incoming *incoming, td_slice method)
{
    td_record_event(recorder, incoming->packet->method,
                    &(struct td_trace_event){.kind = TD_TRACE_ENTRY,
                                             .call_id = incoming->packet->call_id,
                                             .from = td_slice_of(incoming->sender_name),
                                             .to = td_slice_of(app_of(incoming)),
                                             .text = method});
}

void td_observe_handover(struct td_incoming *incoming, const struct td_program *sender)
{
    struct td_recorder *recorder = tracing(incoming->container);
    if (recorder)
        incoming->sender_name = td_recorder_app(recorder, name_of(sender))->text;
}

/* An app's own request may fail before there is anything on the wire to show for it. */
void td_observe_exit(const struct td_outgoing *outgoing, const struct td_program *sender)
{
    struct td_recorder *recorder = tracing(outgoing->container);
    const struct td_visit *leaf = outgoing->leaf;
    if (recorder && leaf && leaf->is_origin && !leaf->is_second_leg && leaf->program == sender)
        record_hop(recorder, outgoing->packet, name_of(leaf->program), NULL);
}

void td_observe_arrival(const struct td_incoming *incoming)
{
    struct td_recorder *recorder = tracing(incoming->container);
    if (!recorder)
        return;
    if (incoming->sender_name)
        record_hop(recorder, incoming->packet, incoming->sender_name, app_of(incoming));
    else if (incoming->is_initial && app_of(incoming))
        record_entry(recorder, incoming, incoming->packet->method_name);
    if (incoming->is_initial)
        record_visit(recorder, incoming->session->visit);
}

void td_observe_cancel(const struct td_incoming *incoming)
{
    struct td_recorder *recorder = tracing(incoming->container);
    if (recorder && !incoming->status)
        record_entry(recorder, incoming, TD_S("CANCEL"));
}

static struct td_call_record record_of(const struct td_visit *visit, unsigned status)
{
    return (struct td_call_record){.call_id = visit->call_id,
                                   .from = visit->from,
                                   .to = visit->to,
                                   .app = name_of(visit->program),
                                   .status = status,
                                   .started = visit->started,
                                   .ended = visit->visits->loop->wall};
}

static void write_failure(struct td_call_records *records, const struct td_incoming *incoming, uint64_t started)
{
    const struct td_packet *request = incoming->packet;
    td_call_records_add(records, &(struct td_call_record){.call_id = request->call_id,
                                                          .from = td_packet_value(request, TD_H_FROM),
                                                          .to = td_packet_value(request, TD_H_TO),
                                                          .app = app_of(incoming),
                                                          .source = request->flow,
                                                          .status = incoming->status,
                                                          .started = started,
                                                          .ended = incoming->container->loop->wall});
}

static void count_setup(struct td_recorder *recorder, struct td_incoming *incoming, unsigned status)
{
    struct td_call_counts *counts = &td_recorder_app(recorder, app_of(incoming))->counts;
    uint64_t now = recorder->loop->wall, started = incoming->session ? incoming->session->visit->started : now;
    if (!incoming->is_timed)
        td_histogram_add(&counts->setup, now > started ? now - started : 0);
    incoming->is_timed = true;
    if (status >= 200)
        td_count_add(&counts->outcomes[status], 1);
    if (status >= 300 && recorder->tracer->call_records)
        write_failure(recorder->tracer->call_records, incoming, started);
}

void td_observe_response(struct td_incoming *incoming, unsigned status, const struct td_packet *response)
{
    struct td_recorder *recorder = recorder_of(incoming->container);
    if (!recorder || status <= 100 || status >= TD_STATUS_END)
        return;
    bool is_challenge = status == 401 || status == 407; /* its caller will be back */
    if (incoming->sender_name && response)
        record_hop(recorder, response, app_of(incoming), incoming->sender_name);
    else if (incoming->is_from_wire && incoming->is_initial && incoming->packet->method == TD_INVITE && !is_challenge)
        count_setup(recorder, incoming, status);
}

void td_observe_origin(const struct td_visit *visit)
{
    struct td_recorder *recorder = tracing(td_container_of(&visit->first));
    if (recorder)
        record_visit(recorder, visit);
}

static void note_failure(struct td_recorder *recorder, const struct td_visit *visit, unsigned status)
{
    char space[96];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_buffer_printf(&text, "the app's request has failed with %u", status);
    td_record_event(recorder, visit->method,
                    &(struct td_trace_event){.kind = TD_TRACE_NOTE,
                                             .number = status,
                                             .call_id = visit->call_id,
                                             .from = td_slice_of(name_of(visit->program)),
                                             .text = td_buffer_slice(&text)});
}

void td_observe_outcome(const struct td_visit *visit, unsigned status, bool is_bridged)
{
    struct td_recorder *recorder = recorder_of(td_container_of(&visit->first));
    if (!recorder || status >= TD_STATUS_END)
        return;
    if (status >= 300 && recorder->is_tracing)
        note_failure(recorder, visit, status);
    if (visit->method != TD_INVITE || is_bridged || visit->is_second_leg)
        return;
    td_count_add(&td_recorder_app(recorder, name_of(visit->program))->counts.outcomes[status], 1);
    if (status >= 300 && recorder->tracer->call_records) {
        struct td_call_record record = record_of(visit, status);
        td_call_records_add(recorder->tracer->call_records, &record);
    }
}

void td_observe_link(const td_session *session, const td_session *other)
{
    if (other)
        td_tracer_link(td_tracer_of(td_container_of(session)->options.network), session->visit->method,
                       session->visit->call_id, other->visit->call_id);
}

static bool is_unwanted(const td_session *session)
{
    return session->is_unwanted || (session->agent && session->agent->is_unwanted);
}

/* Of all the apps and legs of a call, the first that is on its path; and of the forks that have answered, the last to
 * end. */
static bool stands_for_call(const td_session *session)
{
    const struct td_visit *visit = session->visit;
    if (is_unwanted(session))
        return false;
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        if (fork != session && fork->answered && fork->has_call && !is_unwanted(fork))
            return false;
    if (session->is_passing) /* then only if no app stays to see the end */
        return visit->depth == 0 && !session->leaf;
    return !visit->parent && !(visit->is_origin && visit->is_second_leg);
}

static uint64_t first_answer(const struct td_visit *visit)
{
    uint64_t first = UINT64_MAX;
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        if (fork->answered && fork->answered < first)
            first = fork->answered;
    return first;
}

void td_observe_end(const td_session *session)
{
    const struct td_container *container = td_container_of(session);
    struct td_recorder *recorder = recorder_of(container);
    if (!recorder || !session->has_call || !session->answered)
        return;
    td_observe_link(session, session->peer); /* again, since a long call's beginning may be forgotten by now */
    if (!stands_for_call(session))
        return;
    struct td_call_record record = record_of(session->visit, 200);
    record.source = session->visit->is_origin ? (struct td_flow){0} : session->party[TD_CALLER].flow;
    record.answered = first_answer(session->visit);
    record.is_interrupted = container->is_closed && !session->is_passing;
    if (session->is_passing) {
        record.ended = 0; /* its end will not come this way */
    } else {
        struct td_call_counts *counts = &td_recorder_app(recorder, record.app)->counts;
        td_count_add(&counts->ended, 1);
        td_count_add(&counts->talk_milliseconds, record.ended > record.answered ? record.ended - record.answered : 0);
    }
    if (recorder->tracer->call_records)
        td_call_records_add(recorder->tracer->call_records, &record);
}
