/* Writing new messages. A CR or LF in a value becomes a space, so no value can end its line. Any thread. */
#ifndef TD_MESSAGE_COMPOSE_H
#define TD_MESSAGE_COMPOSE_H

#include "message/packet.h"

void td_compose_field(struct td_buffer *out, td_slice name, td_slice value);
void td_compose_header(struct td_buffer *out, enum td_header_id id, td_slice value);
void td_compose_number(struct td_buffer *out, enum td_header_id id, uint64_t number);

/* Copies every line of a header as it stands. */
void td_compose_copy(struct td_buffer *out, const struct td_packet *packet, enum td_header_id id);

/* Ends a message: Content-Type if given, Content-Length, the blank line and the body. */
void td_compose_body(struct td_buffer *out, td_slice content_type, td_slice body);

struct td_response_parts {
    unsigned status;
    td_slice reason; /* the usual one if absent */
    td_slice to_tag; /* added if the request's To has none */
    td_slice lines;  /* further header lines, each with its CRLF */
    td_slice content_type, body;
};

/* Appends a response with the Vias (the top one stamped, if the request came from the wire), From, To, Call-ID and CSeq
 * of the request, as far as it has them (RFC 3261 §8.2.6). */
void td_compose_response(struct td_buffer *out, const struct td_packet *request, const struct td_response_parts *parts);

/* The same as a packet, or NULL. */
struct td_packet *td_response_create(const struct td_packet *request, const struct td_response_parts *parts);

/* Turns what was composed into a packet, or NULL, and frees the buffer. */
struct td_packet *td_compose_finish(struct td_buffer *out);

#endif
