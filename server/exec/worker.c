#include "exec/worker.h"

#include "base/loop_driver.h"
#include "exec/gathering.h"
#include "exec/thread.h"
#include "exec/trip.h"

#include <errno.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <uv.h>

/* Closing a handle takes one pass of libuv, and its callback may close another. */
enum { CLOSING_PASSES = 8 };

struct worker {
    struct td_loop *loop;
    uv_loop_t events;
    uv_prepare_t before_wait;
    uv_timer_t alarm;
    uv_async_t doorbell;
    bool is_awake; /* the clock has been read since the last wait */
    struct td_gathering gathering;
    uint64_t gathering_end; /* in nanoseconds; 0 if the next turn may begin at once */
    struct td_task *deferred;
    struct td_task stop;
    pthread_t thread;
};

struct td_workers {
    struct td_loops *loops;
    pthread_mutex_t control; /* keeps a job from meeting the start or the stop */
    unsigned count, running;
    struct worker worker[];
};

struct job {
    struct td_task task;
    void (*run)(struct td_loop *loop, void *context);
    void *context;
    sem_t done;
};

struct uv_loop_s *td_worker_events(struct td_loop *loop)
{
    return &((struct worker *)loop->driver)->events;
}

void td_worker_defer(struct td_loop *loop, struct td_task *task)
{
    struct worker *worker = loop->driver;
    task->next = worker->deferred;
    worker->deferred = task;
}

static void read_clock(struct worker *worker)
{
    struct timespec wall;
    clock_gettime(CLOCK_REALTIME, &wall);
    uv_update_time(&worker->events);
    td_loop_set_clock(worker->loop, uv_now(&worker->events),
                      (uint64_t)wall.tv_sec * 1000 + (uint64_t)wall.tv_nsec / 1000000);
}

void td_worker_awake(struct td_loop *loop)
{
    struct worker *worker = loop->driver;
    if (!worker->is_awake)
        read_clock(worker);
    worker->is_awake = true;
}

void td_worker_note_datagrams(struct td_loop *loop, unsigned count)
{
    struct worker *worker = loop->driver;
    if (td_gathering_note(&worker->gathering, count, loop->now) && !worker->gathering_end)
        worker->gathering_end = td_nanoseconds() + TD_GATHERING_TIME;
}

static void let_gather(const struct worker *worker)
{
    uint64_t now = td_nanoseconds();
    if (now < worker->gathering_end)
        nanosleep(&(struct timespec){.tv_nsec = (long)(worker->gathering_end - now)}, NULL);
}

static void run_deferred(struct worker *worker)
{
    while (worker->deferred) {
        struct td_task *task = worker->deferred;
        worker->deferred = task->next;
        task->run(task);
    }
}

/* The alarm and the doorbell only end the wait: every pass of libuv has a turn. */
static void on_alarm(uv_timer_t *alarm)
{
    (void)alarm;
}

static void ring(void *doorbell)
{
    uv_async_send(doorbell);
}

static void take_turn(uv_prepare_t *before_wait)
{
    struct worker *worker = TD_OWNER(before_wait, struct worker, before_wait);
    td_worker_awake(worker->loop);
    td_loop_turn(worker->loop);
    run_deferred(worker);

    uint64_t deadline = td_loop_deadline(worker->loop);
    if (deadline == TD_NO_DEADLINE)
        uv_timer_stop(&worker->alarm);
    else
        uv_timer_start(&worker->alarm, on_alarm, deadline - worker->loop->now, 0);
    if (worker->gathering_end && deadline > worker->loop->now)
        let_gather(worker);
    worker->gathering_end = 0;
    worker->is_awake = false;
}

static void *run_thread(void *context)
{
    struct worker *worker = context;
    td_loop_enter(worker->loop);
    worker->is_awake = false;
    uv_prepare_start(&worker->before_wait, take_turn);
    uv_run(&worker->events, UV_RUN_DEFAULT);
    uv_prepare_stop(&worker->before_wait);
    td_loop_enter(NULL);
    return NULL;
}

static int init_worker(struct worker *worker, struct td_loop *loop)
{
    int failure = uv_loop_init(&worker->events);
    if (failure)
        return failure;
    failure = uv_async_init(&worker->events, &worker->doorbell, NULL);
    if (failure) {
        uv_loop_close(&worker->events);
        return failure;
    }
    uv_prepare_init(&worker->events, &worker->before_wait);
    uv_timer_init(&worker->events, &worker->alarm);
    worker->loop = loop;
    loop->driver = worker;
    read_clock(worker);
    td_loop_on_wake(loop, ring, &worker->doorbell);
    return 0;
}

static uint64_t read_milliseconds(void)
{
    return td_nanoseconds() / 1000000;
}

