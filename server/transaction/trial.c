/* The two client machines (RFC 3261 §17.1, RFC 6026 §7.2). An INVITE's Accepted and Completed are remnants. Any other
 * request's Completed needs no record, since a response that matches nothing is dropped as well. */
#include "transaction/trial.h"

#include "transaction/hop.h"

#include <stdlib.h>

enum { ACK_WATCH = TD_T2, NAME_LIMIT = 255 };

static const uint64_t KEY_MASK = ((uint64_t)1 << TD_BRANCH_KEY_BITS) - 1;

static void unlink_trial(struct td_trial *trial)
{
    td_map_remove(&trial->layer->trials, &trial->node);
    td_list_remove(&trial->sibling);
    td_list_remove(&trial->on_connection);
    td_timer_stop(&trial->timer);
    trial->layer->bytes -= trial->length;
    free(trial->cancel_lines);
}

static void destroy(struct td_trial *trial)
{
    unlink_trial(trial);
    free(trial);
}

static void fail(struct td_trial *trial, bool is_timeout)
{
    if (trial->method != TD_ACK || !is_timeout)
        td_record_note(trial->layer->network->recorder, td_trial_request(trial),
                       is_timeout ? "no final response came from" : "could not reach", &trial->flow);
    unlink_trial(trial);
    if (trial->events && !trial->is_abandoned)
        trial->events->failed(trial->owner, trial, is_timeout);
    free(trial);
}

static struct td_send send_of(const struct td_trial *trial, td_slice bytes)
{
    return (struct td_send){.flow = &trial->flow,
                            .bytes = bytes,
                            .call = trial->call,
                            .mode = trial->mode,
                            .peer_name = {trial->bytes + trial->length, trial->name_length}};
}

static void transmit(struct td_trial *trial)
{
    struct td_send send = send_of(trial, td_trial_request(trial));
    if (!trial->is_proceeding)
        send.ticket = trial->node.hash | (uint64_t)trial->serial << TD_BRANCH_KEY_BITS;
    td_layer_send(trial->layer, &send);
}

static void on_timer(struct td_timer *timer);

static void arm(struct td_trial *trial)
{
    uint64_t left = trial->deadline - trial->layer->loop->now;
    bool repeats = trial->interval && trial->interval < left;
    td_timer_start(trial->layer->loop, &trial->timer, repeats ? trial->interval : left, on_timer);
}

static void on_timer(struct td_timer *timer)
{
    struct td_trial *trial = TD_OWNER(timer, struct td_trial, timer);
    if (trial->layer->loop->now >= trial->deadline) {
        fail(trial, true);
        return;
    }
    if (trial->interval)
        transmit(trial);
    if (trial->method == TD_INVITE)
        trial->interval *= 2;
    else
        trial->interval = (uint16_t)(trial->is_proceeding ? TD_T2 : td_back_off(trial->interval));
    arm(trial);
}

struct td_trial *td_trial_start(struct td_transactions *layer, const struct td_trial_options *options)
{
    const struct td_send *send = &options->send;
    size_t name_length = send->peer_name.length <= NAME_LIMIT ? send->peer_name.length : 0;
    struct td_trial *trial = malloc(sizeof *trial + send->bytes.length + name_length);
    if (!trial)
        return NULL;
    bool is_ack = options->method == TD_ACK;
    *trial = (struct td_trial){.layer = layer,
                               .events = options->events,
                               .owner = options->owner,
                               .flow = *send->flow,
                               .deadline = layer->loop->now + (is_ack ? ACK_WATCH : TD_TRANSACTION_TIMEOUT),
                               .cookie = options->cookie,
                               .call = send->call,
                               .interval = send->flow->transport == TD_UDP && !is_ack ? TD_T1 : 0,
                               .length = (uint16_t)send->bytes.length,
                               .name_length = (uint16_t)name_length,
                               .method = (uint8_t)options->method,
                               .mode = (uint8_t)send->mode,
                               .serial = options->serial,
                               .is_bound = options->is_bound};
    memcpy(trial->bytes, send->bytes.data, send->bytes.length);
    if (name_length)
        memcpy(trial->bytes + trial->length, send->peer_name.data, name_length);
    layer->bytes += trial->length;
    td_map_add(&layer->trials, &trial->node, options->key);
    if (trial->flow.connection && send->mode == TD_SEND_ON_FLOW)
        td_list_append(&layer->on_connection[trial->flow.connection % TD_CONNECTION_BUCKETS], &trial->on_connection);
    transmit(trial);
    arm(trial);
    return trial;
}

