#include "call/path.h"

#include "call/agent.h"
#include "call/handover.h"
#include "call/hangup.h"
#include "call/observe.h"
#include "call/origin.h"
#include "call/parking.h"
#include "call/proxy.h"
#include "call/sent.h"
#include "call/usage.h"
#include "session/app_session.h"
#include "transaction/server.h"

#include <stdlib.h>

/* The next visit on the way to a party; NULL where the wire comes next. With `from` NULL, the first. */
static struct td_visit *neighbour(const struct td_visit *from, struct td_visit *leaf, enum td_side toward)
{
    if (toward == TD_CALLER)
        return from ? from->parent : leaf;
    struct td_visit *next = NULL;
    for (; leaf && (!from || leaf->depth > from->depth); leaf = leaf->parent)
        next = leaf;
    return next;
}

static td_slice callee_tag_of(const struct td_packet *packet, enum td_side sender)
{
    return sender == TD_CALLER ? packet->to_tag : packet->from_tag;
}

struct stop {
    td_session *session; /* pinned; NULL for the wire */
    bool is_dead_end;    /* the user agent that it is for is no more */
};

static struct stop next_stop(struct td_visit *from, struct td_visit *leaf, enum td_side sender,
                             const struct td_packet *request)
{
    enum td_side toward = td_other_side(sender);
    for (struct td_visit *visit = from; (visit = neighbour(visit, leaf, toward));) {
        td_session *session = td_visit_find_fork(visit, callee_tag_of(request, sender));
        if (!session && sender == TD_CALLEE && request->method == TD_NOTIFY &&
            (session = td_usage_learn_notifier(visit, request, leaf)))
            return (struct stop){.session = session};
        bool is_agent = toward == TD_CALLER ? visit->is_origin : session && session->role == TD_UAS;
        if (session && !session->is_removed && (is_agent || session->role == TD_PROXY))
            return (struct stop){.session = td_session_pin(session)};
        if (is_agent)
            return (struct stop){.is_dead_end = true};
    }
    return (struct stop){0};
}

static void receive(struct td_incoming *incoming)
{
    td_session *session = incoming->session;
    if (incoming->status)
        return;
    if (session->visit->app_session)
        td_app_session_touch(session->visit->app_session, incoming->container->loop);
    if (td_session_is_agent(session))
        td_agent_receive(incoming);
    else
        td_proxy_receive(incoming);
}

/* For a peer that does not send our Route back, and for dialogs in which we are a user agent. */
static struct td_visit *find_leaf(struct td_container *container, const struct td_packet *packet, enum td_side *sender)
{
    struct td_visit *leaf = NULL;
    for (struct td_visit *visit = NULL; (visit = td_visits_find(&container->visits, packet->call_id, visit));) {
        enum td_side side = td_slice_equal_fold(packet->from_tag, visit->caller_tag) ? TD_CALLER : TD_CALLEE;
        if (side == TD_CALLEE && !td_slice_equal_fold(packet->to_tag, visit->caller_tag))
            continue;
        td_session *session = td_visit_find_fork(visit, callee_tag_of(packet, side));
        bool is_known = session && !session->is_removed && !session->is_passing && session->leaf;
        bool may_be_notified = !session && visit->is_origin && side == TD_CALLEE && packet->method == TD_NOTIFY;
        /* A spiral passes us more than once; the pass that is nearest to the sender comes first. */
        struct td_visit *found = is_known ? session->leaf : may_be_notified && !leaf ? visit : NULL;
        if (found && (!leaf || (found->id < leaf->id) == (side == TD_CALLER))) {
            leaf = found;
            *sender = side;
        }
    }
    return leaf;
}

/* What we have record-routed and no longer know was forgotten in a restart, or is over. A dialog that is over must not
 * serve as a way through us for anything but its own last words. */
static bool may_pass_unknown(const struct td_incoming *incoming, const struct td_token *token)
{
    const struct td_container *container = incoming->container;
    const struct td_packet *request = incoming->packet;
    uint64_t limit = (uint64_t)container->settings->call_length_limit * 1000;
    if (!request->first[TD_H_ROUTE] && !td_flow_is_wire(&token->flow[td_other_side(token->sender)]) &&
        td_settings_is_destination(container->settings, request))
        return false;
    if (request->method == TD_BYE || request->method == TD_ACK)
        return true;
    return token->issued < container->started && (!limit || token->issued + limit > container->loop->wall);
}

