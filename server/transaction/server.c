/* The two server machines (RFC 3261 §17.2, RFC 6026 §7.1, RFC 4320). A td_server exists while a final response is owed
 * or must be repeated unasked. Accepted, Confirmed, and Completed without INVITE, are remnants. */
#include "transaction/server.h"

#include "message/edits.h"
#include "transaction/match.h"
#include "transaction/reply.h"

#include <stdlib.h>

enum {
    TRYING_DELAY = 100,
    LATE_TRYING_DELAY = 7 * TD_T1, /* by then the client's Timer E has reached T2 (RFC 4320 §4.1) */
    RETRY_AFTER = 5,               /* seconds, when there is no room */
    NAMESAKE_LIMIT = 32,           /* transactions with one key, which only their method or detail tells apart */
};

struct td_server {
    struct td_map_node node;
    struct td_transactions *layer;
    struct td_packet *request; /* NULL in Completed */
    struct td_flow flow;
    struct td_timer timer; /* for 100 Trying; in Completed, the nearer of G and H */
    uint64_t deadline;     /* H */
    unsigned interval;     /* G */
    uint32_t detail;
    enum td_method method;
    char *response; /* the last one sent */
    size_t response_length;
    td_server_cancelled *cancelled;
    void *owner;
    td_slice to_tag;
};

/* At most one of the two is set. */
struct found {
    struct td_server *server;
    const struct td_remnant *remnant;
    unsigned namesakes;
};

static void keep_response(struct td_server *server, td_slice bytes)
{
    server->layer->bytes -= server->response_length;
    free(server->response);
    server->response = bytes.length ? td_slice_copy(bytes) : NULL;
    server->response_length = server->response ? bytes.length : 0;
    server->layer->bytes += server->response_length;
}

static td_slice kept_response(const struct td_server *server)
{
    return (td_slice){server->response, server->response_length};
}

static void release_request(struct td_server *server)
{
    server->layer->bytes -= server->request ? server->request->text.length : 0;
    td_packet_release(server->request);
    server->request = NULL;
    server->cancelled = NULL;
    server->to_tag = (td_slice){0};
}

static void destroy(struct td_server *server)
{
    td_map_remove(&server->layer->servers, &server->node);
    td_timer_stop(&server->timer);
    release_request(server);
    keep_response(server, (td_slice){0});
    free(server);
}

static void shrink(struct td_server *server, struct td_remnant_options remnant)
{
    remnant.key = server->node.hash;
    remnant.detail = server->detail;
    remnant.method = (uint8_t)server->method;
    remnant.flow = &server->flow;
    if (!server->layer->is_closed && (remnant.is_accepted || server->flow.transport == TD_UDP))
        td_remnants_add(&server->layer->server_remnants, &remnant);
    destroy(server);
}

static void await_ack(struct td_server *server);

static void on_no_ack(struct td_timer *timer)
{
    struct td_server *server = TD_OWNER(timer, struct td_server, timer);
    if (server->layer->loop->now >= server->deadline) {
        destroy(server);
        return;
    }
    if (server->response)
        td_layer_send(server->layer, &(struct td_send){.flow = &server->flow, .bytes = kept_response(server)});
    server->interval = td_back_off(server->interval);
    await_ack(server);
}

static void await_ack(struct td_server *server)
{
    uint64_t left = server->deadline - server->layer->loop->now;
    bool repeats = server->flow.transport == TD_UDP && server->interval < left;
    td_timer_start(server->layer->loop, &server->timer, repeats ? server->interval : left, on_no_ack);
}

