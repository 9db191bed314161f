#include "call/own_uri.h"

#include "base/base32.h"
#include "call/pass.h"
#include "transport/flow_token.h"

#include <endian.h>

#define STAND_IN "container.invalid"

/* A token is a letter for its kind, then base 32. A dialog's goes on with a flow token per side that needs one, each
 * behind a dot. */
enum { DIALOG_LETTER = 'r', PATH_LETTER = 'p', WAY_BACK_LETTER = 'b' };
enum { LEAF_SIZE = 4, TIME_SIZE = 6, SIGNATURE_SIZE = 8, DIALOG_SIZE = LEAF_SIZE + TIME_SIZE + SIGNATURE_SIZE };

/* Each kind has a key of its own, so that no part of one token can stand for another. */
static struct td_key key_for(const struct td_settings *settings, char letter)
{
    struct td_key key = settings->secret;
    key.words[1] ^= (uint64_t)letter << 32;
    return key;
}

static void put(struct td_buffer *out, uint64_t number, unsigned size)
{
    uint64_t big_endian = htobe64(number);
    td_buffer_add(out, (td_slice){(const char *)&big_endian + sizeof big_endian - size, size});
}

static uint64_t get(const char *bytes, unsigned size)
{
    uint64_t number = 0;
    while (size--)
        number = number << 8 | (uint8_t)*bytes++;
    return number;
}

static void print_place(const struct td_listener *listener, bool is_sips, struct td_buffer *out)
{
    td_buffer_add(out, td_slice_of(listener->host));
    td_buffer_add_byte(out, ':');
    td_buffer_add_number(out, listener->port);
    if (td_transport_is_websocket(listener->transport)) {
        td_buffer_add(out, TD_S(";transport=ws")); /* RFC 7118 §5.2: also over TLS */
    } else if (listener->transport != TD_UDP && !(is_sips && listener->transport == TD_TLS)) {
        td_buffer_add(out, TD_S(";transport="));
        td_buffer_add(out, td_transport_name(listener->transport));
    }
}

void td_print_contact(const struct td_settings *settings, const struct td_flow *flow, const struct td_letter *letter,
                      bool is_sips, struct td_buffer *out)
{
    td_buffer_add(out, is_sips ? TD_S("Contact: <sips:") : TD_S("Contact: <sip:"));
    td_buffer_add(out, letter->contact_user);
    td_buffer_add(out, letter->contact_user.length ? TD_S("@") : TD_S(""));
    if (flow && td_flow_is_wire(flow))
        print_place(&settings->listeners->listener[flow->listener], is_sips, out);
    else
        td_buffer_add(out, TD_S(STAND_IN));
    td_print_seat(settings, settings->seat, out);
    td_buffer_add_byte(out, '>');
    td_buffer_add(out, letter->contact_params);
    td_buffer_add(out, TD_S("\r\n"));
}

void td_complete_contact(const struct td_settings *settings, struct td_edits *edits, const struct td_flow *flow)
{
    struct td_uri contact;
    if (!td_packet_address(edits->packet, TD_H_CONTACT, NULL, &contact) ||
        !td_slice_equal(contact.host, TD_S(STAND_IN)))
        return;
    char space[320];
    struct td_buffer place = TD_BUFFER_ON(space);
    print_place(&settings->listeners->listener[flow->listener], contact.scheme == TD_SIPS, &place);
    td_edits_replace(edits, contact.host, td_buffer_slice(&place));
}

struct route {
    const struct td_listener *listener;
    td_slice token, params;
    bool is_sips;
};

static void print_route(const struct td_settings *settings, struct route route, struct td_buffer *out)
{
    bool is_sips = route.is_sips && td_transport_is_secure(route.listener->transport);
    td_buffer_add(out, is_sips ? TD_S("<sips:") : TD_S("<sip:"));
    td_buffer_add(out, route.token);
    td_buffer_add_byte(out, '@');
    print_place(route.listener, is_sips, out);
    td_print_seat(settings, settings->seat, out);
    td_buffer_add(out, TD_S(";lr"));
    td_buffer_add(out, route.params);
    td_buffer_add_byte(out, '>');
}

