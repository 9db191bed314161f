/* A letter is what an app, or the other leg of a bridge, has to say in a message: everything but the headers that tie
 * it to a dialog or a transaction, which its session adds. Any thread. */
#ifndef TD_CALL_LETTER_H
#define TD_CALL_LETTER_H

#include "message/packet.h"

struct td_letter {
    unsigned status; /* 0 in a request */
    td_slice method; /* of a request */
    td_slice reason; /* of a response; the usual one if absent */
    td_slice lines;  /* header lines, each with its CRLF */
    td_slice content_type, body;
    td_slice contact_user, contact_params; /* as they are written */
    td_slice from;                         /* a new address for the sender (RFC 4916), or absent */
    bool is_reliable;                      /* a provisional response that wants a PRACK */
    bool is_relayed;                       /* it comes from the other leg of a bridge */
    unsigned hops;                         /* Max-Forwards + 1 of a relayed request; else 0 */
};

/* One allocation, for free(); NULL without memory. */
struct td_letter *td_letter_copy(const struct td_letter *letter);

/* The letter in an app's own message. Its lines are appended to `lines`, and live there. */
struct td_letter td_letter_of_draft(const struct td_packet *draft, struct td_buffer *lines);

/* The same for a message that crosses a bridge: without what concerns only the leg that it came on. */
struct td_letter td_letter_of_relayed(const struct td_packet *packet, struct td_buffer *lines);

/* The value of a header among the letter's lines; absent if it has none. */
td_slice td_letter_value(const struct td_letter *letter, enum td_header_id id);

/* Appends the letter's lines, but for those of one header. */
void td_letter_print_except(const struct td_letter *letter, enum td_header_id id, struct td_buffer *out);

/* True where Contact is the app's to write, not the container's. `status` is 0 for a request. */
bool td_contact_is_free(enum td_method method, unsigned status);

#endif