/* Every response passes here. Without bytes, the machine moves and nothing is sent. */
static void step(struct td_server *server, unsigned status, td_slice bytes)
{
    td_reply_send(server->layer, &server->request->via,
                  (struct td_send){.flow = &server->flow,
                                   .bytes = bytes,
                                   .call = td_call_mark(server->request->call_id),
                                   .method = (uint8_t)server->method});
    if (status < 200) {
        td_timer_stop(&server->timer);
        keep_response(server, bytes);
    } else if (server->method != TD_INVITE) {
        shrink(server, (struct td_remnant_options){.life = TD_LIVES_TIMEOUT, .message = bytes});
    } else if (status < 300) {
        shrink(server, (struct td_remnant_options){.life = TD_LIVES_TIMEOUT, .is_accepted = true});
    } else if (server->layer->is_closed) {
        destroy(server);
    } else {
        keep_response(server, bytes);
        release_request(server);
        server->interval = TD_T1;
        server->deadline = server->layer->loop->now + TD_TRANSACTION_TIMEOUT;
        await_ack(server);
    }
}

static bool compose_and_step(struct td_server *server, const struct td_response_parts *parts)
{
    char space[TD_PRINT_SPACE];
    struct td_buffer out = TD_BUFFER_ON(space);
    bool needs_tag = parts->status > 100 && !parts->to_tag.length && !server->request->to_tag.data;
    td_reply_compose(&out, server->request, *parts, needs_tag ? td_loop_random(server->layer->loop) : 0);
    bool is_whole = !out.failed && out.length <= TD_PACKET_SIZE_LIMIT;
    if (is_whole)
        step(server, parts->status, td_buffer_slice(&out));
    td_buffer_free(&out);
    return is_whole;
}

/* The response meant to be sent cannot be. If it was final the handle must end all the same. */
static void substitute(struct td_server *server, unsigned meant, unsigned status)
{
    if (meant >= 200 &&
        !compose_and_step(server, &(struct td_response_parts){.status = status, .to_tag = server->to_tag}))
        step(server, status, (td_slice){0});
}

/* RFC 4320 §4. The 100 that it allows is the layer's to time. */
static bool withhold(struct td_server *server, unsigned status)
{
    if (server->method == TD_INVITE || (status >= 200 && status != 408))
        return false;
    if (status == 408)
        step(server, status, (td_slice){0});
    return true;
}

void td_server_reply(struct td_server *server, const struct td_response_parts *parts)
{
    if (!withhold(server, parts->status) && !compose_and_step(server, parts))
        substitute(server, parts->status, 500);
}

/* The Via that will be on top when the response leaves; absent if there is none. */
static td_slice upstream_via(const struct td_packet *response)
{
    struct td_values vias = td_packet_values(response, TD_H_VIA);
    bool exists = td_values_next(&vias) && (!td_flow_is_wire(&response->flow) || td_values_next(&vias));
    return exists ? vias.value : (td_slice){0};
}

/* Absent if it cannot be printed. */
static td_slice print_response(const struct td_packet *response, struct td_buffer *out)
{
    if (!td_flow_is_wire(&response->flow) && response->first[TD_H_CONTENT_LENGTH])
        return response->text;
    struct td_edits edits;
    td_edits_init(&edits, response);
    td_edits_pop(&edits, TD_H_VIA, td_flow_is_wire(&response->flow));
    bool is_printed = td_edits_print(&edits, out);
    td_edits_free(&edits);
    return is_printed ? td_buffer_slice(out) : (td_slice){0};
}

void td_server_respond(struct td_server *server, const struct td_packet *response)
{
    if (withhold(server, response->status))
        return;
    if (!upstream_via(response).data) {
        substitute(server, response->status, 502);
        return;
    }
    char space[TD_PRINT_SPACE];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_slice bytes = print_response(response, &out);
    if (bytes.data)
        step(server, response->status, bytes);
    else
        substitute(server, response->status, 500);
    td_buffer_free(&out);
}

static const struct td_flow *flow_of_invite(struct td_transactions *layer, uint64_t key)
{
    for (const struct td_remnant *remnant = NULL; (remnant = td_remnants_find(&layer->server_remnants, key, remnant));)
        if (remnant->method == TD_INVITE)
            return remnant->flow;
    for (struct td_map_node *node = td_map_find(&layer->servers, key); node; node = td_map_find_next(node))
        if (TD_OWNER(node, struct td_server, node)->method == TD_INVITE)
            return &TD_OWNER(node, struct td_server, node)->flow;
    return NULL;
}

