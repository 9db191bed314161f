/* Reading a message: its start line, headers and body, and the hop that it came over. */
#include "api/message_text.h"
#include "app/node.h"

td_activity *td_message_activity(const td_message *message)
{
    return message->activity;
}

td_slice td_message_method(const td_message *message)
{
    return message->packet->method_name;
}

unsigned td_message_status(const td_message *message)
{
    return message->packet->status;
}

td_slice td_message_reason(const td_message *message)
{
    return message->packet->reason;
}

const td_parsed_uri *td_message_uri(td_message *message)
{
    td_slice text = message->packet->uri.text;
    if (message->packet->status)
        return NULL;
    if (!message->uri || !td_slice_equal(message->uri->text, text))
        message->uri = td_text_to_uri(message->activity, text);
    return message->uri;
}

static const td_parsed_address *address_in(td_message *message, enum td_header_id id, const td_parsed_address **known)
{
    td_slice text = td_packet_value(message->packet, id);
    if (!*known || !td_slice_equal((*known)->text, text))
        *known = td_text_to_address(message->activity, text);
    return *known;
}

const td_parsed_address *td_message_from(td_message *message)
{
    return address_in(message, TD_H_FROM, &message->from);
}

const td_parsed_address *td_message_to(td_message *message)
{
    return address_in(message, TD_H_TO, &message->to);
}

td_slice td_message_call_id(const td_message *message)
{
    return message->packet->call_id;
}

uint32_t td_message_cseq(const td_message *message)
{
    return message->packet->cseq;
}

td_slice td_message_body(const td_message *message)
{
    return message->packet->body.length > 0 ? message->packet->body : (td_slice){0};
}

td_slice td_message_content_type(td_message *message)
{
    return td_text_unfolded(message->activity, td_packet_value(message->packet, TD_H_CONTENT_TYPE));
}

/* Counts a header's values, and stores the first `room` of them. */
static size_t collect_values(const struct td_packet *packet, td_slice name, td_slice *values, size_t room)
{
    const struct td_header *header = td_packet_find(packet, name, NULL);
    bool is_list = header && td_header_is_list(name);
    size_t count = 0;
    for (; header; header = td_packet_find(packet, name, header)) {
        td_slice rest = td_header_value(packet, header), value = rest;
        for (bool has_value = !is_list || td_list_next(&rest, &value); has_value;
             has_value = is_list && td_list_next(&rest, &value))
            if (count++ < room)
                values[count - 1] = value;
    }
    return count;
}

td_slice td_message_header(td_message *message, td_slice name)
{
    td_slice value = {0};
    collect_values(message->packet, name, &value, 1);
    return td_text_unfolded(message->activity, value);
}

const td_slice *td_message_headers(td_message *message, td_slice name, size_t *count)
{
    size_t found = collect_values(message->packet, name, NULL, 0);
    td_slice *values = td_activity_allocate(message->activity, (found + 1) * sizeof *values);
    *count = 0;
    if (!values)
        return NULL;
    collect_values(message->packet, name, values, found);
    for (size_t i = 0; i < found; i++)
        if (!(values[i] = td_text_unfolded(message->activity, values[i])).data)
            return NULL;
    *count = found;
    return values;
}

const td_slice *td_message_header_names(td_message *message, size_t *count)
{
    const struct td_packet *packet = message->packet;
    td_slice *names = td_activity_allocate(message->activity, (packet->header_count + 1) * sizeof *names);
    *count = 0;
    for (unsigned i = 0; names && i < packet->header_count; i++) {
        td_slice name = td_header_name(packet, &packet->headers[i]);
        if (td_packet_find(packet, name, NULL) == &packet->headers[i])
            names[(*count)++] = td_header_long_name(name);
    }
    return names;
}

td_table *td_message_attributes(td_message *message)
{
    if (!message->attributes)
        message->attributes = td_table_create(message->activity);
    return message->attributes;
}

static const td_endpoint *make_endpoint(td_message *message, const struct td_address *address)
{
    td_endpoint *endpoint = td_activity_allocate(message->activity, sizeof *endpoint);
    if (!endpoint)
        return NULL;
    char space[64];
    struct td_buffer host = TD_BUFFER_ON(space);
    td_address_print_ip(address, &host);
    endpoint->transport = td_transport_name(message->packet->flow.transport);
    endpoint->host = td_text_adopt(message->activity, &host);
    endpoint->port = address->port;
    return endpoint->host.data ? endpoint : NULL;
}

const td_endpoint *td_message_source(td_message *message)
{
    const struct td_flow *flow = &message->packet->flow;
    return td_flow_is_wire(flow) ? make_endpoint(message, &flow->remote) : NULL;
}

const td_endpoint *td_message_local(td_message *message)
{
    const struct td_flow *flow = &message->packet->flow;
    const struct td_listeners *listeners = td_activity_node(message->activity)->settings.listeners;
    if (!td_flow_is_wire(flow) || flow->listener >= listeners->count)
        return NULL;
    return make_endpoint(message, &listeners->listener[flow->listener].address);
}

static void release_peer(void *peer)
{
    td_peer_release(peer);
}

const td_credentials *td_message_credentials(td_message *message)
{
    static const td_credentials none;
    td_activity *activity = message->activity;
    const struct td_flow *flow = &message->packet->flow;
    struct td_network *network = td_activity_node(activity)->networks[td_activity_loop(activity)->index];
    struct td_peer *peer = flow->connection ? network->operations->peer(network, flow) : NULL;
    if (!peer)
        return &none;
    if (!td_activity_keep(activity, peer, release_peer))
        return NULL;
    td_credentials *credentials = td_activity_allocate(activity, sizeof *credentials);
    td_slice handshake = peer->handshake;
    if (!credentials || !td_text_take_fields(activity, &handshake, &credentials->handshake))
        return NULL;
    credentials->certificate = peer->certificate;
    credentials->certificate_subject = peer->certificate_subject;
    return credentials;
}
