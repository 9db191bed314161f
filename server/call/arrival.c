#include "call/arrival.h"

#include "call/own_uri.h"
#include "call/pass.h"
#include "call/path.h"
#include "call/proxy.h"
#include "call/routing.h"
#include "call/trust.h"
#include "transaction/server.h"

#include <stdlib.h>

/* RFC 3261 §16.4: a strict router has made our Record-Route the Request-URI, and put the real one last in Route. */
static bool undo_strict_routing(struct td_incoming *incoming)
{
    const struct td_packet *request = incoming->packet;
    struct td_buffer routes = {0};
    td_slice last = {0};
    td_buffer_printf(&routes, "<%.*s>", TD_SLICE_ARGS(request->uri.text));
    for (struct td_values values = td_packet_values(request, TD_H_ROUTE); td_values_next(&values);
         last = values.value) {
        td_buffer_add(&routes, last.data ? TD_S(", ") : TD_S(""));
        td_buffer_add(&routes, last);
    }
    struct td_uri target;
    struct td_edits edits;
    td_edits_init(&edits, request);
    if (td_uri_of_address(last, &target)) {
        td_edits_replace(&edits, request->uri.text, target.text);
        td_edits_set(&edits, TD_H_ROUTE, td_buffer_slice(&routes));
    }
    edits.text.failed |= routes.failed;
    td_buffer_free(&routes);
    return td_incoming_replace(incoming, td_edits_finish(&edits));
}

/* The nodes of a cluster may share an address, and one may stand in for another, so there the seat decides. */
static bool is_our_route(const struct td_settings *settings, const struct td_uri *uri)
{
    enum td_seating seating = td_seating_of(settings, uri);
    return seating == TD_UNSEATED ? td_settings_is_ours(settings, uri) : seating != TD_ELSEWHERE;
}

/* True if a request, as it came, has reached this node only on its way to another. */
static bool is_passing_through(const struct td_settings *settings, const struct td_packet *request)
{
    struct td_uri uri;
    for (struct td_values routes = td_packet_values(request, TD_H_ROUTE); td_values_next(&routes);) {
        if (!td_uri_of_address(routes.value, &uri))
            return false;
        enum td_seating seating = td_seating_of(settings, &uri);
        if (seating != TD_UNSEATED || !td_settings_is_ours(settings, &uri))
            return seating == TD_ELSEWHERE;
    }
    return request->to_tag.length && td_seating_of(settings, &request->uri) == TD_ELSEWHERE;
}

/* Takes off the leading Routes that are ours, as far as the first token reaches: a second one is for a later pass. */
static bool pop_routes(struct td_incoming *incoming, struct td_token *token)
{
    const struct td_settings *settings = incoming->container->settings;
    const struct td_packet *request = incoming->packet;
    td_slice popped = {0}, token_text = {0};
    unsigned count = 0;
    struct td_uri uri;
    for (struct td_values routes = td_packet_values(request, TD_H_ROUTE);
         td_values_next(&routes) && td_uri_of_address(routes.value, &uri); count++) {
        if (token_text.data ? !td_slice_equal(uri.user, token_text) : !is_our_route(settings, &uri))
            break;
        if (!token_text.data && td_token_read(settings, request, &uri, token))
            token_text = uri.user;
        popped = routes.value;
    }
    if (!count)
        return true;
    free(incoming->popped_route);
    if (!(incoming->popped_route = td_slice_copy(popped)))
        return false;
    struct td_edits edits;
    td_edits_init(&edits, request);
    td_edits_pop(&edits, TD_H_ROUTE, count);
    return td_incoming_replace(incoming, td_edits_finish(&edits));
}

static bool preprocess(struct td_incoming *incoming, struct td_token *token)
{
    const struct td_settings *settings = incoming->container->settings;
    if (td_must_screen(settings, incoming->packet) && !td_incoming_replace(incoming, td_screen(incoming->packet)))
        return false;
    const struct td_packet *request = incoming->packet;
    if (!request->first[TD_H_ROUTE])
        return true;
    if (request->to_tag.length && td_token_read(settings, request, &request->uri, token) &&
        token->kind == TD_DIALOG_TOKEN && !undo_strict_routing(incoming))
        return false;
    token->kind = TD_NO_TOKEN;
    return pop_routes(incoming, token);
}

/* RFC 5393 §4.2.1: what decides where a request goes. If it comes back with all of that unchanged, it is in a loop. */
static uint32_t loop_mark_of(const struct td_container *container, const struct td_packet *request)
{
    const struct td_key *key = &container->loop->all->hash_key;
    uint64_t mark = td_hash(key, request->uri.text);
    for (const struct td_header *route = td_packet_first(request, TD_H_ROUTE); route;
         route = td_packet_next(request, route))
        mark = mark * 31 + td_hash(key, td_header_value(request, route));
    return (uint32_t)mark | 1;
}

static void follow_token(struct td_incoming *incoming, const struct td_token *token)
{
    const struct td_selector *selector = incoming->container->selector;
    struct td_heading *heading = &incoming->heading;
    if (token->kind == TD_WAY_BACK_TOKEN) {
        /* If its chain has been changed meanwhile, it starts anew like any other request. */
        heading->is_returning =
            selector->operations->restore(selector, (td_slice){token->state, token->state_length}, &heading->progress);
        heading->directive = heading->is_returning ? TD_CONTINUE : TD_NEW;
    } else if (token->kind == TD_PATH_TOKEN && !td_flow_equal(&token->flow[0], &incoming->packet->flow)) {
        /* RFC 5626 §5.3: it is for a client that has registered through us, not from one. */
        heading->flow = token->flow[0];
        heading->flow_use = TD_FLOW_REQUIRED;
        heading->is_leaving = true;
    }
}

void td_request_proceed(struct td_incoming *incoming)
{
    const struct td_container *container = incoming->container;
    struct td_packet *request = td_packet_retain(incoming->packet);
    struct td_token token;
    token.kind = TD_NO_TOKEN;
    bool is_passing = container->settings->cluster && is_passing_through(container->settings, request);
    if (!preprocess(incoming, &token)) {
        td_incoming_reply(incoming, 500, TD_TRY_LATER);
    } else if (incoming->is_initial) {
        incoming->heading.loop_mark = loop_mark_of(container, request);
        incoming->heading.notes.source = request->flow.remote;
        follow_token(incoming, &token);
        incoming->heading.is_leaving |= is_passing;
        td_route_arrived(incoming);
    } else if (token.kind == TD_PATH_TOKEN && container->settings->cluster &&
               !td_flow_equal(&token.flow[0], &request->flow)) {
        /* Another node has the dialog, and its party has come to this one since. */
        follow_token(incoming, &token);
        td_proxy_receive(incoming);
    } else if (is_passing) {
        td_proxy_receive(incoming);
    } else {
        td_path_arrive(incoming, token.kind == TD_DIALOG_TOKEN ? &token : NULL);
    }
    td_packet_release(request);
}

void td_request_arrive(struct td_container *container, struct td_server *server, struct td_packet *request)
{
    bool is_initial = !request->to_tag.length;
    bool is_in_service = container->selector && !container->is_starting && !container->is_draining;
    bool is_welcome = !container->is_closed && (!is_initial || (server && is_in_service));
    struct td_incoming *incoming = is_welcome ? td_incoming_create(container, request, server) : NULL;
    if (!incoming) {
        if (server)
            td_server_reply(server, &(struct td_response_parts){.status = 503, .lines = TD_TRY_LATER});
        return;
    }
    td_incoming_retain(incoming);
    td_request_proceed(incoming);
    td_incoming_release(incoming);
}
