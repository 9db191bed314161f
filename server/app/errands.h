/* How the registry's thread has work done on the workers, and learns that it is over. */
#ifndef TD_APP_ERRANDS_H
#define TD_APP_ERRANDS_H

#include "base/loop.h"

#include <pthread.h>

typedef void td_errand_job(struct td_loop *loop, void *context);

struct td_errand {
    struct td_task task;
    struct td_errands *errands;
    struct td_loop *loop;
};

struct td_errands {
    struct td_loops *loops;
    void (*turn_loops)(void *context); /* see td_node_options */
    void *turn_context;

    td_errand_job *job;
    void *job_context;
    struct td_errand errand[TD_LOOP_LIMIT];

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t changed;
    unsigned unfinished;
    bool is_due; /* the registry has something to do */
    void (*wake)(void *context);
    void *wake_context;
};

/* The rest of the struct must be zeroed, or set as above. */
void td_errands_init(struct td_errands *errands, struct td_loops *loops);
void td_errands_free(struct td_errands *errands);

/* Has the job run on each of the first `count` workers. The errands before must be over. */
void td_errands_send(struct td_errands *errands, unsigned count, td_errand_job *job, void *context);
bool td_errands_are_over(struct td_errands *errands);

/* Sends an errand and waits until it is over, also in the middle of a turn. */
void td_errands_run(struct td_errands *errands, unsigned count, td_errand_job *job, void *context);

/* Forgets that a turn was due; call it as the turn begins. */
void td_errands_begin_turn(struct td_errands *errands);

/* Returns when a turn is due. */
void td_errands_wait(struct td_errands *errands);

void td_errands_on_wake(struct td_errands *errands, void (*wake)(void *context), void *context);

/* These are for any thread. A job that goes on after it has returned says so, and finishes later. */
void td_errands_prolong(struct td_errands *errands);
void td_errands_finish(struct td_errands *errands);
void td_errands_ask_for_turn(struct td_errands *errands);

#endif
