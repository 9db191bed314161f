/* Sorts a batch of datagrams into trains: those of one size for one peer, which the kernel takes through its stack as
 * one (UDP_SEGMENT), at a fraction of the cost. The datagrams of a call keep their order. Any thread. */
#ifndef TD_TRANSPORT_TRAINS_H
#define TD_TRANSPORT_TRAINS_H

#include "base/flow.h"

enum {
    TD_TRAIN_BATCH_LIMIT = 255,
    TD_TRAIN_LEAST_BATCH = 12, /* a server that is not busy sends none, so a capture there is as easy to read as ever */
    TD_TRAIN_LENGTH_LIMIT = 44, /* with the next, within the kernel's 64 KiB */
    TD_TRAIN_SIZE_LIMIT = 1452, /* a segment cannot be fragmented, so it must fit an Ethernet frame */
};

struct td_datagram {
    struct td_address destination;
    uint8_t listener;
    uint8_t next; /* the following one of its train, or 0 */
    uint16_t length;
    uint32_t call; /* td_call_mark; with 0 it passes no other, and none passes it */
};

struct td_train {
    uint8_t first, last, count;
};

/* `trains` has room for `count`. Returns how many there are, in the order in which they must leave. */
unsigned td_trains_form(struct td_datagram *datagrams, unsigned count, struct td_train *trains);

#endif