static bool init_workers(struct td_workers *workers, unsigned count, struct td_log *log, struct td_error *error)
{
    struct td_key seed;
    if (getrandom(&seed, sizeof seed, 0) != (ssize_t)sizeof seed)
        return td_fail(error, TD_UNAVAILABLE, "the system gives no random numbers: %s", strerror(errno));
    workers->loops = td_loops_create(count, &seed, log);
    if (!workers->loops)
        return td_fail_memory(error);
    workers->loops->read_clock = read_milliseconds;
    for (; workers->count < count; workers->count++) {
        int failure = init_worker(&workers->worker[workers->count], workers->loops->loop[workers->count]);
        if (failure)
            return td_fail(error, TD_UNAVAILABLE, "cannot make a worker: %s", uv_strerror(failure));
    }
    return true;
}

struct td_workers *td_workers_create(unsigned count, struct td_log *log, struct td_error *error)
{
    if (count < 1 || count > TD_LOOP_LIMIT) {
        td_fail(error, TD_INVALID, "there can be 1 to %d workers, not %u", TD_LOOP_LIMIT, count);
        return NULL;
    }
    struct td_workers *workers = calloc(1, sizeof *workers + count * sizeof workers->worker[0]);
    if (!workers) {
        td_fail_memory(error);
        return NULL;
    }
    pthread_mutex_init(&workers->control, NULL);
    if (!init_workers(workers, count, log, error)) {
        td_workers_free(workers);
        return NULL;
    }
    return workers;
}

struct td_loops *td_workers_loops(struct td_workers *workers)
{
    return workers->loops;
}

bool td_workers_start(struct td_workers *workers, struct td_error *error)
{
    pthread_mutex_lock(&workers->control);
    for (; workers->running < workers->count; workers->running++) {
        struct worker *worker = &workers->worker[workers->running];
        char name[32];
        (void)snprintf(name, sizeof name, "tandem-sip-%u", workers->running);
        if (!td_thread_start(&worker->thread, name, run_thread, worker, error))
            break;
    }
    bool is_started = workers->running == workers->count;
    pthread_mutex_unlock(&workers->control);
    if (!is_started)
        td_workers_stop(workers);
    return is_started;
}

static void run_job(struct td_task *task)
{
    struct job *job = TD_OWNER(task, struct job, task);
    job->run(td_loop_current(), job->context);
    td_loop_enter(td_loop_current()); /* sends what the job posted, ahead of what the caller posts next */
    sem_post(&job->done);
}

void td_workers_run_on(struct td_workers *workers, unsigned index, void (*job)(struct td_loop *loop, void *context),
                       void *context)
{
    struct job work = {.task.run = run_job, .run = job, .context = context};
    struct worker *worker = &workers->worker[index];
    sem_init(&work.done, 0, 0);
    pthread_mutex_lock(&workers->control);
    if (index < workers->running) {
        td_loop_post(worker->loop, &work.task);
    } else {
        struct td_loop *former = td_loop_enter(worker->loop);
        read_clock(worker);
        run_job(&work.task);
        td_loop_enter(former);
    }
    while (sem_wait(&work.done) != 0)
        continue; /* interrupted by a signal */
    pthread_mutex_unlock(&workers->control);
    sem_destroy(&work.done);
}

void td_workers_run(struct td_workers *workers, void (*job)(struct td_loop *loop, void *context), void *context)
{
    for (unsigned i = 0; i < workers->count; i++)
        td_workers_run_on(workers, i, job, context);
}

static void stop_thread(struct td_task *task)
{
    uv_stop(&TD_OWNER(task, struct worker, stop)->events);
}

/* Finishes, on the calling thread, what the workers have left: tasks, writes, and handles that are closing. */
static void settle(struct td_workers *workers)
{
    for (unsigned pass = 0; pass < CLOSING_PASSES; pass++) {
        td_loops_drain(workers->loops);
        for (unsigned i = 0; i < workers->count; i++) {
            struct worker *worker = &workers->worker[i];
            struct td_loop *former = td_loop_enter(worker->loop);
            run_deferred(worker);
            uv_run(&worker->events, UV_RUN_NOWAIT);
            td_loop_enter(former);
        }
    }
    td_loops_drain(workers->loops);
}

void td_workers_stop(struct td_workers *workers)
{
    pthread_mutex_lock(&workers->control);
    while (workers->running) {
        struct worker *worker = &workers->worker[--workers->running];
        worker->stop.run = stop_thread;
        td_loop_post(worker->loop, &worker->stop);
        pthread_join(worker->thread, NULL);
    }
    if (workers->loops)
        settle(workers);
    pthread_mutex_unlock(&workers->control);
}

static void free_worker(struct worker *worker)
{
    td_loop_on_wake(worker->loop, NULL, NULL);
    uv_close((uv_handle_t *)&worker->doorbell, NULL);
    uv_close((uv_handle_t *)&worker->before_wait, NULL);
    uv_close((uv_handle_t *)&worker->alarm, NULL);
    uv_run(&worker->events, UV_RUN_NOWAIT);
    uv_loop_close(&worker->events);
}

void td_workers_free(struct td_workers *workers)
{
    if (!workers)
        return;
    td_workers_stop(workers);
    for (unsigned i = 0; i < workers->count; i++)
        free_worker(&workers->worker[i]);
    td_loops_free(workers->loops);
    pthread_mutex_destroy(&workers->control);
    free(workers);
}
