/* Workers: threads that each turn one td_loop with libuv. One controlling thread creates, starts, stops and frees
 * them. Their threads block every signal.
 *
 *     create, set things up, start, ... take things down (td_workers_run), stop, free */
#ifndef TD_EXEC_WORKER_H
#define TD_EXEC_WORKER_H

#include "base/error.h"
#include "base/loop.h"

struct td_workers;
struct uv_loop_s;

/* From 1 to TD_LOOP_LIMIT workers, not yet running. `log` may be NULL, and must outlive them. */
struct td_workers *td_workers_create(unsigned count, struct td_log *log, struct td_error *error);

struct td_loops *td_workers_loops(struct td_workers *workers);

bool td_workers_start(struct td_workers *workers, struct td_error *error);

/* Calls `job` as each worker, one after the other, and waits. Before the start and after the stop the calling thread
 * stands in for them. Any thread but a worker's. */
void td_workers_run(struct td_workers *workers, void (*job)(struct td_loop *loop, void *context), void *context);

/* The same for one worker. */
void td_workers_run_on(struct td_workers *workers, unsigned index, void (*job)(struct td_loop *loop, void *context),
                       void *context);

/* Joins the threads, then runs the tasks that are still queued until none is left. Timers no longer fire. */
void td_workers_stop(struct td_workers *workers);

/* Stops them if they run. Accepts NULL. */
void td_workers_free(struct td_workers *workers);

/* The rest is for code that does I/O on a worker's own thread. */

struct uv_loop_s *td_worker_events(struct td_loop *loop);

/* Runs a task once the turn's other work is done, just before the worker waits: the moment to write in batches. */
void td_worker_defer(struct td_loop *loop, struct td_task *task);

/* A reader tells of the datagrams that it has just read. If they come thick and fast, and there is no other work, the
 * worker lets the next ones gather (exec/gathering.h). */
void td_worker_note_datagrams(struct td_loop *loop, unsigned count);

/* Brings the loop's clock up to date after the wait. A libuv callback calls it first; only the first call counts. */
void td_worker_awake(struct td_loop *loop);

#endif
