/* The execution models: on which threads the steps of apps run. A node has one executor. Any thread may call, unless a
 * comment says otherwise. */
#ifndef TD_EXEC_EXECUTOR_H
#define TD_EXEC_EXECUTOR_H

#include "base/error.h"
#include "base/loop.h"

struct td_executor;

/* The names of the models, the default first. The list ends with NULL. */
const char *const *td_execution_models(void);

/* Swaps the model, for the activities that start from now on. It does not block. An unknown name is an error that
 * names the nearest. */
bool td_executor_set_model(struct td_executor *executor, td_slice name, struct td_error *error);
const char *td_executor_model(const struct td_executor *executor);

/* Steps that run on a worker are not counted. */
struct td_execution_counts {
    size_t threads, busy_threads;
    size_t queued;    /* steps that wait for a thread */
    uint64_t steps;   /* that have been given to a thread, since the start */
    uint64_t refused; /* activities that failed because a queue was full, since the start */
};

void td_executor_count(struct td_executor *executor, struct td_execution_counts *counts);

#endif
