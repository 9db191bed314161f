/* What a phone remembers of the messages that it has sent and received; for the phone's own files. */
#ifndef TD_KIT_PHONE_LOG_H
#define TD_KIT_PHONE_LOG_H

#include "kit/phone.h"

struct passage {
    struct td_link link;
    const struct td_packet *packet;
    uint64_t time;
    const struct td_flow *to; /* of a departure; NULL for the server */
    bool is_failure_ack;
};

/* Sends what was composed and frees the buffer. */
const struct td_packet *phone_transmit(struct phone *phone, struct td_buffer *text, const struct td_flow *to,
                                       bool hold);

/* NULL if the phone did not send it. */
const struct passage *phone_departure(const struct phone *phone, const struct td_packet *packet);

/* A request with these further lines, which is sent `to` there. */
const struct td_packet *phone_request_via(struct phone *phone, struct message_options options, const char *routes,
                                          const struct td_flow *to);

void phone_receive(void *context, td_slice bytes, const struct td_flow *from);

#endif
