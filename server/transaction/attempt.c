/* The two client machines (RFC 3261 §17.1, RFC 6026 §7.2). An INVITE's Accepted and Completed are remnants. Any other
 * request's Completed needs no record, since a response that matches nothing is dropped as well. */
#include "transaction/attempt.h"

#include "transaction/hop.h"

#include <stdlib.h>

enum { ACK_WATCH = TD_T2, NAME_LIMIT = 255 };

static const uint64_t KEY_MASK = ((uint64_t)1 << TD_BRANCH_KEY_BITS) - 1;

static void unlink_attempt(struct td_attempt *attempt)
{
    td_map_remove(&attempt->layer->attempts, &attempt->node);
    td_list_remove(&attempt->sibling);
    td_list_remove(&attempt->on_connection);
    td_timer_stop(&attempt->timer);
    attempt->layer->bytes -= attempt->length;
    free(attempt->cancel_lines);
}

static void destroy(struct td_attempt *attempt)
{
    unlink_attempt(attempt);
    free(attempt);
}

static void fail(struct td_attempt *attempt, bool is_timeout)
{
    unlink_attempt(attempt);
    if (attempt->events && !attempt->is_abandoned)
        attempt->events->failed(attempt->owner, attempt, is_timeout);
    free(attempt);
}

static struct td_send send_of(const struct td_attempt *attempt, td_slice bytes)
{
    return (struct td_send){.flow = &attempt->flow,
                            .bytes = bytes,
                            .mode = attempt->mode,
                            .peer_name = {attempt->bytes + attempt->length, attempt->name_length}};
}

static void transmit(struct td_attempt *attempt)
{
    struct td_send send = send_of(attempt, td_attempt_request(attempt));
    if (!attempt->is_proceeding)
        send.ticket = attempt->node.hash | (uint64_t)attempt->serial << TD_BRANCH_KEY_BITS;
    td_layer_send(attempt->layer, &send);
}

static void on_timer(struct td_timer *timer);

static void arm(struct td_attempt *attempt)
{
    uint64_t left = attempt->deadline - attempt->layer->loop->now;
    bool repeats = attempt->interval && attempt->interval < left;
    td_timer_start(attempt->layer->loop, &attempt->timer, repeats ? attempt->interval : left, on_timer);
}

static void on_timer(struct td_timer *timer)
{
    struct td_attempt *attempt = TD_OWNER(timer, struct td_attempt, timer);
    if (attempt->layer->loop->now >= attempt->deadline) {
        fail(attempt, true);
        return;
    }
    if (attempt->interval)
        transmit(attempt);
    if (attempt->method == TD_INVITE)
        attempt->interval *= 2;
    else
        attempt->interval = (uint16_t)(attempt->is_proceeding ? TD_T2 : td_back_off(attempt->interval));
    arm(attempt);
}

struct td_attempt *td_attempt_start(struct td_transactions *layer, const struct td_attempt_options *options)
{
    const struct td_send *send = &options->send;
    size_t name_length = send->peer_name.length <= NAME_LIMIT ? send->peer_name.length : 0;
    struct td_attempt *attempt = malloc(sizeof *attempt + send->bytes.length + name_length);
    if (!attempt)
        return NULL;
    bool is_ack = options->method == TD_ACK;
    *attempt = (struct td_attempt){.layer = layer,
                                   .events = options->events,
                                   .owner = options->owner,
                                   .flow = *send->flow,
                                   .deadline = layer->loop->now + (is_ack ? ACK_WATCH : TD_TRANSACTION_TIMEOUT),
                                   .cookie = options->cookie,
                                   .interval = send->flow->transport == TD_UDP && !is_ack ? TD_T1 : 0,
                                   .length = (uint16_t)send->bytes.length,
                                   .name_length = (uint16_t)name_length,
                                   .method = (uint8_t)options->method,
                                   .mode = (uint8_t)send->mode,
                                   .serial = options->serial,
                                   .is_bound = options->is_bound};
    memcpy(attempt->bytes, send->bytes.data, send->bytes.length);
    if (name_length)
        memcpy(attempt->bytes + attempt->length, send->peer_name.data, name_length);
    layer->bytes += attempt->length;
    td_map_add(&layer->attempts, &attempt->node, options->key);
    if (attempt->flow.connection && send->mode == TD_SEND_ON_FLOW)
        td_list_append(&layer->on_connection[attempt->flow.connection % TD_CONNECTION_BUCKETS],
                       &attempt->on_connection);
    transmit(attempt);
    arm(attempt);
    return attempt;
}

