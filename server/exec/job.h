/* A job is work that runs in steps, one at a time, and is parked between them. Each begins on the loop that the
 * job belongs to. */
#ifndef TD_EXEC_JOB_H
#define TD_EXEC_JOB_H

#include "base/loop.h"

#include <stdatomic.h>

struct td_job {
    struct td_task task;
    struct td_loop *loop;
    void (*step)(struct td_job *job);
    atomic_uint missing; /* of the park and the resume, which may come in either order */
};

/* Queues the next step, which never runs inside this call. */
void td_job_schedule(struct td_job *job);

/* Comes before anything that could resume the job. It costs nothing if the job is not parked after all. */
static inline void td_job_expect(struct td_job *job)
{
    atomic_store_explicit(&job->missing, 2, memory_order_relaxed);
}

/* The last thing that a step does with the job. The next step follows once td_job_resume has been called too. */
void td_job_park(struct td_job *job);

/* Any thread. */
void td_job_resume(struct td_job *job);

#endif
