#include "call/pass.h"

#include "call/incoming.h"
#include "call/own_uri.h"
#include "call/proxy.h"
#include "cluster/cluster.h"
#include "message/edits.h"

#define SEAT_PARAMETER "tn"

enum { HALF_DIGITS = 8 };

/* A peer may be another cluster, whose seats must not pass for ours. */
static uint32_t sign(const struct td_settings *settings, uint32_t seat)
{
    const char bytes[] = {(char)(seat >> 24), (char)(seat >> 16), (char)(seat >> 8), (char)seat};
    return (uint32_t)td_sign(&settings->secret, (td_slice[]){TD_S("seat"), {bytes, sizeof bytes}}, 2);
}

void td_print_seat(const struct td_settings *settings, uint32_t seat, struct td_buffer *out)
{
    if (!settings->cluster)
        return;
    td_buffer_add(out, TD_S(";" SEAT_PARAMETER "="));
    td_buffer_add_hex(out, seat, HALF_DIGITS);
    td_buffer_add_hex(out, sign(settings, seat), HALF_DIGITS);
}

static enum td_seating find_seat(const struct td_settings *settings, const struct td_uri *uri,
                                 struct td_node_address *found)
{
    uint64_t mark;
    if (!settings->cluster || !td_slice_to_hex(td_param(uri->params, TD_S(SEAT_PARAMETER)), &mark) ||
        (uint32_t)mark != sign(settings, (uint32_t)(mark >> 32)))
        return TD_UNSEATED;
    if (mark >> 32 == settings->seat)
        return TD_HERE;
    return td_cluster_find_seat(settings->cluster, (uint32_t)(mark >> 32), found) ? TD_ELSEWHERE : TD_VACANT;
}

enum td_seating td_seating_of(const struct td_settings *settings, const struct td_uri *uri)
{
    return find_seat(settings, uri, &(struct td_node_address){0});
}

static enum td_seating find_next_seat(const struct td_settings *settings, const struct td_packet *request,
                                      struct td_node_address *found)
{
    struct td_uri next = request->uri;
    if (request->first[TD_H_ROUTE] && !td_packet_address(request, TD_H_ROUTE, NULL, &next))
        return TD_UNSEATED;
    return find_seat(settings, &next, found);
}

enum td_seating td_next_seating(const struct td_settings *settings, const struct td_packet *request)
{
    return find_next_seat(settings, request, &(struct td_node_address){0});
}

static bool print_way_to_seat(const struct td_settings *settings, uint32_t seat, td_slice user, struct td_buffer *out)
{
    struct td_node_address node;
    if (!settings->cluster || !td_cluster_find_seat(settings->cluster, seat, &node))
        return false;
    td_buffer_add(out, TD_S("<sip:"));
    td_buffer_add(out, user);
    td_buffer_add(out, user.length ? TD_S("@") : TD_S(""));
    td_address_print(&node.address, out);
    td_print_seat(settings, seat, out);
    td_buffer_add(out, TD_S(";lr>"));
    return true;
}

bool td_print_way_to_flow(const struct td_settings *settings, uint32_t seat, const struct td_flow *flow,
                          struct td_buffer *out)
{
    char space[64];
    struct td_buffer token = TD_BUFFER_ON(space);
    td_print_path_token(settings, flow, &token);
    return print_way_to_seat(settings, seat, td_buffer_slice(&token), out);
}

void td_steer_to_node(const struct td_settings *settings, struct td_client_options *options, bool takes_stand_in)
{
    struct td_node_address node;
    enum td_seating seating = find_next_seat(settings, options->request, &node);
    if (seating == TD_VACANT && takes_stand_in)
        td_cluster_find_stand_in(settings->cluster, td_hash(&settings->secret, options->request->call_id), &node);
    else if (seating != TD_ELSEWHERE)
        return;
    int listener = td_listeners_pick(settings->listeners, node.transport, &node.address, TD_ANY_LISTENER);
    if (listener < 0)
        return;
    options->flow =
        (struct td_flow){.remote = node.address, .transport = (uint8_t)node.transport, .listener = (uint8_t)listener};
    options->flow_use = TD_FLOW_PREFERRED;
    options->is_patient = true; /* the node may be waiting too, and heartbeats tell if it is dead */
}

bool td_pass_to_node(struct td_incoming *incoming, uint64_t node)
{
    const struct td_settings *settings = incoming->container->settings;
    struct td_node_address found;
    char space[128];
    struct td_buffer route = TD_BUFFER_ON(space);
    if (!settings->cluster || !td_cluster_find(settings->cluster, node, &found) || found.seat == settings->seat ||
        !print_way_to_seat(settings, found.seat, (td_slice){0}, &route))
        return false;
    struct td_edits edits;
    td_edits_init(&edits, incoming->packet);
    td_edits_push(&edits, TD_H_ROUTE, td_buffer_slice(&route));
    if (td_incoming_replace(incoming, td_edits_finish(&edits)))
        td_proxy_receive(incoming);
    else
        td_incoming_reply(incoming, 500, TD_S(""));
    return true;
}
