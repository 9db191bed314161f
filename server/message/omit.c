/* A packet without one of its lines, as when a Route is popped or credentials are taken off. */
#include "message/check.h"

#include <stdlib.h>

struct move {
    const char *from, *cut;
    char *to;
    size_t gap;
};

static void move_slice(const struct move *move, td_slice *slice)
{
    if (slice->data)
        slice->data = move->to + (slice->data - move->from) - (slice->data > move->cut ? move->gap : 0);
}

static void move_uri(const struct move *move, struct td_uri *uri)
{
    if (!uri->text.data)
        return;
    move_slice(move, &uri->text);
    move_slice(move, &uri->scheme_name);
    move_slice(move, &uri->user);
    move_slice(move, &uri->password);
    move_slice(move, &uri->host);
    move_slice(move, &uri->params);
    move_slice(move, &uri->headers);
}

static void move_fields(const struct move *move, struct td_packet *packet)
{
    td_slice *slices[] = {&packet->text,       &packet->body,     &packet->method_name,   &packet->reason,
                          &packet->call_id,    &packet->from_tag, &packet->to_tag,        &packet->via.text,
                          &packet->via.params, &packet->via.host, &packet->via.transport, &packet->via.branch};
#pragma GCC unroll 12
    for (size_t i = 0; i < TD_COUNT(slices); i++)
        move_slice(move, slices[i]);
    move_uri(move, &packet->uri);
    move_uri(move, &packet->contact);
    packet->text.length -= move->gap;
}

bool td_packet_can_omit(const struct td_packet *packet, const struct td_header *line)
{
    return !packet->fault &&
           (line->id == TD_H_ROUTE || line->id == TD_H_AUTHORIZATION || line->id == TD_H_PROXY_AUTHORIZATION);
}

struct td_packet *td_packet_omit(const struct td_packet *original, const struct td_header *line)
{
    unsigned count = original->header_count - 1, omitted = (unsigned)(line - original->headers);
    uint16_t gap = line->end - line->start;
    struct td_packet *packet = malloc(sizeof *packet + count * sizeof *line + original->text.length - gap);
    if (!packet)
        return NULL;
    /* Not the whole struct: another thread may be changing the count, or the task. */
    size_t start = offsetof(struct td_packet, text), end = offsetof(struct td_packet, first);
    memset(packet, 0, start);
    memcpy((char *)packet + start, (const char *)original + start, end - start);
    memset(packet->first, 0, sizeof packet->first);
    td_ref_init(&packet->ref);
    packet->status = original->status;
    packet->flow = original->flow;
    packet->header_count = count;
    for (unsigned i = count; i-- > 0;) {
        struct td_header *header = &packet->headers[i];
        *header = original->headers[i + (i >= omitted)];
        if (i >= omitted) {
            header->start -= gap;
            header->end -= gap;
            header->value_start -= gap;
        }
        header->next = packet->first[header->id];
        packet->first[header->id] = (uint8_t)(i + 1);
    }
    struct move move = {original->text.data, original->text.data + line->start, (char *)(packet->headers + count), gap};
    memcpy(move.to, move.from, line->start);
    memcpy(move.to + line->start, move.from + line->end, original->text.length - line->end);
    move_fields(&move, packet);
    return packet;
}
