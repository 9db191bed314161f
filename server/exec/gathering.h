/* When a worker should let datagrams gather. Waking up, and each system call, cost the same for one as for thirty, so
 * a worker that gets a steady stream leaves some time between its reads, as a network card does between interrupts.
 * One that gets few reads each at once. A zeroed gathering is an idle worker's. */
#ifndef TD_EXEC_GATHERING_H
#define TD_EXEC_GATHERING_H

#include <stdbool.h>
#include <stdint.h>

enum {
    TD_GATHERING_RATE = 20,     /* datagrams a millisecond, above which it begins */
    TD_GATHERING_TIME = 150000, /* nanoseconds from the start of one turn to that of the next */
};

struct td_gathering {
    uint64_t time;  /* of the last note */
    unsigned level; /* a leaky bucket: the datagrams beyond the rate */
};

/* Notes datagrams that were read at `now`, in milliseconds. True if the next should gather. */
bool td_gathering_note(struct td_gathering *gathering, unsigned count, uint64_t now);

#endif
