/* A loop as its driver sees it. A thread enters its loop once, and then repeats: set the clock, hand in what the
 * sockets have, turn, and sleep until the deadline or a wake-up. The simulator enters and leaves each loop in turn. */
#ifndef TD_BASE_LOOP_DRIVER_H
#define TD_BASE_LOOP_DRIVER_H

#include "base/loop.h"

/* What one turn does at most, so that the driver comes back to its sockets. The rest is due at once. */
enum { TD_TURN_TASK_LIMIT = 4096, TD_TURN_TIMER_LIMIT = 4096 };

#define TD_NO_DEADLINE UINT64_MAX

/* The seed gives the hash key and every random number. NULL without memory, or unless 1 <= count <= TD_LOOP_LIMIT. */
struct td_loops *td_loops_create(unsigned count, const struct td_key *seed, struct td_log *log);

/* Runs every queued task, and those that they queue, on the calling thread. No other thread may be in a loop. */
void td_loops_drain(struct td_loops *loops);

/* Tasks and timers that are left never run. Accepts NULL. */
void td_loops_free(struct td_loops *loops);

/* `wake` is called, on the sender's thread, when tasks arrive in an empty mailbox. It must not post. Any thread: once
 * this returns, the former callback is not running and is never called again. NULL asks for no wake-ups. */
void td_loop_on_wake(struct td_loop *loop, void (*wake)(void *context), void *context);

/* Makes the loop, or none if NULL, the calling thread's td_loop_current, and returns the one that was. The loop that is
 * left sends its batches. */
struct td_loop *td_loop_enter(struct td_loop *loop);

/* A monotonic time that goes back is ignored. */
void td_loop_set_clock(struct td_loop *loop, uint64_t now, uint64_t wall);

/* Takes the mail, runs tasks and due timers, and sends the batches for other loops. The loop must be current. */
void td_loop_turn(struct td_loop *loop);

/* The monotonic time by which the loop needs a turn: `now` if work is waiting, TD_NO_DEADLINE if it has no timer. */
uint64_t td_loop_deadline(struct td_loop *loop);

/* Walks every running timer; for finding leaks. */
size_t td_loop_count_timers(struct td_loop *loop);

#endif
