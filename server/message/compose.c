#include "message/compose.h"

void td_compose_field(struct td_buffer *out, td_slice name, td_slice value)
{
    td_unfold(name, out);
    td_buffer_add(out, TD_S(": "));
    td_unfold(value, out);
    td_buffer_add(out, TD_S("\r\n"));
}

static void begin_line(struct td_buffer *out, enum td_header_id id)
{
    td_buffer_add(out, td_header_id_name(id));
    td_buffer_add(out, TD_S(": "));
}

void td_compose_header(struct td_buffer *out, enum td_header_id id, td_slice value)
{
    begin_line(out, id);
    td_unfold(value, out);
    td_buffer_add(out, TD_S("\r\n"));
}

void td_compose_number(struct td_buffer *out, enum td_header_id id, uint64_t number)
{
    begin_line(out, id);
    td_buffer_add_number(out, number);
    td_buffer_add(out, TD_S("\r\n"));
}

static void copy_line(struct td_buffer *out, const struct td_packet *packet, const struct td_header *header)
{
    /* The line of a faulty message may lack its end, or hide another. */
    if (packet->fault)
        td_compose_field(out, td_header_name(packet, header), td_header_value(packet, header));
    else
        td_buffer_add(out, td_header_line(packet, header));
}

void td_compose_copy(struct td_buffer *out, const struct td_packet *packet, enum td_header_id id)
{
    for (const struct td_header *header = td_packet_first(packet, id); header; header = td_packet_next(packet, header))
        copy_line(out, packet, header);
}

void td_compose_body(struct td_buffer *out, td_slice content_type, td_slice body)
{
    if (content_type.length > 0)
        td_compose_header(out, TD_H_CONTENT_TYPE, content_type);
    td_compose_number(out, TD_H_CONTENT_LENGTH, body.length);
    td_buffer_add(out, TD_S("\r\n"));
    td_buffer_add(out, body);
}

static void copy_vias(struct td_buffer *out, const struct td_packet *request)
{
    const struct td_header *header = td_packet_first(request, TD_H_VIA);
    if (header && td_flow_is_wire(&request->flow) && request->via.host.data) {
        td_slice value = td_header_value(request, header), top = request->via.text;
        begin_line(out, TD_H_VIA);
        td_via_print_stamped(&request->via, &request->flow.remote, out);
        td_unfold(td_slice_between(top.data + top.length, value.data + value.length), out);
        td_buffer_add(out, TD_S("\r\n"));
        header = td_packet_next(request, header);
    }
    for (; header; header = td_packet_next(request, header))
        copy_line(out, request, header);
}

/* Only the first line, so that the answer to a request that repeats a header is well formed. */
static void copy_first(struct td_buffer *out, const struct td_packet *request, enum td_header_id id)
{
    if (request->first[id])
        copy_line(out, request, td_packet_first(request, id));
}

static void copy_to(struct td_buffer *out, const struct td_packet *request, td_slice tag)
{
    td_slice value = td_packet_value(request, TD_H_TO);
    if (value.length == 0 || request->to_tag.data || tag.length == 0) {
        copy_first(out, request, TD_H_TO);
        return;
    }
    begin_line(out, TD_H_TO);
    td_unfold(value, out);
    td_buffer_add(out, value.data[value.length - 1] == ';' ? TD_S("tag=") : TD_S(";tag="));
    td_unfold(tag, out);
    td_buffer_add(out, TD_S("\r\n"));
}

void td_compose_response(struct td_buffer *out, const struct td_packet *request, const struct td_response_parts *parts)
{
    td_buffer_add(out, TD_S("SIP/2.0 "));
    td_buffer_add_number(out, parts->status);
    td_buffer_add_byte(out, ' ');
    td_unfold(parts->reason.data ? parts->reason : td_status_reason(parts->status), out);
    td_buffer_add(out, TD_S("\r\n"));
    copy_vias(out, request);
    copy_first(out, request, TD_H_FROM);
    copy_to(out, request, parts->to_tag);
    copy_first(out, request, TD_H_CALL_ID);
    copy_first(out, request, TD_H_CSEQ);
    td_buffer_add(out, parts->lines);
    td_compose_body(out, parts->content_type, parts->body);
}

struct td_packet *td_response_create(const struct td_packet *request, const struct td_response_parts *parts)
{
    char space[2048];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_compose_response(&out, request, parts);
    return td_compose_finish(&out);
}

struct td_packet *td_compose_finish(struct td_buffer *out)
{
    struct td_packet *packet = out->failed ? NULL : td_packet_parse(td_buffer_slice(out), NULL);
    td_buffer_free(out);
    return packet;
}
