/* The list is kept in the order of its offsets, so that printing is one merge. */
#include "message/edits.h"

#include "message/check.h"
#include "message/compose.h"

enum placement { AFTER_OTHERS, BEFORE_OTHERS }; /* among the edits at one offset */

void td_edits_init(struct td_edits *edits, const struct td_packet *packet)
{
    edits->packet = packet;
    edits->list = (struct td_buffer){.data = (char *)edits->list_space, .capacity = sizeof edits->list_space};
    edits->text = TD_BUFFER_ON(edits->text_space);
}

void td_edits_free(struct td_edits *edits)
{
    td_buffer_free(&edits->list);
    td_buffer_free(&edits->text);
}

static struct td_edit *list_of(const struct td_edits *edits)
{
    return (struct td_edit *)(void *)edits->list.data;
}

static size_t count_of(const struct td_edits *edits)
{
    return edits->list.length / sizeof(struct td_edit);
}

/* An edit whose text is all that is added to the list's from now until `finish_edit`. */
static struct td_edit begin_edit(const struct td_edits *edits, size_t offset, size_t removed)
{
    return (struct td_edit){
        .offset = (uint32_t)offset, .removed = (uint32_t)removed, .text_start = (uint32_t)edits->text.length};
}

static void finish_edit(struct td_edits *edits, struct td_edit edit, enum placement placement)
{
    edit.text_length = (uint32_t)(edits->text.length - edit.text_start);
    if (!td_buffer_reserve(&edits->list, sizeof edit))
        return;
    struct td_edit *list = list_of(edits);
    size_t count = count_of(edits), at = count;
    for (size_t i = count; i-- > 0 && list[i].offset >= edit.offset;) {
        if (edit.removed && list[i].offset == edit.offset && list[i].removed == edit.removed) {
            list[i] = edit;
            return;
        }
        if (list[i].offset > edit.offset || placement == BEFORE_OTHERS)
            at = i;
    }
    if (at < count)
        memmove(list + at + 1, list + at, (count - at) * sizeof edit);
    list[at] = edit;
    edits->list.length += sizeof edit;
}

static size_t offset_of(const struct td_edits *edits, const char *place)
{
    return (size_t)(place - edits->packet->text.data);
}

static void remove_range(struct td_edits *edits, size_t start, size_t end)
{
    finish_edit(edits, begin_edit(edits, start, end - start), AFTER_OTHERS);
}

static bool is_inside_line(const struct td_packet *packet, td_slice part)
{
    return part.data > packet->text.data && part.data < packet->body.data && part.data[-1] != '\n' &&
           (part.length == 0 || part.data[part.length - 1] != '\n');
}

void td_edits_replace(struct td_edits *edits, td_slice part, td_slice text)
{
    struct td_edit edit = begin_edit(edits, offset_of(edits, part.data), part.length);
    if (is_inside_line(edits->packet, part))
        td_unfold(text, &edits->text);
    else
        td_buffer_add(&edits->text, text);
    finish_edit(edits, edit, AFTER_OTHERS);
}

void td_edits_push(struct td_edits *edits, enum td_header_id id, td_slice value)
{
    const struct td_header *first = td_packet_first(edits->packet, id);
    struct td_edit edit = begin_edit(edits, first ? first->start : td_packet_headers_start(edits->packet), 0);
    edit.id = (uint8_t)id;
    td_compose_header(&edits->text, id, value);
    finish_edit(edits, edit, BEFORE_OTHERS);
}

void td_edits_append(struct td_edits *edits, td_slice name, td_slice value)
{
    struct td_edit edit = begin_edit(edits, td_packet_headers_end(edits->packet), 0);
    td_compose_field(&edits->text, name, value);
    finish_edit(edits, edit, AFTER_OTHERS);
}

void td_edits_append_lines(struct td_edits *edits, td_slice lines)
{
    struct td_edit edit = begin_edit(edits, td_packet_headers_end(edits->packet), 0);
    td_buffer_add(&edits->text, lines);
    finish_edit(edits, edit, AFTER_OTHERS);
}

void td_edits_set(struct td_edits *edits, enum td_header_id id, td_slice value)
{
    for (size_t i = 0; i < count_of(edits); i++)
        if (list_of(edits)[i].id == id)
            list_of(edits)[i].text_length = 0;

    const struct td_header *header = td_packet_first(edits->packet, id);
    struct td_edit edit = header ? begin_edit(edits, header->start, header->end - header->start)
                                 : begin_edit(edits, td_packet_headers_end(edits->packet), 0);
    edit.id = (uint8_t)id;
    td_compose_header(&edits->text, id, value);
    finish_edit(edits, edit, AFTER_OTHERS);
    while (header && (header = td_packet_next(edits->packet, header)))
        remove_range(edits, header->start, header->end);
}

void td_edits_set_number(struct td_edits *edits, enum td_header_id id, uint64_t number)
{
    char space[20];
    struct td_buffer digits = TD_BUFFER_ON(space);
    td_buffer_add_number(&digits, number);
    td_edits_set(edits, id, td_buffer_slice(&digits));
}

