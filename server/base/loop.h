/* A worker as the core sees it: a clock, timers, random numbers and a queue of tasks. A driver turns it: a thread
 * with libuv (exec/worker.h) or the simulator. Only the loop's own thread may call, unless a comment says otherwise. */
#ifndef TD_BASE_LOOP_H
#define TD_BASE_LOOP_H

#include "base/hash.h"
#include "base/list.h"
#include "base/log.h"

enum { TD_LOOP_LIMIT = 64 };

/* Work for a loop. It lives inside whatever it works on, so queueing it cannot fail. */
struct td_task {
    struct td_task *next;
    void (*run)(struct td_task *task);
};

/* A zeroed timer is stopped. */
struct td_timer {
    struct td_link link;
    uint64_t due;
    void (*fire)(struct td_timer *timer);
};

/* All the loops of a process. Constant once they run. */
struct td_loops {
    unsigned count;
    struct td_loop *loop[TD_LOOP_LIMIT];
    struct td_key hash_key; /* for every table that is keyed by network input */
    struct td_log *log;
    uint64_t (*read_clock)(void); /* like `now`, but it runs during a turn; NULL where no time passes then */
};

struct td_loop {
    struct td_loops *all;
    unsigned index;
    _Atomic uint64_t now;  /* milliseconds, monotonic; fixed during a turn. Any thread may read this and the next */
    _Atomic uint64_t wall; /* the same moment in milliseconds since 1970 */
    bool has_unread_input; /* set by a reader that stops with more in its socket; for exec/lobby.h */
    void *driver;          /* for whoever turns it */
};

/* The loop that the calling thread is turning, or NULL. Any thread. */
struct td_loop *td_loop_current(void);

/* Queues a task; it never runs inside this call. Tasks from one sender run in order. On the loop's own thread the task
 * runs before the loop sleeps; between loops tasks travel in batches. Any thread. */
void td_loop_post(struct td_loop *loop, struct td_task *task);

/* For long work on the loop's own thread: the task runs after the driver has been back to its sockets. */
void td_loop_post_for_next_turn(struct td_loop *loop, struct td_task *task);

/* Runs the task now on the loop's own thread, and posts it from any other. */
void td_loop_call(struct td_loop *loop, struct td_task *task);

/* Unpredictable on a real worker; from the seed on the simulator. Any thread. */
uint64_t td_loop_random(struct td_loop *loop);

/* Starts or restarts a timer. */
void td_timer_start(struct td_loop *loop, struct td_timer *timer, uint64_t milliseconds,
                    void (*fire)(struct td_timer *));

static inline void td_timer_stop(struct td_timer *timer)
{
    td_list_remove(&timer->link);
}

static inline bool td_timer_is_running(const struct td_timer *timer)
{
    return timer->link.next != NULL;
}

/* The loop that owns whatever has this hash. It uses the high bits, which tables do not. Any thread. */
static inline struct td_loop *td_loops_owner(const struct td_loops *loops, uint64_t hash)
{
    return loops->loop[((hash >> 32) * loops->count) >> 32];
}

#endif