/* Where the INVITE went (RFC 3261 §9.1), or on the connection that has taken that one's place. */
static struct td_send companion_of(const struct td_trial *invite, td_slice bytes)
{
    struct td_send send = send_of(invite, bytes);
    if (!invite->is_bound && invite->flow.listening_port && !td_layer_is_open(invite->layer, &invite->flow))
        send.mode = TD_SEND_ON_SUCCESSOR;
    return send;
}

static void send_cancel(struct td_trial *invite, td_slice lines)
{
    char space[TD_PRINT_SPACE];
    struct td_buffer out = TD_BUFFER_ON(space);
    if (!invite->layer->is_closed && td_hop_compose_cancel(td_trial_request(invite), lines, &out))
        td_trial_start(invite->layer, &(struct td_trial_options){.key = invite->node.hash,
                                                                 .serial = UINT8_MAX,
                                                                 .method = TD_CANCEL,
                                                                 .send = companion_of(invite, td_buffer_slice(&out))});
    td_buffer_free(&out);
    invite->deadline = invite->layer->loop->now + TD_TRANSACTION_TIMEOUT;
    arm(invite);
}

void td_trial_cancel(struct td_trial *trial, td_slice lines)
{
    if (trial->is_cancelled)
        return;
    trial->is_cancelled = true;
    if (trial->is_proceeding)
        send_cancel(trial, lines);
    else if (lines.length)
        trial->cancel_lines = td_slice_copy(lines);
}

void td_trial_abandon(struct td_trial *trial)
{
    if (trial->method != TD_INVITE) {
        destroy(trial);
        return;
    }
    trial->is_abandoned = true;
    trial->interval = 0;
    td_trial_cancel(trial, (td_slice){0});
}

void td_trial_disown(struct td_trial *trial)
{
    td_list_remove(&trial->sibling);
    trial->events = NULL;
    td_trial_abandon(trial);
}

static void proceed(struct td_trial *trial, struct td_packet *response)
{
    bool is_first = !trial->is_proceeding;
    td_remnants_expect(&trial->layer->client_remnants, trial->node.hash);
    trial->is_proceeding = true;
    if (!trial->is_bound)
        td_list_remove(&trial->on_connection);
    if (trial->mode == TD_SEND_ON_SUCCESSOR && response->flow.transport == trial->flow.transport) {
        trial->flow = response->flow;
        trial->mode = TD_SEND_ON_FLOW;
    }
    if (is_first && trial->method == TD_INVITE) {
        trial->interval = 0;
        td_timer_stop(&trial->timer);
        if (trial->is_cancelled)
            send_cancel(trial, td_slice_of(trial->cancel_lines));
    }
    if (trial->events && !trial->is_abandoned)
        trial->events->provisional(trial->owner, trial, response);
}

/* Acknowledges a failure, and leaves a remnant for Timer D or M. */
static void complete_invite(struct td_trial *trial, const struct td_packet *response)
{
    struct td_remnant_options remnant = {.key = trial->node.hash,
                                         .detail = trial->cookie,
                                         .method = TD_INVITE,
                                         .is_accepted = response->status < 300,
                                         .life = TD_LIVES_TIMEOUT};
    char space[TD_PRINT_SPACE];
    struct td_buffer ack = TD_BUFFER_ON(space);
    if (!remnant.is_accepted && td_hop_compose_ack(td_trial_request(trial), response, &ack)) {
        struct td_send send = companion_of(trial, td_buffer_slice(&ack));
        if (response->flow.connection && response->flow.transport == trial->flow.transport)
            send = (struct td_send){.flow = &response->flow, .bytes = send.bytes};
        td_layer_send(trial->layer, &send);
        remnant.flow = &trial->flow;
        remnant.message = send.bytes;
    }
    if (remnant.is_accepted || trial->flow.transport == TD_UDP)
        td_remnants_add(&trial->layer->client_remnants, &remnant);
    td_buffer_free(&ack);
}

static void report_late_answer(struct td_transactions *layer, uint32_t cookie, struct td_packet *response)
{
    if (layer->user->late_answer)
        layer->user->late_answer(layer->context, cookie, response);
}

