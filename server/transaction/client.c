/* A request's search for its next hop. The ways are tried in the order of `enum way`. When one fails the next is tried
 * at once; when one is silent the next is tried beside it, and the first to respond wins. */
#include "transaction/client.h"

#include "message/compose.h"
#include "transaction/hop.h"
#include "transaction/reply.h"
#include "transaction/trial.h"
#include "transport/resolver.h"

#include <stdlib.h>

enum {
    DATAGRAM_SIZE_LIMIT = 1300, /* RFC 3261 §18.1.1 */
    CONNECTION_PATIENCE = 2000, /* before the same peer is tried another way */
    TARGET_PATIENCE = 4000,     /* before the next server is tried */
};

enum way {
    BY_FLOW,
    BY_SUCCESSOR,
    BY_RESOLVING,
    BY_TARGET,
    BY_DATAGRAM, /* to the target that was just tried by TCP, since the request is large */
    NO_WAY_LEFT,
};

struct td_client {
    struct td_link link;
    struct td_transactions *layer;
    struct td_client_options options; /* the request is let go once it cannot be printed again */
    struct td_link trials;
    struct td_timer timer; /* for patience, or to report from outside the call that found the end */
    struct td_lookup *lookup;
    struct td_flow *targets; /* from DNS; a single target takes the place of the options' flow */
    uint8_t target_count, next_target;
    uint8_t serial;              /* of the newest trial */
    uint8_t first_target_serial; /* trials before it went by a flow; 0 until there is one */
    enum way next_way;
    enum td_method method;
    uint64_t key;
    unsigned failure; /* the status if nothing else comes */
    bool is_cancelled;
};

static const struct td_trial_events TRIAL_EVENTS;
static const struct td_client_events NO_EVENTS;

static void advance(struct td_client *client);

static void note(const struct td_client *client, const char *text, const struct td_flow *flow)
{
    td_record_note(client->layer->network->recorder, client->options.request->text, text, flow);
}

static void stop_searching(struct td_client *client)
{
    client->next_way = NO_WAY_LEFT;
    td_timer_stop(&client->timer);
    if (client->lookup) {
        td_lookup_cancel(client->lookup);
        client->lookup = NULL;
        client->layer->resolving--;
    }
}

static bool is_waiting(const struct td_client *client)
{
    TD_LIST_EACH (link, &client->trials)
        if (!TD_OWNER(link, struct td_trial, sibling)->is_abandoned)
            return true;
    return client->lookup != NULL;
}

static void finish(struct td_client *client, unsigned status, struct td_packet *response)
{
    const struct td_client_events *events = client->options.events;
    void *owner = client->options.owner;
    bool is_ack = client->method == TD_ACK;
    stop_searching(client);
    TD_LIST_EACH (link, &client->trials)
        td_trial_disown(TD_OWNER(link, struct td_trial, sibling));
    td_list_remove(&client->link);
    td_packet_release(client->options.request);
    free(client->targets);
    free(client);
    if (is_ack && events->sent)
        events->sent(owner);
    else if (!is_ack && events->response)
        events->response(owner, status, response);
}

static void finish_locally(struct td_client *client, unsigned status)
{
    struct td_packet *response = NULL;
    if (client->method != TD_ACK && client->options.request) {
        char space[TD_PRINT_SPACE];
        struct td_buffer out = TD_BUFFER_ON(space);
        td_reply_compose(&out, client->options.request, (struct td_response_parts){.status = status},
                         td_loop_random(client->layer->loop));
        response = td_compose_finish(&out);
    }
    finish(client, status, response);
    td_packet_release(response);
}

static void on_report_due(struct td_timer *timer)
{
    struct td_client *client = TD_OWNER(timer, struct td_client, timer);
    if (!is_waiting(client)) {
        finish_locally(client, client->failure);
        return;
    }
    /* An ACK has left by a way that may yet fail. Its owner need not wait for that. */
    const struct td_client_events *events = client->options.events;
    client->options.events = &NO_EVENTS;
    if (events->sent)
        events->sent(client->options.owner);
}

static void report_soon(struct td_client *client)
{
    td_timer_start(client->layer->loop, &client->timer, 0, on_report_due);
}

static void on_patience_spent(struct td_timer *timer)
{
    advance(TD_OWNER(timer, struct td_client, timer));
}

