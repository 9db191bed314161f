#include "app/errands.h"

void td_errands_init(struct td_errands *errands, struct td_loops *loops)
{
    errands->loops = loops;
    pthread_mutex_init(&errands->mutex, NULL);
    pthread_cond_init(&errands->changed, NULL);
}

void td_errands_free(struct td_errands *errands)
{
    pthread_cond_destroy(&errands->changed);
    pthread_mutex_destroy(&errands->mutex);
}

static void run(struct td_task *task)
{
    struct td_errand *errand = TD_OWNER(task, struct td_errand, task);
    errand->errands->job(errand->loop, errand->errands->job_context);
    td_errands_finish(errand->errands);
}

void td_errands_send(struct td_errands *errands, unsigned count, td_errand_job *job, void *context)
{
    errands->job = job;
    errands->job_context = context;
    for (unsigned i = 0; i < count; i++) {
        errands->errand[i] = (struct td_errand){.task.run = run, .errands = errands, .loop = errands->loops->loop[i]};
        td_errands_prolong(errands);
        td_loop_post(errands->loops->loop[i], &errands->errand[i].task);
    }
}

bool td_errands_are_over(struct td_errands *errands)
{
    pthread_mutex_lock(&errands->mutex);
    bool are_over = errands->unfinished == 0;
    pthread_mutex_unlock(&errands->mutex);
    return are_over;
}

void td_errands_begin_turn(struct td_errands *errands)
{
    pthread_mutex_lock(&errands->mutex);
    errands->is_due = false;
    pthread_mutex_unlock(&errands->mutex);
}

void td_errands_wait(struct td_errands *errands)
{
    pthread_mutex_lock(&errands->mutex);
    while (!errands->is_due) {
        if (errands->turn_loops) {
            pthread_mutex_unlock(&errands->mutex);
            errands->turn_loops(errands->turn_context);
            pthread_mutex_lock(&errands->mutex);
        } else {
            pthread_cond_wait(&errands->changed, &errands->mutex);
        }
    }
    pthread_mutex_unlock(&errands->mutex);
}

void td_errands_run(struct td_errands *errands, unsigned count, td_errand_job *job, void *context)
{
    td_errands_send(errands, count, job, context);
    for (td_errands_begin_turn(errands); !td_errands_are_over(errands); td_errands_begin_turn(errands))
        td_errands_wait(errands);
    td_errands_ask_for_turn(errands); /* for whatever else was due */
}

void td_errands_on_wake(struct td_errands *errands, void (*wake)(void *context), void *context)
{
    pthread_mutex_lock(&errands->mutex);
    errands->wake = wake;
    errands->wake_context = context;
    if (wake && errands->is_due)
        wake(context);
    pthread_mutex_unlock(&errands->mutex);
}

void td_errands_prolong(struct td_errands *errands)
{
    pthread_mutex_lock(&errands->mutex);
    errands->unfinished++;
    pthread_mutex_unlock(&errands->mutex);
}

/* With the mutex held, so that a callback that has been taken back is never running. */
static void make_due(struct td_errands *errands)
{
    errands->is_due = true;
    pthread_cond_signal(&errands->changed);
    if (errands->wake)
        errands->wake(errands->wake_context);
}

void td_errands_finish(struct td_errands *errands)
{
    pthread_mutex_lock(&errands->mutex);
    if (--errands->unfinished == 0)
        make_due(errands);
    pthread_mutex_unlock(&errands->mutex);
}

void td_errands_ask_for_turn(struct td_errands *errands)
{
    pthread_mutex_lock(&errands->mutex);
    make_due(errands);
    pthread_mutex_unlock(&errands->mutex);
}