void td_path_arrive(struct td_incoming *incoming, const struct td_token *token)
{
    struct td_container *container = incoming->container;
    const struct td_packet *request = incoming->packet;
    enum td_side sender = token ? token->sender : TD_CALLER;
    struct td_visit *leaf = token ? td_visits_find_id(&container->visits, request->call_id, token->leaf) : NULL;
    if (!leaf)
        leaf = find_leaf(container, request, &sender);
    if (container->parking_count && (!leaf || leaf->is_dormant)) {
        td_park(incoming, token);
        return;
    }
    if (!leaf && td_handover_seek(incoming, token))
        return;
    struct stop stop = leaf ? next_stop(NULL, leaf, sender, request) : (struct stop){0};
    incoming->side = (uint8_t)sender;
    if (stop.session) {
        incoming->leaf = td_visit_retain(leaf);
        td_incoming_settle(incoming, stop.session);
        receive(incoming);
        td_session_unpin(stop.session);
    } else if (token && !stop.is_dead_end && may_pass_unknown(incoming, token)) {
        const struct td_flow *flow = &token->flow[td_other_side(sender)];
        incoming->heading.flow = *flow;
        incoming->heading.flow_use =
            td_flow_is_wire(flow) && !request->first[TD_H_ROUTE] ? TD_FLOW_PREFERRED : TD_FLOW_UNUSED;
        td_proxy_receive(incoming);
    } else {
        td_incoming_reply(incoming, 481, TD_S(""));
    }
}

static void arrive_from_app(struct td_task *task)
{
    struct td_incoming *incoming = TD_OWNER(task, struct td_incoming, task);
    if (!incoming->status) {
        td_session *session = td_session_pin(incoming->session);
        receive(incoming);
        td_session_unpin(session);
    }
    td_incoming_release(incoming);
}

static bool next_hop_of(td_slice routes, td_slice target, struct td_uri *uri)
{
    td_slice first;
    if (td_list_next(&routes, &first))
        return td_uri_of_address(first, uri);
    return td_uri_parse(target, uri);
}

static bool is_bound_for(const struct td_packet *request, const struct td_party *party)
{
    td_slice routes = td_packet_value(request, TD_H_ROUTE);
    if (!routes.length && !party->routes_length && td_slice_equal(request->uri.text, td_party_target(party)))
        return true;
    struct td_uri given, known;
    return next_hop_of(routes, request->uri.text, &given) &&
           next_hop_of(td_party_routes(party), td_party_target(party), &known) && given.port == known.port &&
           td_host_equal(given.host, known.host);
}

/* A dialog's requests go to its other party and nowhere else, whatever their sender has written. That keeps it from
 * being a relay, and serves senders who address everything to their proxy. */
static bool redirect(struct td_outgoing *outgoing, const struct td_party *party)
{
    struct td_edits edits;
    td_edits_init(&edits, outgoing->packet);
    td_edits_replace(&edits, outgoing->packet->uri.text, td_party_target(party));
    if (party->routes_length)
        td_edits_set(&edits, TD_H_ROUTE, td_party_routes(party));
    else
        td_edits_remove(&edits, TD_H_ROUTE);
    return td_outgoing_replace(outgoing, td_edits_finish(&edits));
}

void td_path_send(struct td_outgoing *outgoing, td_session *session, enum td_side sender)
{
    struct stop stop = next_stop(session->visit, outgoing->leaf, sender, outgoing->packet);
    const struct td_party *party = &session->party[td_other_side(sender)];
    if (stop.session) {
        struct td_incoming *incoming = td_outgoing_to_app(outgoing, arrive_from_app);
        if (incoming) {
            incoming->side = (uint8_t)sender;
            td_observe_handover(incoming, session->visit->program);
            td_incoming_settle(incoming, stop.session);
        }
        td_session_unpin(stop.session);
    } else if (stop.is_dead_end) {
        td_outgoing_refuse(outgoing, 481);
    } else if (!is_bound_for(outgoing->packet, party) && !redirect(outgoing, party)) {
        td_outgoing_refuse(outgoing, 500);
    } else {
        unsigned listener = td_flow_is_wire(&party->flow) ? party->flow.listener + 1U : 0;
        td_outgoing_to_wire(outgoing, (struct td_client_options){
                                          .flow = party->flow, .flow_use = party->flow_use, .listener = listener});
    }
}

static void forget(struct td_outgoing *outgoing, unsigned status, struct td_packet *response, struct td_visit *leaf)
{
    (void)response;
    (void)leaf;
    if (status / 100 != 1)
        free(outgoing);
}

static struct td_outgoing *forgettable(struct td_container *container, struct td_packet *request, struct td_visit *leaf)
{
    struct td_outgoing *outgoing = request && !container->is_closed ? malloc(sizeof *outgoing) : NULL;
    if (outgoing) {
        outgoing->hear = forget;
        td_outgoing_init(outgoing, container, request, leaf);
    }
    td_packet_release(request);
    return outgoing;
}