static bool print(struct td_client *client, const struct td_hop *hop, const struct td_flow *flow, struct td_buffer *out)
{
    struct td_edits edits;
    td_edits_init(&edits, client->options.request);
    if (client->options.events->prepare)
        client->options.events->prepare(client->options.owner, &edits, flow);
    td_hop_edit(&edits, hop, &client->layer->network->listeners->listener[flow->listener],
                &(struct td_via_branch){client->key, client->options.loop_mark});
    out->length = 0;
    bool is_printed = td_edits_print(&edits, out);
    td_edits_free(&edits);
    return is_printed;
}

/* Replaces a target on UDP by the same on TCP, if we can speak that. */
static bool switch_to_stream(const struct td_client *client, struct td_flow *flow)
{
    int listener = td_listeners_pick(client->layer->network->listeners, TD_TCP, &flow->remote, flow->listener);
    if (listener >= 0)
        *flow = (struct td_flow){.remote = flow->remote, .transport = TD_TCP, .listener = (uint8_t)listener};
    return listener >= 0;
}

static bool start_trial(struct td_client *client, const struct td_send *send)
{
    if (client->method == TD_ACK && client->next_way == NO_WAY_LEFT) {
        td_layer_send(client->layer, send);
        return true;
    }
    struct td_trial *trial = td_trial_start(
        client->layer, &(struct td_trial_options){.key = client->key,
                                                  .serial = ++client->serial,
                                                  .method = client->method,
                                                  .cookie = client->options.cookie,
                                                  .is_bound = client->options.flow_use == TD_FLOW_REQUIRED,
                                                  .send = *send,
                                                  .events = &TRIAL_EVENTS,
                                                  .owner = client});
    if (trial)
        td_list_append(&client->trials, &trial->sibling);
    return trial != NULL;
}

/* Prints and sends, when `next_way` already says what comes after. False if nothing has left. */
static bool launch(struct td_client *client, const struct td_hop *hop, struct td_flow flow, enum way way)
{
    char space[TD_PRINT_SPACE];
    struct td_buffer out = TD_BUFFER_ON(space);
    bool is_printed = print(client, hop, &flow, &out);
    if (is_printed && way == BY_TARGET && flow.transport == TD_UDP && out.length > DATAGRAM_SIZE_LIMIT &&
        switch_to_stream(client, &flow)) {
        client->next_way = BY_DATAGRAM;
        is_printed = print(client, hop, &flow, &out);
    }
    struct td_send send = {.flow = &flow,
                           .bytes = td_buffer_slice(&out),
                           .call = td_call_mark(client->options.request->call_id),
                           .mode = way == BY_SUCCESSOR ? TD_SEND_ON_SUCCESSOR : TD_SEND_ON_FLOW,
                           .peer_name = flow.transport == TD_TLS ? hop->uri.host : (td_slice){0}};
    bool has_left = is_printed && start_trial(client, &send);
    td_buffer_free(&out);
    return has_left;
}

static bool try_flow(struct td_client *client, const struct td_hop *hop)
{
    const struct td_flow *flow = &client->options.flow;
    const struct td_listeners *listeners = client->layer->network->listeners;
    bool is_required = client->options.flow_use == TD_FLOW_REQUIRED;
    client->next_way = is_required ? NO_WAY_LEFT : BY_RESOLVING;
    if (hop->is_secure && !td_transport_is_secure(flow->transport))
        return false;
    /* A token may be older than the listeners. */
    bool is_ours =
        flow->listener < listeners->count && listeners->listener[flow->listener].transport == flow->transport;
    if (is_ours && !is_required && flow->connection && flow->listening_port)
        client->next_way = BY_SUCCESSOR;
    if (!is_ours || !td_layer_is_open(client->layer, flow)) {
        client->failure = is_required ? 430 : 503;
        note(client, "the connection has closed:", flow);
        return false;
    }
    if (client->method == TD_ACK)
        client->next_way = NO_WAY_LEFT;
    return launch(client, hop, *flow, BY_FLOW);
}

static void on_targets(void *context, const struct td_flow *targets, size_t count)
{
    struct td_client *client = context;
    client->lookup = NULL;
    client->layer->resolving--;
    client->targets = count ? malloc(count * sizeof *targets) : NULL;
    if (client->targets) {
        memcpy(client->targets, targets, count * sizeof *targets);
        client->target_count = (uint8_t)count;
        client->next_way = BY_TARGET;
    } else {
        note(client, "DNS gave no address for the next hop", NULL);
    }
    advance(client);
}

