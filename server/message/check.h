/* What a message from the wire must be before any other layer acts on it (RFC 3261 §16.3, RFC 4475). For packet.c. */
#ifndef TD_MESSAGE_CHECK_H
#define TD_MESSAGE_CHECK_H

#include "message/packet.h"

/* Notes a fault, unless there is one already. The reason is fit for a status line. */
static inline void td_packet_blame(struct td_packet *packet, uint16_t status, const char *reason)
{
    if (packet->fault)
        return;
    packet->fault = status;
    packet->fault_reason = reason;
}

/* Looks for the faults that indexing does not come across by itself. */
void td_packet_check(struct td_packet *packet);

/* Indexes a message that was made here, from `original` if that is not NULL. */
struct td_packet *td_packet_derive(td_slice bytes, const struct td_packet *original);

/* True if the packet says nothing that rests on this line, but for its index. */
bool td_packet_can_omit(const struct td_packet *packet, const struct td_header *line);

/* Then this gives it without the line, and reads nothing again. NULL without memory. */
struct td_packet *td_packet_omit(const struct td_packet *original, const struct td_header *line);

#endif