bool td_server_respond_late(struct td_transactions *transactions, const struct td_packet *response)
{
    struct td_via via;
    if (!td_via_parse(upstream_via(response), &via))
        return false;
    const struct td_flow *flow =
        flow_of_invite(transactions, td_match_key(&transactions->loop->all->hash_key, response, &via));
    if (!flow)
        return false;
    char space[TD_PRINT_SPACE];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_reply_send(transactions, &via, (struct td_send){.flow = flow, .bytes = print_response(response, &out)});
    td_buffer_free(&out);
    return true;
}

void td_server_respond_stray(struct td_transactions *transactions, const struct td_packet *response,
                             struct td_flow source)
{
    struct td_via via;
    if (!td_via_parse(upstream_via(response), &via))
        return;
    if (source.transport == TD_UDP && !via.wants_rport)
        source.remote.port = td_port_or_default(via.port, TD_UDP);
    char space[TD_PRINT_SPACE];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_reply_send(transactions, &via, (struct td_send){.flow = &source, .bytes = print_response(response, &out)});
    td_buffer_free(&out);
}

void td_server_watch(struct td_server *server, td_server_cancelled *cancelled, void *owner, td_slice to_tag)
{
    server->cancelled = cancelled;
    server->owner = owner;
    server->to_tag = to_tag;
}

static void on_slow_answer(struct td_timer *timer)
{
    struct td_server *server = TD_OWNER(timer, struct td_server, timer);
    char space[TD_PRINT_SPACE];
    struct td_buffer lines = TD_BUFFER_ON(space);
    const struct td_header *timestamp = td_packet_find(server->request, TD_S("Timestamp"), NULL);
    if (timestamp) /* RFC 3261 §8.2.6.1 */
        td_buffer_add(&lines, td_header_line(server->request, timestamp));
    compose_and_step(server, &(struct td_response_parts){.status = 100, .lines = td_buffer_slice(&lines)});
    td_buffer_free(&lines);
}

/* An ACK's method stands for its INVITE, and TD_METHOD_COUNT for whatever a CANCEL can be aimed at. */
static bool fits(const struct td_match *match, enum td_method wanted, enum td_method method, uint32_t detail)
{
    if (wanted == TD_ACK)
        return method == TD_INVITE && (detail == match->detail || detail == match->untagged);
    return detail == match->detail && (wanted == TD_METHOD_COUNT ? method != TD_CANCEL : method == wanted);
}

static struct found find(struct td_transactions *layer, const struct td_match *match, enum td_method wanted)
{
    struct found found = {0};
    td_remnants_expect(&layer->server_remnants, match->key);
    for (struct td_map_node *node = td_map_find(&layer->servers, match->key); node; node = td_map_find_next(node)) {
        struct td_server *server = TD_OWNER(node, struct td_server, node);
        if (fits(match, wanted, server->method, server->detail))
            return (struct found){.server = server};
        found.namesakes++;
    }
    while ((found.remnant = td_remnants_find(&layer->server_remnants, match->key, found.remnant)) &&
           !fits(match, wanted, found.remnant->method, found.remnant->detail))
        found.namesakes++;
    return found;
}

static void receive_ack(struct td_transactions *layer, struct found found, struct td_packet *ack)
{
    if (found.server && !found.server->request)
        shrink(found.server, (struct td_remnant_options){.life = TD_LIVES_T4});
    else if (!found.server && (found.remnant ? found.remnant->is_accepted : !td_reply_is_acknowledged_by(layer, ack)))
        layer->user->request(layer->context, NULL, ack);
}

static void receive_again(struct td_transactions *layer, struct found found, const struct td_packet *request)
{
    if (found.remnant) {
        td_reply_send(layer, &request->via,
                      (struct td_send){.flow = found.remnant->flow, .bytes = td_remnant_message(found.remnant)});
        return;
    }
    /* A client that repeats itself on a new connection has lost the old one, whether or not we know. */
    struct td_flow *flow = &found.server->flow;
    if (flow->connection && request->flow.transport == flow->transport &&
        td_address_same_host(&request->flow.remote, &flow->remote))
        *flow = request->flow;
    td_reply_send(layer, &request->via, (struct td_send){.flow = flow, .bytes = kept_response(found.server)});
}

