/* What `auto` has learnt about one handler. Any thread may call; of two notes at once one may be lost, which does no
 * harm. A zeroed pace is a quick handler's. */
#ifndef TD_EXEC_PACE_H
#define TD_EXEC_PACE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum { TD_SLOW_STEP = 200 }; /* microseconds; a handler whose steps take longer on average is slow */

struct td_pace {
    atomic_uchar debt;   /* a leaky bucket: what recent steps took beyond TD_SLOW_STEP each, in that unit */
    atomic_uchar blocks; /* rises with each step that slept in the kernel, and falls with each that did not */
    atomic_bool is_slow;
};

void td_pace_note(struct td_pace *pace, uint64_t nanoseconds);
void td_pace_note_blocking(struct td_pace *pace, bool has_blocked);

bool td_pace_is_slow(const struct td_pace *pace);

/* True if it mostly waits in the kernel, and so gains from more threads than there are processors. */
bool td_pace_is_blocking(const struct td_pace *pace);

#endif
