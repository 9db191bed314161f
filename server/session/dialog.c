#include "session/dialog.h"

#include "message/compose.h"

#include <stdlib.h>

enum { ROUTE_SET_LIMIT = 70 }; /* no request crosses more proxies */

struct party_text {
    td_slice target, routes, address;
};

static struct party_text text_of(const struct td_party *party)
{
    struct party_text text = {td_party_target(party), td_party_routes(party), {0}};
    if (party->address_length)
        text.address = (td_slice){text.routes.data + text.routes.length, party->address_length};
    return text;
}

static bool store(struct td_party *party, struct party_text text)
{
    size_t size = text.target.length + text.routes.length + text.address.length;
    struct td_buffer stored = {.data = size <= UINT16_MAX ? malloc(size + 1) : NULL, .capacity = size};
    if (!stored.data)
        return false;
    td_buffer_add(&stored, text.target);
    td_buffer_add(&stored, text.routes);
    td_buffer_add(&stored, text.address);
    free(party->text);
    party->text = stored.data;
    party->target_length = (uint16_t)text.target.length;
    party->routes_length = (uint16_t)text.routes.length;
    party->address_length = (uint16_t)text.address.length;
    return true;
}

bool td_party_restore(struct td_party *party, td_slice target, td_slice routes, td_slice address)
{
    return store(party, (struct party_text){target, routes, address});
}

/* RFC 1918, RFC 6598 and RFC 4193: addresses that mean nothing outside their own network. */
static bool is_private(const struct td_address *address)
{
    const uint8_t *ip = address->ip;
    if (address->version == 6)
        return (ip[0] & 0xfe) == 0xfc;
    return ip[0] == 10 || (ip[0] == 172 && (ip[1] & 0xf0) == 16) || (ip[0] == 192 && ip[1] == 168) ||
           (ip[0] == 100 && (ip[1] & 0xc0) == 64);
}

static bool contact_needs_flow(const struct td_packet *packet)
{
    struct td_uri contact;
    struct td_address address;
    if (!td_packet_address(packet, TD_H_CONTACT, NULL, &contact))
        return true;
    if (td_param(contact.params, TD_S("ob")).data || td_slice_ends_with_fold(contact.host, TD_S(".invalid")))
        return true;
    return td_address_parse(contact.host, 0, &address) && is_private(&address) &&
           !td_address_same_host(&address, &packet->flow.remote);
}

static bool is_behind_nat(const struct td_packet *request)
{
    struct td_address sent_by;
    if (td_address_parse(request->via.host, 0, &sent_by) && !td_address_same_host(&sent_by, &request->flow.remote))
        return true;
    return request->via.wants_rport && (request->via.port ? request->via.port : 5060) != request->flow.remote.port;
}

static bool has_one_via(const struct td_packet *request)
{
    struct td_values vias = td_packet_values(request, TD_H_VIA);
    return td_values_next(&vias) && !td_values_next(&vias);
}

enum td_flow_use td_flow_use_of(const struct td_packet *packet)
{
    const struct td_flow *flow = &packet->flow;
    if (!td_flow_is_wire(flow))
        return TD_FLOW_UNUSED;
    if (td_transport_is_websocket(flow->transport))
        return TD_FLOW_REQUIRED;
    /* A request that a proxy has passed on says nothing of the flow to its sender. */
    if (!packet->status && !has_one_via(packet))
        return TD_FLOW_UNUSED;
    if (flow->transport != TD_UDP || (packet->status ? packet->was_steered : is_behind_nat(packet)))
        return TD_FLOW_PREFERRED;
    bool may_lack_contact = !td_method_refreshes_target(packet->method) && !packet->first[TD_H_CONTACT];
    return !may_lack_contact && contact_needs_flow(packet) ? TD_FLOW_PREFERRED : TD_FLOW_UNUSED;
}