void td_edits_remove_line(struct td_edits *edits, const struct td_header *header)
{
    /* A stream could not be framed without it. */
    if (header->id != TD_H_CONTENT_LENGTH)
        remove_range(edits, header->start, header->end);
}

void td_edits_remove(struct td_edits *edits, enum td_header_id id)
{
    const struct td_packet *packet = edits->packet;
    for (const struct td_header *header = td_packet_first(packet, id); header; header = td_packet_next(packet, header))
        td_edits_remove_line(edits, header);
}

void td_edits_pop(struct td_edits *edits, enum td_header_id id, unsigned count)
{
    const struct td_packet *packet = edits->packet;
    for (const struct td_header *header = td_packet_first(packet, id); header && count > 0;
         header = td_packet_next(packet, header)) {
        td_slice rest = td_header_value(packet, header), element;
        while (count > 0 && td_list_next(&rest, &element))
            count--;
        if (td_list_next(&rest, &element))
            remove_range(edits, header->value_start, offset_of(edits, element.data));
        else
            td_edits_remove_line(edits, header);
    }
}

void td_edits_set_body(struct td_edits *edits, td_slice content_type, td_slice body)
{
    size_t body_start = offset_of(edits, edits->packet->body.data);
    while (count_of(edits) > 0 && list_of(edits)[count_of(edits) - 1].offset >= body_start)
        edits->list.length -= sizeof(struct td_edit);
    td_edits_replace(edits, edits->packet->body, body);
    if (content_type.length > 0)
        td_edits_set(edits, TD_H_CONTENT_TYPE, content_type);
    else
        td_edits_remove(edits, TD_H_CONTENT_TYPE);
}

void td_edits_stamp_via(struct td_edits *edits)
{
    const struct td_packet *packet = edits->packet;
    if (!td_flow_is_wire(&packet->flow) || !packet->via.host.data)
        return;
    struct td_edit edit = begin_edit(edits, offset_of(edits, packet->via.text.data), packet->via.text.length);
    td_via_print_stamped(&packet->via, &packet->flow.remote, &edits->text);
    finish_edit(edits, edit, AFTER_OTHERS);
}

static void set_content_length(struct td_edits *edits)
{
    const struct td_packet *packet = edits->packet;
    const struct td_edit *list = list_of(edits);
    size_t length = packet->body.length, body_start = offset_of(edits, packet->body.data);
    bool is_due = !packet->first[TD_H_CONTENT_LENGTH];
    for (size_t i = count_of(edits); i-- > 0 && list[i].offset >= body_start;) {
        length = length + list[i].text_length - list[i].removed;
        is_due = true;
    }
    if (is_due)
        td_edits_set_number(edits, TD_H_CONTENT_LENGTH, length);
}

bool td_edits_print(struct td_edits *edits, struct td_buffer *out)
{
    set_content_length(edits);
    if (edits->list.failed || edits->text.failed)
        return false;
    td_slice text = edits->packet->text;
    size_t out_start = out->length;
    size_t gap_start = 0, gap_end = 0; /* the part of the packet that went last */
    for (size_t i = 0; i < count_of(edits); i++) {
        const struct td_edit *edit = &list_of(edits)[i];
        if (edit->offset > gap_start && edit->offset < gap_end)
            continue;
        if (edit->offset >= gap_end) {
            td_buffer_add(out, (td_slice){text.data + gap_end, edit->offset - gap_end});
            gap_start = gap_end = edit->offset;
        }
        td_buffer_add(out, (td_slice){edits->text.data + edit->text_start, edit->text_length});
        if (edit->offset + edit->removed > gap_end)
            gap_end = edit->offset + edit->removed;
    }
    td_buffer_add(out, (td_slice){text.data + gap_end, text.length - gap_end});
    return !out->failed && out->length - out_start <= TD_PACKET_SIZE_LIMIT;
}

/* The line that goes, if that is all that happens and td_packet_omit can do it. */
static const struct td_header *sole_omission(const struct td_edits *edits)
{
    const struct td_packet *packet = edits->packet;
    const struct td_edit *edit = list_of(edits);
    if (count_of(edits) != 1 || edit->text_length || edits->list.failed || edits->text.failed ||
        !packet->first[TD_H_CONTENT_LENGTH])
        return NULL;
    for (const struct td_header *line = packet->headers; line < packet->headers + packet->header_count; line++)
        if (line->start == edit->offset)
            return line->end == edit->offset + edit->removed && td_packet_can_omit(packet, line) ? line : NULL;
    return NULL;
}

struct td_packet *td_edits_finish(struct td_edits *edits)
{
    const struct td_header *omitted = sole_omission(edits);
    if (omitted) {
        td_edits_free(edits);
        return td_packet_omit(edits->packet, omitted);
    }
    char space[4096];
    struct td_buffer out = TD_BUFFER_ON(space);
    struct td_packet *packet =
        td_edits_print(edits, &out) ? td_packet_derive(td_buffer_slice(&out), edits->packet) : NULL;
    td_buffer_free(&out);
    td_edits_free(edits);
    return packet;
}