/* Where the INVITE went (RFC 3261 §9.1), or on the connection that has taken that one's place. */
static struct td_send companion_of(const struct td_attempt *invite, td_slice bytes)
{
    struct td_send send = send_of(invite, bytes);
    if (!invite->is_bound && invite->flow.listening_port && !td_layer_is_open(invite->layer, &invite->flow))
        send.mode = TD_SEND_ON_SUCCESSOR;
    return send;
}

static void send_cancel(struct td_attempt *invite, td_slice lines)
{
    char space[TD_PRINT_SPACE];
    struct td_buffer out = TD_BUFFER_ON(space);
    if (!invite->layer->is_closed && td_hop_compose_cancel(td_attempt_request(invite), lines, &out))
        td_attempt_start(invite->layer,
                         &(struct td_attempt_options){.key = invite->node.hash,
                                                      .serial = UINT8_MAX,
                                                      .method = TD_CANCEL,
                                                      .send = companion_of(invite, td_buffer_slice(&out))});
    td_buffer_free(&out);
    invite->deadline = invite->layer->loop->now + TD_TRANSACTION_TIMEOUT;
    arm(invite);
}

void td_attempt_cancel(struct td_attempt *attempt, td_slice lines)
{
    if (attempt->is_cancelled)
        return;
    attempt->is_cancelled = true;
    if (attempt->is_proceeding)
        send_cancel(attempt, lines);
    else if (lines.length)
        attempt->cancel_lines = td_slice_copy(lines);
}

void td_attempt_abandon(struct td_attempt *attempt)
{
    if (attempt->method != TD_INVITE) {
        destroy(attempt);
        return;
    }
    attempt->is_abandoned = true;
    attempt->interval = 0;
    td_attempt_cancel(attempt, (td_slice){0});
}

void td_attempt_disown(struct td_attempt *attempt)
{
    td_list_remove(&attempt->sibling);
    attempt->events = NULL;
    td_attempt_abandon(attempt);
}

static void proceed(struct td_attempt *attempt, struct td_packet *response)
{
    bool is_first = !attempt->is_proceeding;
    attempt->is_proceeding = true;
    if (!attempt->is_bound)
        td_list_remove(&attempt->on_connection);
    if (attempt->mode == TD_SEND_ON_SUCCESSOR && response->flow.transport == attempt->flow.transport) {
        attempt->flow = response->flow;
        attempt->mode = TD_SEND_ON_FLOW;
    }
    if (is_first && attempt->method == TD_INVITE) {
        attempt->interval = 0;
        td_timer_stop(&attempt->timer);
        if (attempt->is_cancelled)
            send_cancel(attempt, td_slice_of(attempt->cancel_lines));
    }
    if (attempt->events && !attempt->is_abandoned)
        attempt->events->provisional(attempt->owner, attempt, response);
}

/* Acknowledges a failure, and leaves a remnant for Timer D or M. */
static void complete_invite(struct td_attempt *attempt, const struct td_packet *response)
{
    struct td_remnant_options remnant = {.key = attempt->node.hash,
                                         .detail = attempt->cookie,
                                         .method = TD_INVITE,
                                         .is_accepted = response->status < 300,
                                         .life = TD_LIVES_TIMEOUT};
    char space[TD_PRINT_SPACE];
    struct td_buffer ack = TD_BUFFER_ON(space);
    if (!remnant.is_accepted && td_hop_compose_ack(td_attempt_request(attempt), response, &ack)) {
        struct td_send send = companion_of(attempt, td_buffer_slice(&ack));
        if (response->flow.connection && response->flow.transport == attempt->flow.transport)
            send = (struct td_send){.flow = &response->flow, .bytes = send.bytes};
        td_layer_send(attempt->layer, &send);
        remnant.flow = &attempt->flow;
        remnant.message = send.bytes;
    }
    if (remnant.is_accepted || attempt->flow.transport == TD_UDP)
        td_remnants_add(&attempt->layer->client_remnants, &remnant);
    td_buffer_free(&ack);
}

static void report_late_answer(struct td_transactions *layer, uint32_t cookie, struct td_packet *response)
{
    if (layer->user->late_answer)
        layer->user->late_answer(layer->context, cookie, response);
}

