/* STUN keep-alives on a SIP port (RFC 5626 §8, RFC 5389). Any thread. */
#ifndef TD_TRANSPORT_STUN_H
#define TD_TRANSPORT_STUN_H

#include "base/flow.h"

enum { TD_STUN_ANSWER_SIZE = 44 };

/* A STUN message of the Binding method begins with 0 or 1, and no SIP message does. */
static inline bool td_stun_is_message(td_slice datagram)
{
    return datagram.length && (unsigned char)datagram.data[0] <= 1;
}

/* Appends the answer to a Binding request, which tells the sender its address. False for anything else. */
bool td_stun_answer(td_slice request, const struct td_address *sender, struct td_buffer *out);

#endif
