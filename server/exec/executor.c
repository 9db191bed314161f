#include "exec/executor.h"

#include "exec/crew.h"
#include "exec/pace.h"

#include <stdlib.h>

enum model { REACTORS, POOL, THREADS, STAGED, AUTO };

enum {
    IDLE_TIME = 10000, /* milliseconds */
    THREADS_WIDTH = 256,
    POOL_WIDTH_FLOOR = 8,
    POOL_WIDTH_LIMIT = 64,
};

struct td_executor {
    _Atomic(enum model) model;
    bool has_threads;
    uint32_t overload_delay;
    struct td_crew *crew;
    struct td_queue pool, threads;
    struct td_lease_book book;
};

const char *const *td_execution_models(void)
{
    static const char *const names[] = {"reactors", "pool", "threads", "staged", "auto", NULL};
    return names;
}

struct td_executor *td_executor_create(const struct td_executor_options *options)
{
    struct td_executor *executor = calloc(1, sizeof *executor);
    if (!executor)
        return NULL;
    unsigned width = 2 * options->worker_count;
    width = width < POOL_WIDTH_FLOOR ? POOL_WIDTH_FLOOR : width < POOL_WIDTH_LIMIT ? width : POOL_WIDTH_LIMIT;
    executor->has_threads = !options->is_simulated;
    executor->overload_delay = options->overload_delay;
    td_queue_init(&executor->pool, width, options->overload_delay);
    td_queue_init(&executor->threads, THREADS_WIDTH, options->overload_delay);
    td_lease_book_init(&executor->book);
    executor->crew = td_crew_create(&executor->book, options->idle_time ? options->idle_time : IDLE_TIME);
    if (executor->crew)
        return executor;
    td_executor_free(executor);
    return NULL;
}

void td_executor_stop(struct td_executor *executor)
{
    td_crew_stop(executor->crew);
}

void td_executor_free(struct td_executor *executor)
{
    if (!executor)
        return;
    td_crew_free(executor->crew);
    td_lease_book_free(&executor->book);
    free(executor);
}

const char *td_execution_find(td_slice name, struct td_error *error)
{
    for (const char *const *model = td_execution_models(); *model; model++)
        if (td_slice_equal(td_slice_of(*model), name))
            return *model;
    td_fail_unknown(error, "execution model", name, td_execution_models());
    return NULL;
}

bool td_executor_set_model(struct td_executor *executor, td_slice name, struct td_error *error)
{
    const char *const *names = td_execution_models();
    for (enum model model = REACTORS; names[model]; model++) {
        if (td_slice_equal(name, td_slice_of(names[model]))) {
            executor->model = model;
            return true;
        }
    }
    return td_fail_unknown(error, "execution model", name, names);
}

const char *td_executor_model(const struct td_executor *executor)
{
    return td_execution_models()[executor->model];
}

void td_executor_count(struct td_executor *executor, struct td_execution_counts *counts)
{
    td_crew_count(executor->crew, counts);
}

void td_executor_init_stage(const struct td_executor *executor, struct td_queue *stage)
{
    td_queue_init(stage, executor->pool.width / 2, executor->overload_delay);
}

struct td_lease_book *td_executor_book(struct td_executor *executor)
{
    return &executor->book;
}

struct td_placement td_executor_place(struct td_executor *executor, struct td_queue *stage, struct td_pace *pace)
{
    switch (executor->has_threads ? atomic_load_explicit(&executor->model, memory_order_relaxed) : REACTORS) {
    case POOL:
        return (struct td_placement){.queue = &executor->pool};
    case THREADS:
        return (struct td_placement){.queue = &executor->threads};
    case STAGED:
        return (struct td_placement){.queue = stage};
    case AUTO:
        if (!td_pace_is_slow(pace))
            return (struct td_placement){.pace = pace};
        return (struct td_placement){td_pace_is_blocking(pace) ? &executor->threads : &executor->pool, pace};
    default:
        return (struct td_placement){0};
    }
}

bool td_executor_send(struct td_executor *executor, struct td_trip *trip, bool may_refuse, struct td_error *error)
{
    return td_crew_send(executor->crew, trip, may_refuse, error);
}
