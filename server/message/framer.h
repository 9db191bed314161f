/* Cuts a stream into messages and keep-alives (RFC 3261 §18.3, RFC 5626 §3.5.1). A framer holds memory only while a
 * message is incomplete, and a message that lies within one read is not copied. One thread at a time.
 *
 *     for (struct td_frame frame; td_framer_next(&connection->framer, &input, &frame);)
 *         use(frame); */
#ifndef TD_MESSAGE_FRAMER_H
#define TD_MESSAGE_FRAMER_H

#include "base/slice.h"

/* A zeroed framer stands at the start of a stream. */
struct td_framer {
    char *held; /* the beginning of a message, from earlier reads */
    uint32_t length, capacity;
    uint32_t total;    /* the size of the held message; 0 until its head is complete */
    uint8_t line_ends; /* seen since the last message or ping */
    bool expects_pong;
    bool is_spent;  /* `held` was handed out, and goes at the next call */
    bool is_broken; /* all further input is ignored */
};

enum td_frame_kind {
    TD_FRAME_MESSAGE,
    TD_FRAME_PING, /* answer it with one CRLF */
    TD_FRAME_PONG,

    /* The stream cannot be followed any further and must be closed: Content-Length is missing, repeated or no number,
     * the message is past TD_PACKET_SIZE_LIMIT, or memory ran out. Unless `bytes` is empty, deliver it first like any
     * message: on a TCP or TLS flow td_packet_parse gives it the fault, 400 or 513, to answer with. */
    TD_FRAME_BROKEN,
};

struct td_frame {
    enum td_frame_kind kind;
    td_slice bytes; /* valid until the next call, and no longer than the input */
};

/* Takes the next frame off `input`. False once all input is used; call until then, so that memory is given back. */
bool td_framer_next(struct td_framer *framer, td_slice *input, struct td_frame *frame);

/* Says that we have sent a ping: the next CRLF between messages is its pong, and not half of a ping. */
static inline void td_framer_expect_pong(struct td_framer *framer)
{
    framer->expects_pong = true;
}

/* True while a message has begun and not ended. */
static inline bool td_framer_is_waiting(const struct td_framer *framer)
{
    return framer->held && !framer->is_spent;
}

void td_framer_free(struct td_framer *framer);

#endif