/* RFC 3261 §9.2. */
static void receive_cancel(struct td_server *server, const struct td_match *match, struct td_packet *cancel)
{
    struct found found = find(server->layer, match, TD_METHOD_COUNT);
    struct td_server *target = found.server;
    td_server_reply(server, &(struct td_response_parts){.status = target || found.remnant ? 200 : 481,
                                                        .to_tag = target ? target->to_tag : (td_slice){0}});
    if (!target || target->method != TD_INVITE || !target->cancelled)
        return;
    td_server_cancelled *cancelled = target->cancelled;
    target->cancelled = NULL;
    cancelled(target->owner, cancel);
}

static struct td_server *create(struct td_transactions *layer, const struct td_match *match, struct td_packet *request)
{
    bool is_under_way = request->to_tag.data || request->method == TD_CANCEL;
    struct td_server *server = td_layer_has_room(layer, is_under_way) ? malloc(sizeof *server) : NULL;
    if (!server)
        return NULL;
    *server = (struct td_server){.layer = layer,
                                 .request = td_packet_retain(request),
                                 .flow = td_reply_flow(request),
                                 .detail = match->detail,
                                 .method = request->method};
    layer->bytes += request->text.length;
    td_map_add(&layer->servers, &server->node, match->key);
    td_timer_start(layer->loop, &server->timer, request->method == TD_INVITE ? TRYING_DELAY : LATE_TRYING_DELAY,
                   on_slow_answer);
    return server;
}

static void receive_new(struct td_transactions *layer, const struct td_match *match, unsigned namesakes,
                        struct td_packet *request)
{
    bool is_screened = layer->user->screen && !request->to_tag.length && request->method != TD_CANCEL;
    unsigned retry_after = is_screened ? layer->user->screen(layer->context, request) : 0;
    struct td_server *server = !retry_after && namesakes < NAMESAKE_LIMIT ? create(layer, match, request) : NULL;
    if (!server)
        td_reply_try_later(layer, request, retry_after ? retry_after : RETRY_AFTER);
    else if (request->method == TD_CANCEL)
        receive_cancel(server, match, request);
    else
        layer->user->request(layer->context, server, request);
}

/* Each request's place among the remnants is far from the cache. Asked for in a loop of their own, they come at once.
 */
void td_servers_expect(struct td_transactions *layer, struct td_packet *const *packets, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (!packets[i]->status && !packets[i]->fault)
            packets[i]->match_key = td_match_key(&layer->loop->all->hash_key, packets[i], &packets[i]->via);
    for (unsigned i = 0; i < count; i++)
        if (packets[i]->match_key)
            td_remnants_expect(&layer->server_remnants, packets[i]->match_key);
}

void td_servers_receive(struct td_transactions *layer, struct td_packet *request)
{
    if (request->fault) {
        td_reply_statelessly(
            layer, request,
            &(struct td_response_parts){.status = request->fault, .reason = td_slice_of(request->fault_reason)});
        return;
    }
    struct td_match match = td_match_request(&layer->loop->all->hash_key, request);
    struct found found = find(layer, &match, request->method);
    if (request->method == TD_ACK)
        receive_ack(layer, found, request);
    else if (found.server || found.remnant)
        receive_again(layer, found, request);
    else
        receive_new(layer, &match, found.namesakes, request);
}

static void close_one(struct td_map_node *node, void *is_forced)
{
    struct td_server *server = TD_OWNER(node, struct td_server, node);
    td_timer_stop(&server->timer);
    if (!server->request || *(bool *)is_forced)
        destroy(server);
}

static void close_all(struct td_transactions *layer, bool is_forced)
{
    uint64_t cursor = 0;
    do
        cursor = td_map_scan(&layer->servers, cursor, close_one, &is_forced);
    while (cursor);
}

void td_servers_close(struct td_transactions *layer)
{
    close_all(layer, false);
}

void td_servers_free(struct td_transactions *layer)
{
    close_all(layer, true);
    td_map_free(&layer->servers);
}
