/* The execution models: on which threads the steps of apps run. A node has one executor. Any thread may call, unless a
 * comment says otherwise. */
#ifndef TD_EXEC_EXECUTOR_H
#define TD_EXEC_EXECUTOR_H

#include "base/error.h"
#include "base/loop.h"

struct td_executor;
struct td_pace;
struct td_queue;
struct td_trip;

struct td_executor_options {
    unsigned worker_count;
    bool is_simulated;       /* it never starts a thread: under every model, steps run on their workers */
    uint32_t idle_time;      /* milliseconds after which an idle thread or interpreter goes; 0 for the usual */
    uint32_t overload_delay; /* for td_overload_after */
};

/* It has no thread until a model needs one. NULL without memory. */
struct td_executor *td_executor_create(const struct td_executor_options *options);

/* Returns when every step is back at its worker's door and the threads have ended. The workers must still turn, and the
 * caller cannot be one. From now on a step that would need a thread fails. */
void td_executor_stop(struct td_executor *executor);

/* After the apps. Accepts NULL. */
void td_executor_free(struct td_executor *executor);

/* The names of the models, the default first. The list ends with NULL. */
const char *const *td_execution_models(void);

/* The same name from that list; or NULL, with an error that names the nearest. */
const char *td_execution_find(td_slice name, struct td_error *error);

/* Swaps the model, for the activities that start from now on. It does not block. An unknown name is an error that
 * names the nearest. */
bool td_executor_set_model(struct td_executor *executor, td_slice name, struct td_error *error);
const char *td_executor_model(const struct td_executor *executor);

/* Steps that run on a worker are not counted. */
struct td_execution_counts {
    size_t threads, busy_threads;
    size_t queued;       /* steps that wait for a thread */
    size_t interpreters; /* that the threads share, of all apps */
    uint64_t steps;      /* that have been given to a thread, since the start */
    uint64_t refused;    /* activities that failed because a queue was full or slow, since the start */
};

void td_executor_count(struct td_executor *executor, struct td_execution_counts *counts);

/* The rest is for apps and their activities. */

/* Makes the queue that an app has to itself under `staged`. */
void td_executor_init_stage(const struct td_executor *executor, struct td_queue *stage);
struct td_lease_book *td_executor_book(struct td_executor *executor);

struct td_placement {
    struct td_queue *queue; /* NULL for the activity's own worker */
    struct td_pace *pace;   /* NULL unless its steps are to be measured */
};

/* Where a new activity runs, given its app's stage and its handler's pace. */
struct td_placement td_executor_place(struct td_executor *executor, struct td_queue *stage, struct td_pace *pace);

/* See td_crew_send. */
bool td_executor_send(struct td_executor *executor, struct td_trip *trip, bool may_refuse, struct td_error *error);

#endif
