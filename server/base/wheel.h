/* A hierarchical timer wheel with a resolution of a millisecond. Starting and stopping a timer take constant time.
 * Timers that are due in the same millisecond fire in the order in which they were started. One thread at a time. */
#ifndef TD_BASE_WHEEL_H
#define TD_BASE_WHEEL_H

#include "base/loop.h"

enum { TD_WHEEL_BITS = 6, TD_WHEEL_SLOTS = 1 << TD_WHEEL_BITS, TD_WHEEL_LEVELS = 11 };

struct td_wheel {
    uint64_t time;                      /* no timer is due before it */
    struct td_link *cascading;          /* a slot whose timers are on their way to lower levels, or NULL */
    uint64_t occupied[TD_WHEEL_LEVELS]; /* a bit per slot; a stopped timer leaves its bit behind */
    struct td_link slots[TD_WHEEL_LEVELS][TD_WHEEL_SLOTS];
};

void td_wheel_init(struct td_wheel *wheel);

/* The timer is stopped and has its `due` and `fire`. */
void td_wheel_add(struct td_wheel *wheel, struct td_timer *timer);

/* Fires what is due by `now`, and returns early after firing or moving `budget` timers. */
void td_wheel_run(struct td_wheel *wheel, uint64_t now, unsigned budget);

/* When td_wheel_run next has work, which is no later than the first timer; UINT64_MAX without timers. */
uint64_t td_wheel_deadline(struct td_wheel *wheel);

/* Walks every timer. */
size_t td_wheel_count(const struct td_wheel *wheel);

#endif