static void push_route(const struct td_settings *settings, struct td_edits *edits, enum td_header_id id,
                       struct route route)
{
    char space[512];
    struct td_buffer value = TD_BUFFER_ON(space);
    print_route(settings, route, &value);
    edits->text.failed |= value.failed;
    td_edits_push(edits, id, td_buffer_slice(&value));
    td_buffer_free(&value);
}

static uint64_t sign_dialog(const struct td_settings *settings, td_slice call_id, td_slice caller_tag, td_slice head,
                            td_slice flows)
{
    struct td_key key = key_for(settings, DIALOG_LETTER);
    return td_sign(&key, (td_slice[]){call_id, caller_tag, head, flows}, 4);
}

static void print_dialog_token(const struct td_outgoing *outgoing, const struct td_flow *flow, struct td_buffer *out)
{
    const struct td_settings *settings = outgoing->container->settings;
    const struct td_packet *packet = outgoing->packet;
    const struct td_visit *leaf = outgoing->leaf;
    const struct td_flow *sides[2] = {td_flow_use_of(packet) != TD_FLOW_UNUSED ? &packet->flow : NULL,
                                      outgoing->needs_flow ? flow : NULL};
    bool is_from_callee = !td_slice_equal(packet->from_tag, leaf->caller_tag);
    struct td_key key = key_for(settings, DIALOG_LETTER);
    char flow_space[2 * (TD_FLOW_TOKEN_LIMIT + 1)], byte_space[DIALOG_SIZE];
    struct td_buffer flows = TD_BUFFER_ON(flow_space), bytes = TD_BUFFER_ON(byte_space);
    for (unsigned side = 0; side < 2 && (sides[0] || sides[1]); side++) {
        td_buffer_add_byte(&flows, '.');
        if (sides[side ^ is_from_callee])
            td_flow_token_print(&key, sides[side ^ is_from_callee], &flows);
    }
    put(&bytes, leaf->id, LEAF_SIZE);
    put(&bytes, leaf->started, TIME_SIZE);
    put(&bytes,
        sign_dialog(settings, leaf->call_id, leaf->caller_tag, td_buffer_slice(&bytes), td_buffer_slice(&flows)),
        SIGNATURE_SIZE);
    td_buffer_add_byte(out, DIALOG_LETTER);
    td_base32_encode(td_buffer_slice(&bytes), out);
    td_buffer_add(out, td_buffer_slice(&flows));
}

/* The inbound route is pushed first, so that each side finds its own at the top of its route set. */
static void push_routes(const struct td_settings *settings, struct td_edits *edits, enum td_header_id id,
                        const struct td_flow *outbound, struct route route)
{
    const struct td_flow *inbound = &edits->packet->flow;
    if (td_flow_is_wire(inbound) && inbound->listener != outbound->listener) {
        route.listener = &settings->listeners->listener[inbound->listener];
        push_route(settings, edits, id, route);
    }
    route.listener = &settings->listeners->listener[outbound->listener];
    push_route(settings, edits, id, route);
}

void td_add_record_route(const struct td_outgoing *outgoing, struct td_edits *edits, const struct td_flow *flow)
{
    char token_space[160], param_space[128];
    struct td_buffer token = TD_BUFFER_ON(token_space), params = TD_BUFFER_ON(param_space);
    print_dialog_token(outgoing, flow, &token);
    for (const struct td_visit *visit = outgoing->leaf; visit; visit = visit->parent)
        td_buffer_add(&params, td_slice_of(visit->route_params));
    edits->text.failed |= params.failed;
    push_routes(outgoing->container->settings, edits, TD_H_RECORD_ROUTE, flow,
                (struct route){.token = td_buffer_slice(&token),
                               .params = td_buffer_slice(&params),
                               .is_sips = outgoing->packet->uri.scheme == TD_SIPS});
    td_buffer_free(&params);
}

void td_print_path_token(const struct td_settings *settings, const struct td_flow *flow, struct td_buffer *out)
{
    struct td_key key = key_for(settings, PATH_LETTER);
    td_buffer_add_byte(out, PATH_LETTER);
    td_flow_token_print(&key, flow, out);
}

