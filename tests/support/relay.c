#include "support/relay.h"

#include <inttypes.h>

struct leg {
    struct relay *relay;
    struct td_server *server;
    struct td_client *client;
};

static void on_response(void *owner, unsigned status, struct td_packet *response)
{
    struct leg *leg = owner;
    assert_non_null(leg->client);
    assert_int_equal(response->status, status);
    leg->relay->last_status = status;
    if (status >= 200)
        leg->client = NULL;
    td_server_respond(leg->server, response);
}

static void on_sent(void *owner)
{
    struct leg *leg = owner;
    assert_non_null(leg->client);
    leg->client = NULL;
    leg->relay->acks_sent++;
}

static void prepare(void *owner, struct td_edits *edits, const struct td_flow *flow)
{
    (void)owner;
    td_edits_append(edits, TD_S("Left-By"), td_transport_name(flow->transport));
}

static void on_cancelled(void *owner, struct td_packet *cancel)
{
    struct leg *leg = owner;
    const struct td_header *reason = td_packet_first(cancel, TD_H_REASON);
    leg->relay->cancels++;
    if (leg->client)
        td_client_cancel(leg->client, reason ? td_header_line(cancel, reason) : (td_slice){0});
}

static void on_request(void *context, struct td_server *server, struct td_packet *request)
{
    static const struct td_client_events EVENTS = {prepare, on_response, on_sent};
    struct relay_worker *worker = context;
    struct relay *relay = worker->relay;
    relay->requests++;
    relay->server = server;
    relay->request = stage_keep(relay->stage, td_packet_retain(request));
    struct leg *leg = stage_allocate(relay->stage, sizeof *leg);
    *leg = (struct leg){relay, server, NULL};
    if (server)
        td_server_watch(server, on_cancelled, leg, TD_S("relay"));
    if (relay->holds)
        return;
    if (server && td_client_has_looped(worker->transactions, request, relay->options.loop_mark)) {
        td_server_reply(server, &(struct td_response_parts){.status = 482});
        return;
    }
    struct td_client_options options = relay->options;
    options.request = request;
    options.events = &EVENTS;
    options.owner = leg;
    leg->client = td_client_start(worker->transactions, &options);
    assert_non_null(leg->client);
}

static void on_late_answer(void *context, uint32_t cookie, struct td_packet *response)
{
    struct relay_worker *worker = context;
    worker->relay->late_answers++;
    worker->relay->last_cookie = cookie;
    td_server_respond_late(worker->transactions, response);
}

static void on_flow_closed(void *context, const struct td_flow *flow)
{
    assert_int_not_equal(flow->connection, 0);
    ((struct relay_worker *)context)->relay->closed_flows++;
}

struct relay *relay_create_on(struct stage *stage)
{
    static const struct td_transaction_user USER = {
        .request = on_request, .late_answer = on_late_answer, .flow_closed = on_flow_closed};
    struct relay *relay = stage_allocate(stage, sizeof *relay);
    relay->stage = stage;
    for (unsigned i = 0; i < td_sim_loops(stage->sim)->count; i++) {
        struct relay_worker *worker = &relay->workers[i];
        *worker = (struct relay_worker){relay, td_transactions_create(td_sim_networks(stage->sim)[i], &USER, worker)};
        assert_non_null(worker->transactions);
    }
    return relay;
}

size_t relay_count(const struct relay *relay)
{
    size_t count = 0;
    for (unsigned i = 0; i < td_sim_loops(relay->stage->sim)->count; i++)
        count += td_transactions_count(relay->workers[i].transactions);
    return count;
}

void relay_finish_at(struct relay *relay, struct place place)
{
    struct stage *stage = relay->stage;
    stage_advance(stage, SECONDS(120));
    if (relay_count(relay) || td_sim_count_timers(stage->sim))
        stage_fail(stage, place, "%zu transactions and %zu timers are left", relay_count(relay),
                   td_sim_count_timers(stage->sim));
    for (unsigned i = 0; i < td_sim_loops(stage->sim)->count; i++)
        td_transactions_free(relay->workers[i].transactions);
    stage_free(stage);
}

const char *times_sent(struct stage *stage, const char *start)
{
    const char *times = "";
    for (size_t i = 0; i < td_sim_count_messages(stage->sim); i++) {
        const struct td_sim_message *message = td_sim_message(stage->sim, i);
        if (strcmp(message->from, "server") == 0 && td_slice_starts_with(message->bytes, td_slice_of(start)))
            times = stage_text(stage, "%s%s%" PRIu64, times, times[0] ? " " : "", message->time);
    }
    return times;
}
