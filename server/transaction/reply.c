#include "transaction/reply.h"

enum { TAG_DIGITS = 12 };

struct td_flow td_reply_flow(const struct td_packet *request)
{
    struct td_flow flow = request->flow;
    if (flow.transport == TD_UDP && request->via.host.data && !request->via.wants_rport)
        flow.remote.port = td_port_or_default(request->via.port, TD_UDP);
    return flow;
}

void td_reply_send(struct td_transactions *layer, const struct td_via *via, struct td_send send)
{
    if (layer->is_closed || send.bytes.length == 0)
        return;
    const struct td_flow *flow = send.flow;
    if (td_layer_is_open(layer, flow)) {
        td_layer_send(layer, &send);
    } else if (!td_transport_is_websocket(flow->transport)) {
        struct td_flow fresh = {.remote = flow->remote, .transport = flow->transport, .listener = flow->listener};
        fresh.remote.port = td_port_or_default(via->port, flow->transport);
        td_layer_send(layer, &(struct td_send){.flow = &fresh, .bytes = send.bytes, .peer_name = via->host});
    }
}

void td_reply_compose(struct td_buffer *out, const struct td_packet *request, struct td_response_parts parts,
                      uint64_t tag)
{
    char space[TAG_DIGITS];
    struct td_buffer digits = TD_BUFFER_ON(space);
    if (parts.to_tag.length == 0 && parts.status > 100) {
        td_buffer_add_hex(&digits, tag, TAG_DIGITS);
        parts.to_tag = td_buffer_slice(&digits);
    }
    td_compose_response(out, request, &parts);
}

/* The same for a request's repeats, and for the ACK of its failure. */
static uint64_t stateless_tag(const struct td_transactions *layer, const struct td_packet *request)
{
    td_slice identity[] = {TD_S("tag"), request->via.branch, request->from_tag, request->call_id};
    return td_sign(&layer->loop->all->hash_key, identity, TD_COUNT(identity));
}

void td_reply_statelessly(struct td_transactions *layer, const struct td_packet *request,
                          const struct td_response_parts *parts)
{
    if (request->method == TD_ACK || (request->flow.transport == TD_UDP && !request->first[TD_H_VIA]))
        return;
    char space[TD_PRINT_SPACE];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_reply_compose(&out, request, *parts, stateless_tag(layer, request));
    struct td_flow flow = td_reply_flow(request);
    if (!out.failed && out.length <= TD_PACKET_SIZE_LIMIT)
        td_layer_send(layer, &(struct td_send){.flow = &flow, .bytes = td_buffer_slice(&out)});
    td_buffer_free(&out);
}

void td_reply_try_later(struct td_transactions *layer, const struct td_packet *request, unsigned seconds)
{
    char space[32];
    struct td_buffer line = TD_BUFFER_ON(space);
    td_buffer_add(&line, TD_S("Retry-After: "));
    td_buffer_add_number(&line, seconds);
    td_buffer_add(&line, TD_S("\r\n"));
    layer->refused_until = layer->loop->now + TD_T4;
    td_reply_statelessly(layer, request, &(struct td_response_parts){.status = 503, .lines = td_buffer_slice(&line)});
}

bool td_reply_is_acknowledged_by(const struct td_transactions *layer, const struct td_packet *ack)
{
    if (layer->loop->now >= layer->refused_until)
        return false;
    char space[TAG_DIGITS];
    struct td_buffer digits = TD_BUFFER_ON(space);
    td_buffer_add_hex(&digits, stateless_tag(layer, ack), TAG_DIGITS);
    return td_slice_equal(ack->to_tag, td_buffer_slice(&digits));
}