/* With routes, the flow serves only if it is a connection with the first of them. */
static enum td_flow_use flow_use_for(const struct td_party *party, const struct td_packet *packet)
{
    td_slice routes = td_party_routes(party), first;
    if (!td_list_next(&routes, &first) || td_transport_is_websocket(packet->flow.transport))
        return td_flow_use_of(packet);
    struct td_uri uri;
    struct td_address address;
    bool is_first_route =
        packet->flow.connection && td_uri_of_address(first, &uri) && td_address_parse(uri.host, 0, &address) &&
        td_address_same_host(&address, &packet->flow.remote) &&
        (!uri.port || uri.port == packet->flow.listening_port || uri.port == packet->flow.remote.port);
    return is_first_route ? TD_FLOW_PREFERRED : TD_FLOW_UNUSED;
}

/* An old phone may leave Contact out (RFC 2543); then its address is all that we have. */
static td_slice target_of(const struct td_packet *packet)
{
    struct td_uri uri;
    if (td_packet_address(packet, TD_H_CONTACT, NULL, &uri) ||
        td_packet_address(packet, packet->status ? TD_H_TO : TD_H_FROM, NULL, &uri))
        return td_uri_without_headers(&uri);
    return TD_S("sip:unknown.invalid");
}

static bool learn(struct td_party *party, const struct td_packet *packet, struct td_buffer *routes)
{
    struct party_text text = {target_of(packet), td_buffer_slice(routes), text_of(party).address};
    bool stored = !routes->failed && store(party, text);
    td_buffer_free(routes);
    party->flow = packet->flow;
    party->flow_use = (uint8_t)flow_use_for(party, packet);
    return stored;
}

bool td_dialog_learn_request(td_session *session, enum td_side sender, const struct td_packet *request)
{
    char space[512];
    struct td_buffer routes = TD_BUFFER_ON(space);
    for (struct td_values values = td_packet_values(request, TD_H_RECORD_ROUTE); td_values_next(&values);) {
        td_buffer_add(&routes, routes.length ? TD_S(", ") : TD_S(""));
        td_unfold(values.value, &routes);
    }
    session->party[sender].cseq = request->cseq;
    return learn(&session->party[sender], request, &routes);
}

void td_print_reversed_routes(const struct td_packet *response, unsigned skipped, struct td_buffer *out)
{
    td_slice routes[ROUTE_SET_LIMIT];
    unsigned count = 0;
    for (struct td_values values = td_packet_values(response, TD_H_RECORD_ROUTE);
         count < ROUTE_SET_LIMIT && td_values_next(&values);)
        routes[count++] = values.value;
    for (unsigned left = count > skipped ? count - skipped : 0; left > 0; left--) {
        td_unfold(routes[left - 1], out);
        td_buffer_add(out, left > 1 ? TD_S(", ") : TD_S(""));
    }
}

bool td_dialog_learn_response(td_session *session, const struct td_packet *response, unsigned skipped)
{
    char space[512];
    struct td_buffer routes = TD_BUFFER_ON(space);
    td_print_reversed_routes(response, skipped, &routes);
    return learn(&session->party[TD_CALLEE], response, &routes);
}

bool td_dialog_refresh(td_session *session, enum td_side sender, const struct td_packet *packet)
{
    struct td_party *party = &session->party[sender];
    if (!packet->status) {
        /* An ACK, or a request that was overtaken, may come from where the party no longer is. */
        if (packet->cseq < party->cseq)
            return true;
        party->cseq = packet->cseq;
    }
    struct td_uri contact;
    struct party_text text = text_of(party);
    bool has_moved = td_method_refreshes_target(packet->method) &&
                     td_packet_address(packet, TD_H_CONTACT, NULL, &contact) &&
                     !td_slice_equal(td_uri_without_headers(&contact), text.target);
    if (has_moved) {
        text.target = td_uri_without_headers(&contact);
        if (!store(party, text))
            return false;
    }
    if (!td_flow_is_wire(&packet->flow) || td_flow_equal(&packet->flow, &party->flow))
        return true;
    /* A response comes the way that we chose, so only a request shows a new flow. */
    enum td_flow_use use = flow_use_for(party, packet);
    if (packet->status ? has_moved && party->flow_use == TD_FLOW_UNUSED : has_moved || use != TD_FLOW_UNUSED) {
        party->flow = packet->flow;
        party->flow_use = (uint8_t)use;
    }
    return true;
}