void td_path_send_and_forget(td_session *session, enum td_side sender, struct td_packet *request)
{
    struct td_outgoing *outgoing = forgettable(td_container_of(session), request, session->leaf);
    if (outgoing)
        td_path_send(outgoing, session, sender);
}

void td_send_and_forget(struct td_container *container, struct td_packet *request, const struct td_flow *flow)
{
    struct td_outgoing *outgoing = forgettable(container, request, NULL);
    if (outgoing)
        td_outgoing_to_wire(
            outgoing, (struct td_client_options){.flow = *flow,
                                                 .flow_use = flow->connection ? TD_FLOW_PREFERRED : TD_FLOW_UNUSED});
}

static bool has_via_upstream(const struct td_packet *response)
{
    struct td_values vias = td_packet_values(response, TD_H_VIA);
    return td_values_next(&vias) && (!td_flow_is_wire(&response->flow) || td_values_next(&vias));
}

/* The first proxy that has passed the 2xx on hangs it up, so that those behind it see the call end. */
static bool refuse_as_proxy(const struct td_packet *answer, struct td_visit *leaf)
{
    for (struct td_visit *visit = NULL; (visit = neighbour(visit, leaf, TD_CALLEE));) {
        td_session *session = td_visit_find_fork(visit, answer->to_tag);
        if (session && session->role == TD_PROXY && session->has_call && session->awaits_ack) {
            td_session_pin(session);
            td_hang_up_unwanted(session, answer);
            td_session_unpin(session);
            return true;
        }
    }
    return false;
}

void td_path_refuse_answer(struct td_container *container, const struct td_packet *answer, struct td_visit *leaf)
{
    if (!refuse_as_proxy(answer, leaf) && td_flow_is_wire(&answer->flow))
        td_hang_up_stray(container, answer, true);
}

bool td_path_is_restored(struct td_container *container, const struct td_packet *packet)
{
    enum td_side sender;
    struct td_visit *leaf = container->visits.has_durable ? find_leaf(container, packet, &sender) : NULL;
    return leaf && leaf->is_restored && !leaf->is_dormant && td_visit_find_fork(leaf, callee_tag_of(packet, sender));
}

bool td_path_repeat_answer(struct td_container *container, const struct td_packet *answer, struct td_visit *leaf)
{
    if (td_server_respond_late(container->transactions, answer))
        return true;
    if (!leaf || !leaf->is_restored)
        return false;
    enum td_side sender = td_slice_equal_fold(answer->from_tag, leaf->caller_tag) ? TD_CALLER : TD_CALLEE;
    const td_session *session = td_visit_find_fork(leaf, callee_tag_of(answer, sender));
    if (session && td_flow_is_wire(&session->party[sender].flow))
        td_server_respond_stray(container->transactions, answer, session->party[sender].flow);
    return true;
}

void td_path_answer_late(struct td_container *container, struct td_visit *from, struct td_packet *response,
                         struct td_visit *leaf)
{
    const struct td_visit *any = from ? from : leaf;
    enum td_side sender = !any || td_slice_equal_fold(response->from_tag, any->caller_tag) ? TD_CALLER : TD_CALLEE;
    for (struct td_visit *visit = from; (visit = neighbour(visit, leaf, sender));) {
        td_session *session = td_visit_find_fork(visit, callee_tag_of(response, sender));
        bool is_new = sender == TD_CALLER && (!session || !session->answered);
        bool is_agent = sender == TD_CALLER ? visit->is_origin : session && session->role == TD_UAS;
        if (is_new && is_agent)
            td_origin_hear_late(visit, response, leaf);
        else if (is_new)
            td_proxy_hear_late(visit, response, leaf);
        else if (is_agent)
            td_repeat_ack(container, session, response);
        if (is_new || is_agent || (session && session->holds_answer))
            return;
        struct td_packet *edited = session ? session->edited_answer : NULL;
        if (edited && edited->cseq == response->cseq && td_slice_equal_fold(edited->from_tag, response->from_tag))
            response = edited;
    }
    if (!has_via_upstream(response))
        td_path_refuse_answer(container, response, leaf);
    else if (!td_keeping_holds_late_answer(container, response, leaf) &&
             !td_path_repeat_answer(container, response, leaf) && sender == TD_CALLER)
        refuse_as_proxy(response, leaf);
}

void td_path_hear_late(struct td_container *container, uint32_t cookie, struct td_packet *response)
{
    enum td_side sender;
    struct td_visit *leaf = cookie ? td_visits_find_id(&container->visits, response->call_id, cookie) : NULL;
    if (!leaf)
        leaf = find_leaf(container, response, &sender);
    td_visit_retain(leaf);
    td_path_answer_late(container, NULL, response, leaf);
    td_visit_release(leaf);
}
