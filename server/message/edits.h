/* A changed message is a packet plus a list of edits, which printing merges. The list lives on the caller's stack and
 * copies the text that it is given. A failure sticks, and shows when the list is printed or applied.
 * A CR or LF in a value becomes a space, so no value can end its line. */
#ifndef TD_MESSAGE_EDITS_H
#define TD_MESSAGE_EDITS_H

#include "message/packet.h"

struct td_edit {
    uint32_t offset, removed;         /* in the packet's text */
    uint32_t text_start, text_length; /* in the list's */
    uint8_t id;                       /* enum td_header_id of a line that was pushed or set */
};

struct td_edits {
    const struct td_packet *packet;
    struct td_buffer list; /* of struct td_edit */
    struct td_buffer text;
    struct td_edit list_space[16];
    char text_space[512];
};

void td_edits_init(struct td_edits *edits, const struct td_packet *packet);
void td_edits_free(struct td_edits *edits);

/* Replaces a part of the packet's own text; an empty part inserts. Parts must not overlap, except that an edit
 * inside a part that goes is dropped, and that the later of two edits of the same part wins. */
void td_edits_replace(struct td_edits *edits, td_slice part, td_slice text);

/* Add a line above the others of its kind (a later call's line stands above an earlier one's), or below all lines. */
void td_edits_push(struct td_edits *edits, enum td_header_id id, td_slice value);
void td_edits_append(struct td_edits *edits, td_slice name, td_slice value);

/* Adds whole lines, each with its CRLF, below all others. */
void td_edits_append_lines(struct td_edits *edits, td_slice lines);

/* Makes this the header's only line. */
void td_edits_set(struct td_edits *edits, enum td_header_id id, td_slice value);
void td_edits_set_number(struct td_edits *edits, enum td_header_id id, uint64_t number);

void td_edits_remove_line(struct td_edits *edits, const struct td_header *header);
void td_edits_remove(struct td_edits *edits, enum td_header_id id);

/* Removes the first `count` elements of a list header, whatever lines they stand in. */
void td_edits_pop(struct td_edits *edits, enum td_header_id id, unsigned count);

/* Replaces the body, and its Content-Type and Content-Length. */
void td_edits_set_body(struct td_edits *edits, td_slice content_type, td_slice body);

/* Writes `received` and `rport` into the top Via of a request from the wire (RFC 3261 §18.2.1, RFC 3581). */
void td_edits_stamp_via(struct td_edits *edits);

/* Appends the edited message, always with a Content-Length. False without memory, or past the size limit. */
bool td_edits_print(struct td_edits *edits, struct td_buffer *out);

/* The edited message as a packet of its own, with the same flow, or NULL. Frees the list. */
struct td_packet *td_edits_finish(struct td_edits *edits);

#endif
