#include "exec/job.h"

static void run(struct td_task *task)
{
    struct td_job *job = TD_OWNER(task, struct td_job, task);
    job->step(job);
}

void td_job_schedule(struct td_job *job)
{
    job->task.run = run;
    td_loop_post(job->loop, &job->task);
}

static void arrive(struct td_job *job)
{
    if (atomic_fetch_sub_explicit(&job->missing, 1, memory_order_acq_rel) == 1)
        td_job_schedule(job);
}

void td_job_park(struct td_job *job)
{
    arrive(job);
}

void td_job_resume(struct td_job *job)
{
    arrive(job);
}