static void resolve(struct td_client *client, const struct td_hop *hop)
{
    struct td_transactions *layer = client->layer;
    struct td_destination destination = {
        .uri = &hop->uri,
        .is_secure = hop->is_secure,
        .listener = client->options.listener ? client->options.listener - 1 : TD_ANY_LISTENER,
    };
    enum td_resolution resolution = td_resolve_at_once(layer->network->listeners, &destination, &client->options.flow);
    client->next_way = resolution == TD_RESOLVED ? BY_TARGET : NO_WAY_LEFT;
    client->target_count = resolution == TD_RESOLVED;
    if (resolution != TD_RESOLVED && resolution != TD_NEEDS_DNS)
        note(client, "no listener has the transport and address family of the next hop", NULL);
    if (resolution != TD_NEEDS_DNS)
        return;
    /* All the requests of a call, and so an INVITE and the ACK of its 2xx, prefer the same server. */
    destination.seed = td_call_hash(layer->loop->all, client->options.request->call_id);
    client->lookup = td_resolve(layer->resolver, &destination, on_targets, client);
    layer->resolving += client->lookup != NULL;
}

static uint64_t fresh_key(struct td_transactions *layer)
{
    return td_loop_random(layer->loop) >> (64 - TD_BRANCH_KEY_BITS);
}

static enum way way_after_target(const struct td_client *client)
{
    return client->next_target < client->target_count ? BY_TARGET : NO_WAY_LEFT;
}

/* The first target is taken for the flow's peer and keeps its branch. Each further one gets its own (RFC 3263 §4.3). */
static bool try_target(struct td_client *client, const struct td_hop *hop, enum way way)
{
    if (way == BY_TARGET && client->next_target++ > 0)
        client->key = fresh_key(client->layer);
    if (!client->first_target_serial)
        client->first_target_serial = client->serial + 1;
    client->next_way = way_after_target(client);
    return launch(client, hop, client->targets ? client->targets[client->next_target - 1] : client->options.flow, way);
}

static bool try_next_way(struct td_client *client, const struct td_hop *hop)
{
    switch (client->next_way) {
    case BY_FLOW:
        return try_flow(client, hop);
    case BY_SUCCESSOR:
        client->next_way = BY_RESOLVING;
        return launch(client, hop, client->options.flow, BY_SUCCESSOR);
    case BY_RESOLVING:
        resolve(client, hop);
        return false;
    case BY_TARGET:
    case BY_DATAGRAM:
        return try_target(client, hop, client->next_way);
    case NO_WAY_LEFT:
        break;
    }
    return false;
}

static void await_response(struct td_client *client)
{
    if (client->next_way == NO_WAY_LEFT) {
        td_packet_release(client->options.request);
        client->options.request = NULL;
    } else if (client->next_way != BY_RESOLVING ||
               (client->options.flow.transport != TD_UDP && !client->options.is_patient)) {
        /* A flow on UDP is left only on an error: its peer's own address is usually behind a NAT. */
        td_timer_start(client->layer->loop, &client->timer,
                       client->next_way == BY_TARGET ? TARGET_PATIENCE : CONNECTION_PATIENCE, on_patience_spent);
    }
}

static void advance(struct td_client *client)
{
    struct td_hop hop;
    bool has_left = false;
    if (client->method != TD_ACK)
        td_timer_stop(&client->timer);
    if (client->next_way != NO_WAY_LEFT && !td_hop_read(client->options.request, &hop))
        client->next_way = NO_WAY_LEFT;
    while (client->next_way != NO_WAY_LEFT && !has_left)
        has_left = try_next_way(client, &hop);
    if (has_left && client->method != TD_ACK)
        await_response(client);
    else if (has_left || !is_waiting(client))
        report_soon(client);
}

static bool went_by_flow(const struct td_client *client, const struct td_trial *trial)
{
    return !client->first_target_serial || trial->serial < client->first_target_serial;
}

/* After a response, only a 503 from a server that DNS has given leads on to another. */
static void commit_to(struct td_client *client, const struct td_trial *trial)
{
    td_timer_stop(&client->timer);
    if (went_by_flow(client, trial))
        stop_searching(client);
    else if (client->next_way == BY_DATAGRAM)
        client->next_way = way_after_target(client);
}

