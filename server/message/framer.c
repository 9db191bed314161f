#include "message/framer.h"

#include "message/lines.h"
#include "message/packet.h"

#include <stdlib.h>

/* One byte past the limit is how td_packet_parse knows that a head was too large. */
enum { HELD_LIMIT = TD_PACKET_SIZE_LIMIT + 1, FIRST_CAPACITY = 1024 };

static td_slice take(td_slice *input, size_t length)
{
    td_slice taken = {input->data, length < input->length ? length : input->length};
    *input = (td_slice){input->data + taken.length, input->length - taken.length};
    return taken;
}

static td_slice held_bytes(const struct td_framer *framer)
{
    return (td_slice){framer->held, framer->length};
}

static void drop_held(struct td_framer *framer)
{
    free(framer->held);
    framer->held = NULL;
    framer->length = framer->capacity = framer->total = 0;
    framer->is_spent = false;
}

void td_framer_free(struct td_framer *framer)
{
    free(framer->held);
    *framer = (struct td_framer){0};
}

/* Memory follows the bytes that have come, and not what Content-Length announces. */
static bool hold(struct td_framer *framer, td_slice bytes)
{
    size_t needed = framer->length + bytes.length;
    if (!framer->held || needed > framer->capacity) {
        size_t capacity = needed < FIRST_CAPACITY / 2 ? FIRST_CAPACITY : needed * 2;
        if (capacity > HELD_LIMIT)
            capacity = HELD_LIMIT;
        char *held = realloc(framer->held, capacity);
        if (!held)
            return false;
        framer->held = held;
        framer->capacity = (uint32_t)capacity;
    }
    memcpy(framer->held + framer->length, bytes.data, bytes.length);
    framer->length = (uint32_t)needed;
    return true;
}

static bool give(struct td_framer *framer, enum td_frame_kind kind, td_slice bytes, struct td_frame *frame)
{
    framer->is_spent = framer->held != NULL;
    framer->is_broken = kind == TD_FRAME_BROKEN;
    *frame = (struct td_frame){kind, bytes};
    return true;
}

/* Uses up the line ends between messages, as far as the first that completes a keep-alive. */
static bool next_keep_alive(struct td_framer *framer, td_slice *input, struct td_frame *frame)
{
    while (input->length > 0 && (input->data[0] == '\r' || input->data[0] == '\n')) {
        if (take(input, 1).data[0] == '\r')
            continue;
        if (framer->expects_pong) {
            framer->expects_pong = false;
            return give(framer, TD_FRAME_PONG, (td_slice){0}, frame);
        }
        if (++framer->line_ends == 2) {
            framer->line_ends = 0;
            return give(framer, TD_FRAME_PING, (td_slice){0}, frame);
        }
    }
    if (input->length > 0)
        framer->line_ends = 0;
    return false;
}

/* The byte that stands `back` places before `at`, which lies in `bytes`; those go on from what is held. */
static char byte_before(const struct td_framer *framer, td_slice bytes, const char *at, size_t back)
{
    size_t offset = (size_t)(at - bytes.data);
    if (offset >= back)
        return bytes.data[offset - back];
    return (char)(framer->length + offset >= back ? framer->held[framer->length + offset - back] : '\0');
}

/* How many of the new bytes it takes to complete the head; 0 if they do not. What is held is never searched again. */
static size_t find_head_end(const struct td_framer *framer, td_slice bytes)
{
    const char *end = bytes.data + bytes.length;
    for (const char *at = bytes.data; (at = memchr(at, '\n', (size_t)(end - at))); at++) {
        char previous = byte_before(framer, bytes, at, 1);
        if (previous == '\n' || (previous == '\r' && byte_before(framer, bytes, at, 2) == '\n'))
            return (size_t)(at + 1 - bytes.data);
    }
    return 0;
}

/* False for most lines but Content-Length and its compact form, and for every fold. */
static bool may_tell_length(const char *line, const char *end)
{
    const size_t word_start = strlen("Content-");
    return td_lower(*line) == 'l' ||
           (td_lower(*line) == 'c' && (size_t)(end - line) > word_start && td_lower(line[word_start]) == 'l');
}

/* The size of the message that has this head; 0 if it cannot be told, or is past the limit. */
static size_t measure(td_slice head)
{
    const char *end = head.data + head.length;
    td_slice value = {0};
    struct td_line line;
    for (const char *at = td_line_end(head.data, end); at < end; at = td_line_end(at, end)) {
        if (!may_tell_length(at, end) || !td_line_read(at, end, &line) ||
            td_header_id_parse(line.name) != TD_H_CONTENT_LENGTH)
            continue;
        if (value.data)
            return 0;
        value = line.value;
    }
    uint64_t length;
    if (head.length > TD_PACKET_SIZE_LIMIT || !td_slice_to_number(value, TD_PACKET_SIZE_LIMIT - head.length, &length))
        return 0;
    return head.length + length;
}

static bool continue_body(struct td_framer *framer, td_slice *input, struct td_frame *frame)
{
    if (!hold(framer, take(input, framer->total - framer->length)))
        return give(framer, TD_FRAME_BROKEN, (td_slice){0}, frame);
    return framer->length == framer->total && give(framer, TD_FRAME_MESSAGE, held_bytes(framer), frame);
}

static bool continue_head(struct td_framer *framer, td_slice *input, struct td_frame *frame)
{
    td_slice unread = *input, window = take(&unread, HELD_LIMIT - framer->length);
    size_t head_end = find_head_end(framer, window);
    if (head_end && !framer->held) {
        size_t total = measure((td_slice){input->data, head_end});
        if (total == 0)
            return give(framer, TD_FRAME_BROKEN, take(input, head_end), frame);
        if (total <= input->length)
            return give(framer, TD_FRAME_MESSAGE, take(input, total), frame);
        framer->total = (uint32_t)total;
        return continue_body(framer, input, frame);
    }
    if (!hold(framer, take(input, head_end ? head_end : window.length)))
        return give(framer, TD_FRAME_BROKEN, (td_slice){0}, frame);
    if (!head_end)
        return framer->length == HELD_LIMIT && give(framer, TD_FRAME_BROKEN, held_bytes(framer), frame);
    framer->total = (uint32_t)measure(held_bytes(framer));
    if (framer->total == 0)
        return give(framer, TD_FRAME_BROKEN, held_bytes(framer), frame);
    return continue_body(framer, input, frame);
}

bool td_framer_next(struct td_framer *framer, td_slice *input, struct td_frame *frame)
{
    if (framer->is_spent)
        drop_held(framer);
    if (framer->is_broken)
        input->length = 0;
    if (!framer->held && next_keep_alive(framer, input, frame))
        return true;
    if (input->length == 0)
        return false;
    return framer->total ? continue_body(framer, input, frame) : continue_head(framer, input, frame);
}
