/* A trip is one step of an activity, run on another thread than the worker that the activity belongs to: its home.
 * What only that worker may do, the step has it do, and waits. So a step sees the same on any thread. */
#ifndef TD_EXEC_TRIP_H
#define TD_EXEC_TRIP_H

#include "base/error.h"
#include "base/loop.h"

/* It lives inside its activity, which may go on it again once it is back. */
struct td_trip {
    struct td_link link; /* wherever it waits */
    struct td_loop *home;
    struct td_queue *queue;
    struct td_pace *pace;     /* that learns how long the step takes; or NULL */
    struct td_leases *leases; /* if the step needs one of them; or NULL */
    struct td_lease *lease;   /* the one that it got first, and stays with */
    bool has_lease;
    uint64_t queued_at; /* milliseconds, if it is new work */

    /* On the other thread. With `failure`, its lease could not be made. */
    void (*step)(struct td_trip *trip, const struct td_error *failure);
    struct td_task back; /* posted home after that */
};

/* Milliseconds: monotonic, and since 1970. */
struct td_moment {
    uint64_t now, wall;
};

/* Runs the step on the calling thread. */
void td_trip_run(struct td_trip *trip, const struct td_error *failure);

/* True inside a step that is on a trip. Any thread. */
bool td_is_on_trip(void);

/* Calls the function on the running step's own worker. On a trip it waits for that. */
void td_at_home(void (*function)(void *context), void *context);

/* The time as the running step sees it: when its trip began, or else its loop's. A sleeping worker's clock is old. */
struct td_moment td_step_time(const struct td_loop *home);

/* The system's monotonic clock. Any thread. */
uint64_t td_nanoseconds(void);

#endif