static td_slice address_of(const td_session *session, enum td_side side)
{
    td_slice changed = text_of(&session->party[side]).address;
    return changed.length ? changed : side == TD_CALLER ? session->visit->from : session->visit->to;
}

bool td_dialog_is_new_address(const td_session *session, enum td_side side, td_slice address)
{
    struct td_name_addr known, given;
    return td_name_addr_parse(address_of(session, side), &known) && td_name_addr_parse(address, &given) &&
           (!td_slice_equal(known.uri, given.uri) ||
            (given.display_name.length && !td_slice_equal(known.display_name, given.display_name)));
}

bool td_dialog_follow_address(td_session *session, enum td_side side, td_slice address)
{
    struct party_text text = text_of(&session->party[side]);
    text.address = address;
    return !td_dialog_is_new_address(session, side, address) || store(&session->party[side], text);
}

void td_print_with_tag(td_slice address, td_slice tag, struct td_buffer *out)
{
    struct td_name_addr parts;
    if (!td_name_addr_parse(address, &parts)) {
        td_unfold(address, out);
    } else {
        td_unfold(parts.display_name, out);
        td_buffer_add(out, parts.display_name.length ? TD_S(" <") : TD_S("<"));
        td_buffer_add(out, parts.uri);
        td_buffer_add_byte(out, '>');
        for (td_slice name, value; td_param_next(&parts.params, &name, &value);) {
            if (td_slice_equal_fold(name, TD_S("tag")))
                continue;
            td_buffer_add_byte(out, ';');
            td_buffer_add(out, name);
            td_buffer_add(out, value.length ? TD_S("=") : TD_S(""));
            td_unfold(value, out);
        }
    }
    td_buffer_add(out, tag.length ? TD_S(";tag=") : TD_S(""));
    td_buffer_add(out, tag);
}

static td_slice tag_of(const td_session *session, enum td_side side)
{
    return side == TD_CALLER ? session->visit->caller_tag : td_slice_of(session->callee_tag);
}

void td_dialog_print_address(const td_session *session, enum td_side side, struct td_buffer *out)
{
    td_print_with_tag(address_of(session, side), tag_of(session, side), out);
}

void td_dialog_compose(const td_session *session, const struct td_dialog_request *request, struct td_buffer *out)
{
    const struct td_party *receiver = &session->party[td_other_side(request->sender)];
    td_buffer_add(out, request->method);
    td_buffer_add_byte(out, ' ');
    td_buffer_add(out, request->initial_uri.data ? request->initial_uri : td_party_target(receiver));
    td_buffer_add(out, TD_S(" SIP/2.0\r\n"));
    if (receiver->routes_length && !request->initial_uri.data)
        td_compose_header(out, TD_H_ROUTE, td_party_routes(receiver));
    td_compose_number(out, TD_H_MAX_FORWARDS, request->max_forwards);
    td_buffer_add(out, TD_S("From: "));
    td_print_with_tag(request->from.length ? request->from : address_of(session, request->sender),
                      tag_of(session, request->sender), out);
    td_buffer_add(out, TD_S("\r\nTo: "));
    td_dialog_print_address(session, td_other_side(request->sender), out);
    td_buffer_add(out, TD_S("\r\n"));
    td_compose_header(out, TD_H_CALL_ID, session->visit->call_id);
    td_buffer_add(out, TD_S("CSeq: "));
    td_buffer_add_number(out, request->cseq);
    td_buffer_add_byte(out, ' ');
    td_buffer_add(out, request->method);
    td_buffer_add(out, TD_S("\r\n"));
}

bool td_dialog_copy(td_session *fork, const td_session *first)
{
    fork->party[TD_CALLER] = first->party[TD_CALLER];
    fork->party[TD_CALLER].text = NULL;
    if (store(&fork->party[TD_CALLER], text_of(&first->party[TD_CALLER])) &&
        store(&fork->party[TD_CALLEE], (struct party_text){.address = text_of(&first->party[TD_CALLEE]).address}))
        return true;
    td_dialog_free(fork);
    return false;
}

void td_dialog_free(td_session *session)
{
    free(session->party[TD_CALLER].text);
    free(session->party[TD_CALLEE].text);
}