/* A response shows nothing of a NAT, so the dialog must be told that its sender was reached by a flow. */
static void note_way(const struct td_client *client, const struct td_trial *trial, struct td_packet *response)
{
    response->was_steered = went_by_flow(client, trial) && td_flow_equal(&trial->flow, &response->flow);
}

static void on_provisional(void *owner, struct td_trial *trial, struct td_packet *response)
{
    struct td_client *client = owner;
    note_way(client, trial, response);
    commit_to(client, trial);
    TD_LIST_EACH (link, &client->trials)
        if (link != &trial->sibling)
            td_trial_abandon(TD_OWNER(link, struct td_trial, sibling));
    if (response->status > 100 && client->options.events->response)
        client->options.events->response(client->options.owner, response->status, response);
}

static void on_final(void *owner, const struct td_trial *trial, struct td_packet *response)
{
    struct td_client *client = owner;
    note_way(client, trial, response);
    commit_to(client, trial);
    if (response->status == 503 && client->next_way != NO_WAY_LEFT)
        advance(client);
    else
        finish(client, response->status, response);
}

static void on_failed(void *owner, const struct td_trial *trial, bool is_timeout)
{
    struct td_client *client = owner;
    if (is_timeout)
        client->failure = 408;
    else if (client->is_cancelled)
        client->failure = 487;
    else
        client->failure = client->options.flow_use == TD_FLOW_REQUIRED ? 430 : 503;
    if (is_timeout && (trial->serial == client->serial || trial->is_proceeding))
        stop_searching(client);
    if (!client->options.request && !is_waiting(client))
        client->options.request = td_hop_recover(td_trial_request(trial));
    if (trial->serial == client->serial || !is_waiting(client))
        advance(client);
}

static const struct td_trial_events TRIAL_EVENTS = {on_provisional, on_final, on_failed};

struct td_client *td_client_start(struct td_transactions *transactions, const struct td_client_options *options)
{
    /* A request that is being relayed was admitted when it came, so a client may use the reserve. */
    struct td_client *client = td_layer_has_room(transactions, true) ? malloc(sizeof *client) : NULL;
    if (!client)
        return NULL;
    *client = (struct td_client){.layer = transactions,
                                 .options = *options,
                                 .next_way = options->flow_use == TD_FLOW_UNUSED ? BY_RESOLVING : BY_FLOW,
                                 .method = options->request->method,
                                 .key = fresh_key(transactions),
                                 .failure = 503};
    if (!options->events)
        client->options.events = &NO_EVENTS;
    td_packet_retain(options->request);
    td_list_init(&client->trials);
    td_list_append(&transactions->clients, &client->link);
    advance(client);
    return client;
}

void td_client_cancel(struct td_client *client, td_slice lines)
{
    if (client->method != TD_INVITE || client->is_cancelled)
        return;
    client->is_cancelled = true;
    client->failure = 487;
    stop_searching(client);
    TD_LIST_EACH (link, &client->trials)
        td_trial_cancel(TD_OWNER(link, struct td_trial, sibling), lines);
    if (!is_waiting(client))
        report_soon(client);
}

void td_clients_close(struct td_transactions *layer)
{
    for (struct td_link *link; (link = td_list_take_first(&layer->clients));) {
        struct td_client *client = TD_OWNER(link, struct td_client, link);
        if (!client->options.request && !td_list_is_empty(&client->trials))
            client->options.request =
                td_hop_recover(td_trial_request(TD_OWNER(client->trials.next, struct td_trial, sibling)));
        finish_locally(client, 503);
    }
}

bool td_client_has_looped(const struct td_transactions *transactions, const struct td_packet *request,
                          uint32_t loop_mark)
{
    for (struct td_values vias = td_packet_values(request, TD_H_VIA); loop_mark && td_values_next(&vias);) {
        struct td_via via = request->via;
        struct td_via_branch branch;
        bool is_read = vias.value.data == via.text.data || td_via_parse(vias.value, &via);
        if (is_read && td_via_branch_parse(via.branch, &branch) && branch.loop_mark == loop_mark &&
            td_listeners_include(transactions->network->listeners, TD_NO_TRANSPORT, via.host, via.port))
            return true;
    }
    return false;
}