static void complete(struct td_trial *trial, struct td_packet *response)
{
    bool is_answer = trial->method == TD_INVITE && response->status < 300;
    if (trial->method == TD_INVITE)
        complete_invite(trial, response);
    unlink_trial(trial);
    if (trial->events && (is_answer || !trial->is_abandoned))
        trial->events->final(trial->owner, trial, response);
    else if (is_answer)
        report_late_answer(trial->layer, trial->cookie, response);
    free(trial);
}

static void receive_late(struct td_transactions *layer, uint64_t key, struct td_packet *response)
{
    const struct td_remnant *remnant = td_remnants_find(&layer->client_remnants, key, NULL);
    if (response->method != TD_INVITE || response->status < 200)
        return;
    if (!remnant && response->status < 300 && layer->user->stray_answer)
        layer->user->stray_answer(layer->context, response);
    if (!remnant)
        return;
    if (response->status < 300)
        report_late_answer(layer, remnant->detail, response);
    else if (remnant->length)
        td_layer_send(layer, &(struct td_send){.flow = remnant->flow, .bytes = td_remnant_message(remnant)});
}

/* Of trials that share a branch, the one whose way the response has most likely come back. */
static int likeness(const struct td_trial *trial, const struct td_flow *flow)
{
    if (trial->flow.transport != flow->transport)
        return 0;
    if (trial->mode == TD_SEND_ON_SUCCESSOR)
        return 2;
    return trial->flow.connection ? (trial->flow.connection == flow->connection ? 4 : 1)
                                  : (td_address_equal(&trial->flow.remote, &flow->remote) ? 3 : 1);
}

/* The peer takes trials with one branch for one transaction, so only one of them stays. */
static struct td_trial *claim(struct td_transactions *layer, uint64_t key, const struct td_packet *response)
{
    struct td_trial *best = NULL;
    for (struct td_map_node *node = td_map_find(&layer->trials, key), *next; node; node = next) {
        next = td_map_find_next(node);
        struct td_trial *trial = TD_OWNER(node, struct td_trial, node);
        if (trial->method != response->method)
            continue;
        if (best && likeness(best, &response->flow) >= likeness(trial, &response->flow)) {
            destroy(trial);
            continue;
        }
        if (best)
            destroy(best);
        best = trial;
    }
    return best;
}

void td_trials_receive(struct td_transactions *layer, struct td_packet *response)
{
    struct td_via_branch branch;
    if (response->method == TD_ACK || !td_via_branch_parse(response->via.branch, &branch))
        return;
    struct td_trial *trial = claim(layer, branch.key, response);
    if (!trial)
        receive_late(layer, branch.key, response);
    else if (response->status < 200)
        proceed(trial, response);
    else
        complete(trial, response);
}

void td_trials_send_failed(struct td_transactions *layer, uint64_t ticket)
{
    for (struct td_map_node *node = td_map_find(&layer->trials, ticket & KEY_MASK); node;
         node = td_map_find_next(node)) {
        struct td_trial *trial = TD_OWNER(node, struct td_trial, node);
        if (trial->serial == ticket >> TD_BRANCH_KEY_BITS && !trial->is_proceeding) {
            fail(trial, false);
            return;
        }
    }
}

void td_trials_flow_closed(struct td_transactions *layer, const struct td_flow *flow)
{
    /* A failure may start and end other trials, so the victims are set apart first. */
    struct td_link victims;
    td_list_init(&victims);
    TD_LIST_EACH (link, &layer->on_connection[flow->connection % TD_CONNECTION_BUCKETS]) {
        if (TD_OWNER(link, struct td_trial, on_connection)->flow.connection == flow->connection) {
            td_list_remove(link);
            td_list_append(&victims, link);
        }
    }
    for (struct td_link *link; (link = td_list_take_first(&victims));)
        fail(TD_OWNER(link, struct td_trial, on_connection), false);
}

static void destroy_node(struct td_map_node *node, void *context)
{
    (void)context;
    destroy(TD_OWNER(node, struct td_trial, node));
}

void td_trials_free(struct td_transactions *layer)
{
    uint64_t cursor = 0;
    do
        cursor = td_map_scan(&layer->trials, cursor, destroy_node, NULL);
    while (cursor);
    td_map_free(&layer->trials);
}
