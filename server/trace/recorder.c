#include "trace/recorder.h"

#include "trace/glance.h"

#include <stdlib.h>

enum { WORKER_SHIFT = 56, OTHER_RING_SHARE = 4 };

static struct td_counted_app *add_app(struct td_recorder *recorder, td_slice name, uint64_t hash)
{
    bool has_room = recorder->app_map.count <= TD_COUNTED_APP_LIMIT;
    struct td_counted_app *app = has_room ? calloc(1, sizeof *app + name.length + 1) : NULL;
    if (!app)
        return recorder->no_app;
    app->name = (td_slice){memcpy(app->text, name.data, name.length), name.length};
    app->next = recorder->apps;
    recorder->apps = app;
    td_map_add(&recorder->app_map, &app->node, hash);
    return app;
}

struct td_recorder *td_recorder_create(struct td_tracer *tracer, struct td_loop *loop, size_t memory)
{
    struct td_recorder *recorder = calloc(1, sizeof *recorder);
    if (!recorder)
        return NULL;
    recorder->tracer = tracer;
    recorder->loop = loop;
    recorder->sequence = (uint64_t)loop->index << WORKER_SHIFT;
    recorder->is_tracing = memory > 0;
    recorder->last_app = recorder->no_app = add_app(recorder, TD_S(""), 0);
    size_t other = memory / OTHER_RING_SHARE;
    if (recorder->no_app && (!memory || (td_ring_init(&recorder->rings[TD_CALL_RING], memory - other) &&
                                         td_ring_init(&recorder->rings[TD_OTHER_RING], other))))
        return recorder;
    td_recorder_free(recorder);
    return NULL;
}

void td_recorder_free(struct td_recorder *recorder)
{
    if (!recorder)
        return;
    for (size_t i = 0; i < TD_RING_COUNT; i++)
        td_ring_free(&recorder->rings[i]);
    for (struct td_counted_app *app = recorder->apps, *next; app; app = next) {
        next = app->next;
        free(app);
    }
    td_map_free(&recorder->app_map);
    free(recorder);
}

struct td_counted_app *td_recorder_app(struct td_recorder *recorder, const char *name)
{
    if (!name)
        return recorder->no_app;
    if (strcmp(recorder->last_app->text, name) == 0)
        return recorder->last_app;
    uint64_t hash = td_hash(&recorder->loop->all->hash_key, td_slice_of(name));
    for (struct td_map_node *node = td_map_find(&recorder->app_map, hash); node; node = td_map_find_next(node))
        if (strcmp(TD_OWNER(node, struct td_counted_app, node)->text, name) == 0)
            return recorder->last_app = TD_OWNER(node, struct td_counted_app, node);
    return recorder->last_app = add_app(recorder, td_slice_of(name), hash);
}

struct td_stamp td_recorder_stamp(struct td_recorder *recorder)
{
    return (struct td_stamp){atomic_load_explicit(&recorder->loop->wall, memory_order_relaxed), ++recorder->sequence};
}

/* A step in each turn, so that no message waits for more than one. */
static void claim_more(struct td_task *task)
{
    if (td_ring_claim(TD_OWNER(task, struct td_ring_claim, task)->ring))
        td_loop_post_for_next_turn(td_loop_current(), task);
}

/* A ring that has filled a block will fill the others in time. One that is hardly used stays small. */
static void claim_if_used(struct td_recorder *recorder, enum td_ring_id id)
{
    struct td_ring_claim *claim = &recorder->claims[id];
    if (claim->ring || atomic_load_explicit(&recorder->rings[id].serial, memory_order_relaxed) < 2)
        return;
    *claim = (struct td_ring_claim){.task.run = claim_more, .ring = &recorder->rings[id]};
    td_loop_post_for_next_turn(recorder->loop, &claim->task);
}

void td_record_event(struct td_recorder *recorder, enum td_method method, struct td_trace_event *event)
{
    static const unsigned of_calls = 1U << TD_INVITE | 1U << TD_ACK | 1U << TD_BYE | 1U << TD_CANCEL | 1U << TD_PRACK |
                                     1U << TD_UPDATE | 1U << TD_INFO | 1U << TD_REFER;
    enum td_ring_id id = of_calls >> method & 1 ? TD_CALL_RING : TD_OTHER_RING;
    event->stamp = td_recorder_stamp(recorder);
    td_ring_add(&recorder->rings[id], event);
    claim_if_used(recorder, id);
}

static void count(struct td_recorder *recorder, enum td_direction direction, unsigned status, enum td_method method)
{
    if (!status)
        td_count_add(&recorder->traffic.requests[direction][method], 1);
    else if (status < TD_STATUS_END)
        td_count_add(&recorder->traffic.responses[direction][status], 1);
}

void td_record_received(struct td_recorder *recorder, const struct td_packet *packet)
{
    if (packet->fault)
        td_count_add(&recorder->traffic.malformed, 1);
    else
        count(recorder, TD_RECEIVED, packet->status, packet->method);
    if (!recorder->is_tracing)
        return;
    td_record_event(
        recorder, packet->method,
        &(struct td_trace_event){
            .kind = TD_TRACE_RECEIVED, .flow = packet->flow, .call_id = packet->call_id, .text = packet->text});
    if (packet->fault && packet->status)
        td_record_note(recorder, packet->text, "dropped a malformed response from", &packet->flow);
}

void td_record_sent(struct td_recorder *recorder, const struct td_send *send)
{
    unsigned status = td_glance_status(send->bytes);
    enum td_method method = send->method;
    if (!method && (!status || recorder->is_tracing))
        method = td_method_parse(td_glance_method(send->bytes));
    count(recorder, TD_SENT, status, method);
    if (recorder->is_tracing)
        td_record_event(recorder, method,
                        &(struct td_trace_event){.kind = TD_TRACE_SENT, .flow = *send->flow, .text = send->bytes});
}

void td_record_note(struct td_recorder *recorder, td_slice request, const char *text, const struct td_flow *flow)
{
    if (!recorder || !recorder->is_tracing)
        return;
    char space[256];
    struct td_buffer note = TD_BUFFER_ON(space);
    td_slice method = td_glance_method(request);
    td_buffer_add(&note, method);
    td_buffer_printf(&note, ": %s", text);
    if (flow) {
        td_buffer_printf(&note, " %s:", td_transport_name(flow->transport).data);
        td_address_print(&flow->remote, &note);
    }
    td_record_event(recorder, td_method_parse(method),
                    &(struct td_trace_event){.kind = TD_TRACE_NOTE,
                                             .call_id = td_glance_header(request, TD_S("Call-ID"), 'i'),
                                             .text = td_buffer_slice(&note)});
    td_buffer_free(&note);
}
