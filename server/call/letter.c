#include "call/letter.h"

#include "message/compose.h"

#include <stddef.h>
#include <stdlib.h>

static const size_t slices[] = {
    offsetof(struct td_letter, method),         offsetof(struct td_letter, reason),
    offsetof(struct td_letter, lines),          offsetof(struct td_letter, content_type),
    offsetof(struct td_letter, body),           offsetof(struct td_letter, contact_user),
    offsetof(struct td_letter, contact_params), offsetof(struct td_letter, from),
};

static td_slice *slice_at(struct td_letter *letter, size_t index)
{
    return (td_slice *)(void *)((char *)letter + slices[index]);
}

struct td_letter *td_letter_copy(const struct td_letter *letter)
{
    struct td_letter original = *letter;
    size_t size = sizeof original;
    for (size_t i = 0; i < TD_COUNT(slices); i++)
        size += slice_at(&original, i)->length;
    struct td_letter *copy = malloc(size);
    if (!copy)
        return NULL;
    *copy = original;
    char *space = (char *)(copy + 1);
    for (size_t i = 0; i < TD_COUNT(slices); i++) {
        td_slice *slice = slice_at(copy, i);
        if (slice->data)
            slice->data = memcpy(space, slice->data, slice->length);
        space += slice->length;
    }
    return copy;
}

bool td_contact_is_free(enum td_method method, unsigned status)
{
    return method == TD_REGISTER || status / 100 == 3 || status == 485 || (method == TD_OPTIONS && status == 200);
}

static bool is_the_sessions(const struct td_packet *packet, enum td_header_id id)
{
    switch (id) {
    case TD_H_CALL_ID:
    case TD_H_CONTENT_LENGTH:
    case TD_H_CONTENT_TYPE:
    case TD_H_CSEQ:
    case TD_H_FROM:
    case TD_H_MAX_FORWARDS:
    case TD_H_RACK:
    case TD_H_RECORD_ROUTE:
    case TD_H_ROUTE:
    case TD_H_RSEQ:
    case TD_H_TO:
    case TD_H_VIA:
        return true;
    case TD_H_CONTACT:
        return !td_contact_is_free(packet->method, packet->status);
    default:
        return false;
    }
}

/* Each leg has its own session timer and path, and a signature does not survive new identifiers. */
static bool is_the_legs(const struct td_packet *packet, const struct td_header *header)
{
    return header->id == TD_H_SESSION_EXPIRES || header->id == TD_H_MIN_SE || header->id == TD_H_PATH ||
           header->id == TD_H_IDENTITY || header->id == TD_H_IDENTITY_INFO ||
           (header->id == TD_H_OTHER && td_slice_equal_fold(td_header_name(packet, header), TD_S("Target-Dialog")));
}

static void relay_option_tags(const struct td_packet *packet, enum td_header_id id, struct td_buffer *lines)
{
    bool has_any = false;
    for (struct td_values tags = td_packet_values(packet, id); td_values_next(&tags);) {
        bool is_the_legs_own =
            td_slice_equal_fold(tags.value, TD_S("timer")) || td_slice_equal_fold(tags.value, TD_S("outbound")) ||
            td_slice_equal_fold(tags.value, TD_S("tdialog")) ||
            (packet->status && id == TD_H_REQUIRE && td_slice_equal_fold(tags.value, TD_S("100rel")));
        if (is_the_legs_own || !td_is_token(tags.value))
            continue;
        td_buffer_add(lines, has_any ? TD_S(", ") : td_header_id_name(id));
        td_buffer_add(lines, has_any ? TD_S("") : TD_S(": "));
        td_buffer_add(lines, tags.value);
        has_any = true;
    }
    td_buffer_add(lines, has_any ? TD_S("\r\n") : TD_S(""));
}

static struct td_letter letter_of(const struct td_packet *packet, bool is_relayed, struct td_buffer *lines)
{
    for (unsigned i = 0; i < packet->header_count; i++) {
        const struct td_header *header = &packet->headers[i];
        bool has_option_tags = header->id == TD_H_REQUIRE || header->id == TD_H_SUPPORTED;
        if (is_the_sessions(packet, header->id) || (is_relayed && (has_option_tags || is_the_legs(packet, header))))
            continue;
        td_compose_field(lines, td_header_name(packet, header), td_header_value(packet, header));
    }
    if (is_relayed) {
        relay_option_tags(packet, TD_H_REQUIRE, lines);
        relay_option_tags(packet, TD_H_SUPPORTED, lines);
    }
    return (struct td_letter){.status = packet->status,
                              .method = packet->method_name,
                              .reason = packet->reason,
                              .lines = td_buffer_slice(lines),
                              .content_type = td_packet_value(packet, TD_H_CONTENT_TYPE),
                              .body = packet->body};
}

struct td_letter td_letter_of_draft(const struct td_packet *draft, struct td_buffer *lines)
{
    return letter_of(draft, false, lines);
}

struct td_letter td_letter_of_relayed(const struct td_packet *packet, struct td_buffer *lines)
{
    struct td_letter letter = letter_of(packet, true, lines);
    letter.is_relayed = true;
    letter.is_reliable = packet->status / 100 == 1 && packet->first[TD_H_RSEQ];
    letter.hops = packet->max_forwards > 0 ? (unsigned)packet->max_forwards : 0;
    return letter;
}

/* Takes the next line, with its end, off the text. */
static td_slice next_line(td_slice *rest, enum td_header_id *id, td_slice *value)
{
    const char *start = rest->data;
    td_slice line = td_slice_cut(rest, '\n');
    td_slice whole = {start, line.length + (rest->data ? 1 : 0)};
    *id = td_header_id_parse(td_slice_trim(td_slice_cut(&line, ':')));
    *value = td_slice_trim(line);
    return whole;
}

td_slice td_letter_value(const struct td_letter *letter, enum td_header_id id)
{
    for (td_slice rest = letter->lines, value; rest.length;) {
        enum td_header_id found;
        next_line(&rest, &found, &value);
        if (found == id)
            return value;
    }
    return (td_slice){0};
}

void td_letter_print_except(const struct td_letter *letter, enum td_header_id id, struct td_buffer *out)
{
    for (td_slice rest = letter->lines, value; rest.length;) {
        enum td_header_id found;
        td_slice line = next_line(&rest, &found, &value);
        if (found != id)
            td_buffer_add(out, line);
    }
}