void td_add_path(const struct td_settings *settings, struct td_edits *edits, const struct td_flow *flow)
{
    const struct td_packet *request = edits->packet;
    char space[TD_FLOW_TOKEN_LIMIT + 1];
    struct td_buffer token = TD_BUFFER_ON(space);
    td_print_path_token(settings, &request->flow, &token);

    /* RFC 5626 §5.1: only the first hop can promise the flow. */
    struct td_values vias = td_packet_values(request, TD_H_VIA);
    bool is_first_hop = td_values_next(&vias) && !td_values_next(&vias);
    push_route(settings, edits, TD_H_PATH,
               (struct route){.listener = &settings->listeners->listener[flow->listener],
                              .token = td_buffer_slice(&token),
                              .params = is_first_hop ? TD_S(";ob") : TD_S(""),
                              .is_sips = request->uri.scheme == TD_SIPS});
}

static uint64_t sign_way_back(const struct td_settings *settings, const struct td_packet *request, td_slice state)
{
    struct td_key key = key_for(settings, WAY_BACK_LETTER);
    return td_sign(&key, (td_slice[]){request->call_id, request->from_tag, request->method_name, state}, 4);
}

static const struct td_listener *listener_for_way_back(const struct td_settings *settings,
                                                       const struct td_packet *request)
{
    const struct td_listeners *listeners = settings->listeners;
    if (td_flow_is_wire(&request->flow) && !td_transport_is_websocket(request->flow.transport))
        return &listeners->listener[request->flow.listener];
    for (unsigned i = 0; i < listeners->count; i++)
        if (!td_transport_is_websocket(listeners->listener[i].transport))
            return &listeners->listener[i];
    return &listeners->listener[0];
}

void td_print_way_back(const struct td_settings *settings, const struct td_packet *request, td_slice state,
                       struct td_buffer *out)
{
    struct td_buffer bytes = {0}, token = {0};
    put(&bytes, sign_way_back(settings, request, state), SIGNATURE_SIZE);
    td_buffer_add(&bytes, state);
    td_buffer_add_byte(&token, WAY_BACK_LETTER);
    td_base32_encode(td_buffer_slice(&bytes), &token);
    out->failed |= bytes.failed || token.failed;
    print_route(settings,
                (struct route){.listener = listener_for_way_back(settings, request),
                               .token = td_buffer_slice(&token),
                               .is_sips = request->uri.scheme == TD_SIPS},
                out);
    td_buffer_free(&bytes);
    td_buffer_free(&token);
}

/* Splits a dialog's token into its bytes and the text of its flows. */
static bool split_dialog_token(td_slice token, char bytes[DIALOG_SIZE], td_slice *flows)
{
    enum { ENCODED_SIZE = 1 + TD_BASE32_LENGTH(DIALOG_SIZE) };
    if (token.length < ENCODED_SIZE || token.data[0] != DIALOG_LETTER)
        return false;
    *flows = (td_slice){token.data + ENCODED_SIZE, token.length - ENCODED_SIZE};
    char space[2 * DIALOG_SIZE];
    struct td_buffer decoded = TD_BUFFER_ON(space);
    bool is_whole =
        td_base32_decode((td_slice){token.data + 1, ENCODED_SIZE - 1}, &decoded) && decoded.length == DIALOG_SIZE;
    if (is_whole)
        memcpy(bytes, decoded.data, DIALOG_SIZE);
    td_buffer_free(&decoded);
    return is_whole;
}

static bool read_dialog_token(const struct td_settings *settings, const struct td_packet *request, td_slice text,
                              struct td_token *token)
{
    char bytes[DIALOG_SIZE];
    td_slice flows, head = {bytes, LEAF_SIZE + TIME_SIZE};
    if (!split_dialog_token(text, bytes, &flows))
        return false;
    uint64_t signature = get(bytes + head.length, SIGNATURE_SIZE);
    if (signature == sign_dialog(settings, request->call_id, request->from_tag, head, flows))
        token->sender = TD_CALLER;
    else if (signature == sign_dialog(settings, request->call_id, request->to_tag, head, flows))
        token->sender = TD_CALLEE;
    else
        return false;
    token->kind = TD_DIALOG_TOKEN;
    token->leaf = (uint32_t)get(bytes, LEAF_SIZE);
    token->issued = get(bytes + LEAF_SIZE, TIME_SIZE);
    struct td_key key = key_for(settings, DIALOG_LETTER);
    td_slice_cut(&flows, '.');
    for (unsigned side = 0; side < 2; side++) {
        td_slice flow = td_slice_cut(&flows, '.');
        if (!flow.length || !td_flow_token_parse(&key, flow, &token->flow[side]))
            token->flow[side] = (struct td_flow){0};
    }
    return true;
}