static void complete(struct td_attempt *attempt, struct td_packet *response)
{
    bool is_answer = attempt->method == TD_INVITE && response->status < 300;
    if (attempt->method == TD_INVITE)
        complete_invite(attempt, response);
    unlink_attempt(attempt);
    if (attempt->events && (is_answer || !attempt->is_abandoned))
        attempt->events->final(attempt->owner, attempt, response);
    else if (is_answer)
        report_late_answer(attempt->layer, attempt->cookie, response);
    free(attempt);
}

static void receive_late(struct td_transactions *layer, uint64_t key, struct td_packet *response)
{
    const struct td_remnant *remnant = td_remnants_find(&layer->client_remnants, key, NULL);
    if (!remnant || response->method != TD_INVITE || response->status < 200)
        return;
    if (response->status < 300)
        report_late_answer(layer, remnant->detail, response);
    else if (remnant->length)
        td_layer_send(layer, &(struct td_send){.flow = remnant->flow, .bytes = td_remnant_message(remnant)});
}

/* Of attempts that share a branch, the one whose way the response has most likely come back. */
static int likeness(const struct td_attempt *attempt, const struct td_flow *flow)
{
    if (attempt->flow.transport != flow->transport)
        return 0;
    if (attempt->mode == TD_SEND_ON_SUCCESSOR)
        return 2;
    return attempt->flow.connection ? (attempt->flow.connection == flow->connection ? 4 : 1)
                                    : (td_address_equal(&attempt->flow.remote, &flow->remote) ? 3 : 1);
}

/* The peer takes attempts with one branch for one transaction, so only one of them stays. */
static struct td_attempt *claim(struct td_transactions *layer, uint64_t key, const struct td_packet *response)
{
    struct td_attempt *best = NULL;
    for (struct td_map_node *node = td_map_find(&layer->attempts, key), *next; node; node = next) {
        next = td_map_find_next(node);
        struct td_attempt *attempt = TD_OWNER(node, struct td_attempt, node);
        if (attempt->method != response->method)
            continue;
        if (best && likeness(best, &response->flow) >= likeness(attempt, &response->flow)) {
            destroy(attempt);
            continue;
        }
        if (best)
            destroy(best);
        best = attempt;
    }
    return best;
}

void td_attempts_receive(struct td_transactions *layer, struct td_packet *response)
{
    struct td_branch branch;
    if (response->method == TD_ACK || !td_branch_parse(response->via.branch, &branch))
        return;
    struct td_attempt *attempt = claim(layer, branch.key, response);
    if (!attempt)
        receive_late(layer, branch.key, response);
    else if (response->status < 200)
        proceed(attempt, response);
    else
        complete(attempt, response);
}

void td_attempts_send_failed(struct td_transactions *layer, uint64_t ticket)
{
    for (struct td_map_node *node = td_map_find(&layer->attempts, ticket & KEY_MASK); node;
         node = td_map_find_next(node)) {
        struct td_attempt *attempt = TD_OWNER(node, struct td_attempt, node);
        if (attempt->serial == ticket >> TD_BRANCH_KEY_BITS && !attempt->is_proceeding) {
            fail(attempt, false);
            return;
        }
    }
}

void td_attempts_flow_closed(struct td_transactions *layer, const struct td_flow *flow)
{
    /* A failure may start and end other attempts, so the victims are set apart first. */
    struct td_link victims;
    td_list_init(&victims);
    TD_LIST_EACH (link, &layer->on_connection[flow->connection % TD_CONNECTION_BUCKETS]) {
        if (TD_OWNER(link, struct td_attempt, on_connection)->flow.connection == flow->connection) {
            td_list_remove(link);
            td_list_append(&victims, link);
        }
    }
    for (struct td_link *link; (link = td_list_take_first(&victims));)
        fail(TD_OWNER(link, struct td_attempt, on_connection), false);
}

static void destroy_node(struct td_map_node *node, void *context)
{
    (void)context;
    destroy(TD_OWNER(node, struct td_attempt, node));
}

void td_attempts_free(struct td_transactions *layer)
{
    uint64_t cursor = 0;
    do
        cursor = td_map_scan(&layer->attempts, cursor, destroy_node, NULL);
    while (cursor);
    td_map_free(&layer->attempts);
}