static bool read_way_back(const struct td_settings *settings, const struct td_packet *request, td_slice encoded,
                          struct td_token *token)
{
    struct td_buffer bytes = {0};
    if (td_base32_decode(encoded, &bytes) && !bytes.failed && bytes.length >= SIGNATURE_SIZE) {
        td_slice state = {bytes.data + SIGNATURE_SIZE, bytes.length - SIGNATURE_SIZE};
        if (state.length <= sizeof token->state &&
            get(bytes.data, SIGNATURE_SIZE) == sign_way_back(settings, request, state)) {
            token->kind = TD_WAY_BACK_TOKEN;
            token->state_length = state.length;
            memcpy(token->state, state.data, state.length);
        }
    }
    td_buffer_free(&bytes);
    return token->kind == TD_WAY_BACK_TOKEN;
}

bool td_token_read(const struct td_settings *settings, const struct td_packet *request, const struct td_uri *uri,
                   struct td_token *token)
{
    token->kind = TD_NO_TOKEN;
    if (uri->user.length <= SIGNATURE_SIZE)
        return false;
    td_slice rest = {uri->user.data + 1, uri->user.length - 1};
    struct td_key key = key_for(settings, PATH_LETTER);
    switch (uri->user.data[0]) {
    case DIALOG_LETTER:
        return read_dialog_token(settings, request, uri->user, token);
    case WAY_BACK_LETTER:
        return read_way_back(settings, request, rest, token);
    case PATH_LETTER:
        if (td_flow_token_parse(&key, rest, &token->flow[0]))
            token->kind = TD_PATH_TOKEN;
        return token->kind == TD_PATH_TOKEN;
    default:
        return false;
    }
}

/* How the tokens of this path begin: with its leaf and that one's time, which fill their last character. */
static td_slice print_token_start(const struct td_visit *leaf, struct td_buffer *out)
{
    char space[LEAF_SIZE + TIME_SIZE];
    struct td_buffer bytes = TD_BUFFER_ON(space);
    put(&bytes, leaf->id, LEAF_SIZE);
    put(&bytes, leaf->started, TIME_SIZE);
    td_buffer_add(out, (td_slice){(char[]){':', DIALOG_LETTER}, 2});
    td_base32_encode(td_buffer_slice(&bytes), out);
    return td_buffer_slice(out);
}

static bool has_token(td_slice route, td_slice start)
{
    const char *colon = memchr(route.data, ':', route.length);
    return colon && td_slice_starts_with(td_slice_between(colon, route.data + route.length), start);
}

/* A callee may spoil our token, as by dropping the user part. Our routes are then known by their place, right above
 * those that the request came with. Taken for the callee's, they would send the dialog in circles through us. */
static unsigned count_spoiled(const struct td_visit *visit, const struct td_packet *response, unsigned count)
{
    const struct td_settings *settings = td_container_of(&visit->first)->settings;
    unsigned run = 0;
    for (struct td_values routes = td_packet_values(response, TD_H_RECORD_ROUTE);
         count > visit->upstream_routes && td_values_next(&routes); count--) {
        struct td_uri uri;
        bool is_ours = td_uri_of_address(routes.value, &uri) && td_settings_is_ours(settings, &uri);
        run = is_ours ? run + 1 : 0;
    }
    return run;
}

unsigned td_routes_behind(const struct td_visit *visit, const struct td_packet *response, const struct td_visit *leaf)
{
    if (!leaf || !response->first[TD_H_RECORD_ROUTE])
        return visit->upstream_routes;
    char space[2 + TD_BASE32_LENGTH(LEAF_SIZE + TIME_SIZE)];
    td_slice start = print_token_start(leaf, &TD_BUFFER_ON(space));
    unsigned count = 0, first_own = 0;
    for (struct td_values routes = td_packet_values(response, TD_H_RECORD_ROUTE); td_values_next(&routes);) {
        count++;
        if (!first_own && has_token(routes.value, start))
            first_own = count;
    }
    if (first_own)
        return count - first_own + 1;
    bool has_recorded = leaf->parent || !leaf->is_origin;
    return visit->upstream_routes + (has_recorded ? count_spoiled(visit, response, count) : 0);
}
