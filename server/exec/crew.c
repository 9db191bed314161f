#include "exec/crew.h"

#include "exec/thread.h"

#include <errno.h>
#include <stdlib.h>

/* A thread that waits for work. */
struct sleeper {
    struct td_link link;
    pthread_cond_t bell;
};

struct td_crew {
    struct td_lease_book *book;
    uint64_t idle_time; /* nanoseconds */
    _Atomic uint64_t last_trim;

    pthread_mutex_t mutex; /* guards the rest */
    struct td_link ready;  /* trips that their queues have let go */
    struct td_link sleepers;
    unsigned thread_count, busy_count, sleeper_count, ready_count;
    size_t backlog;
    uint64_t steps, refused;
    bool is_stopped;
    pthread_cond_t emptied;

    /* Each thread that ends joins the one that ended before it. */
    pthread_t last_ended;
    bool has_last_ended;
};

void td_queue_init(struct td_queue *queue, unsigned width, uint32_t overload_delay)
{
    *queue = (struct td_queue){.width = width, .overload = td_overload_after(overload_delay)};
    td_list_init(&queue->newcomers);
    td_list_init(&queue->waiting);
}

struct td_crew *td_crew_create(struct td_lease_book *book, uint32_t idle_time)
{
    struct td_crew *crew = calloc(1, sizeof *crew);
    if (!crew)
        return NULL;
    crew->book = book;
    crew->idle_time = (uint64_t)idle_time * 1000000;
    pthread_mutex_init(&crew->mutex, NULL);
    pthread_cond_init(&crew->emptied, NULL);
    td_list_init(&crew->ready);
    td_list_init(&crew->sleepers);
    return crew;
}

static void *run_thread(void *context);

/* The latest, so that the threads that are not needed stay idle and end. */
static void wake_one(struct td_crew *crew)
{
    struct sleeper *sleeper = TD_OWNER(crew->sleepers.previous, struct sleeper, link);
    td_list_remove(&sleeper->link);
    crew->sleeper_count--;
    pthread_cond_signal(&sleeper->bell);
}

static bool add_thread(struct td_crew *crew, struct td_error *error)
{
    pthread_t thread;
    bool is_started =
        crew->thread_count < TD_THREAD_LIMIT && td_thread_start(&thread, "tandem-app", run_thread, crew, error);
    crew->thread_count += is_started;
    return is_started;
}

/* Lets trips go as far as their queue's width allows, and sees to it that a thread is on its way for each. */
static void advance(struct td_crew *crew, struct td_queue *queue)
{
    for (; queue->running < queue->width; queue->running++) {
        struct td_link *line = td_list_is_empty(&queue->waiting) ? &queue->newcomers : &queue->waiting;
        if (td_list_is_empty(line))
            break;
        td_list_append(&crew->ready, td_list_take_first(line));
        crew->ready_count++;
    }
    while (crew->ready_count > crew->thread_count - crew->busy_count - crew->sleeper_count) {
        if (crew->sleeper_count)
            wake_one(crew);
        else if (crew->is_stopped || !add_thread(crew, NULL))
            break;
    }
}

static bool takes_newcomer(struct td_trip *trip)
{
    struct td_queue *queue = trip->queue;
    uint64_t now = trip->queued_at = td_nanoseconds() / 1000000;
    const struct td_trip *oldest =
        td_list_is_empty(&queue->newcomers) ? trip : TD_OWNER(queue->newcomers.next, struct td_trip, link);
    if (queue->backlog < queue->width + TD_QUEUE_LIMIT &&
        !td_overload_refuses(&queue->overload, now - oldest->queued_at, now))
        return true;
    if (td_overload_note_refusal(&queue->overload, now))
        td_log(trip->home->all->log, TD_LOG_WARNING, "%u handlers wait for a thread, so some new requests are refused",
               queue->backlog - queue->running);
    return false;
}

static bool admit(struct td_crew *crew, struct td_trip *trip, bool may_refuse, struct td_error *error)
{
    if (crew->is_stopped)
        return td_fail(error, TD_UNAVAILABLE, "the server is shutting down");
    if (may_refuse && !takes_newcomer(trip)) {
        crew->refused++;
        return td_fail(error, TD_TOO_LARGE, "the handler was not run: too many others wait for a thread");
    }
    return crew->thread_count || add_thread(crew, error);
}

bool td_crew_send(struct td_crew *crew, struct td_trip *trip, bool may_refuse, struct td_error *error)
{
    struct td_queue *queue = trip->queue;
    pthread_mutex_lock(&crew->mutex);
    bool is_admitted = admit(crew, trip, may_refuse, error);
    if (is_admitted) {
        td_list_append(may_refuse ? &queue->newcomers : &queue->waiting, &trip->link);
        queue->backlog++;
        crew->backlog++;
        crew->steps++;
        advance(crew, queue);
    }
    pthread_mutex_unlock(&crew->mutex);
    return is_admitted;
}

/* False if the thread is to end. */
static bool wait_for_trip(struct td_crew *crew, struct sleeper *sleeper)
{
    while (!crew->ready_count && !crew->is_stopped) {
        uint64_t due = td_nanoseconds() + crew->idle_time;
        struct timespec deadline = {(time_t)(due / 1000000000), (long)(due % 1000000000)};
        td_list_append(&crew->sleepers, &sleeper->link);
        crew->sleeper_count++;
        int outcome = 0;
        while (sleeper->link.next && outcome != ETIMEDOUT)
            outcome = pthread_cond_timedwait(&sleeper->bell, &crew->mutex, &deadline);
        if (sleeper->link.next) {
            td_list_remove(&sleeper->link);
            crew->sleeper_count--;
            break;
        }
    }
    return crew->ready_count;
}

static void trim_leases(struct td_crew *crew)
{
    uint64_t now = td_nanoseconds();
    crew->last_trim = now;
    if (now > crew->idle_time)
        td_lease_book_trim(crew->book, now - crew->idle_time);
}

/* Returns the trip that gets its lease next; or NULL. */
static struct td_trip *run(struct td_crew *crew, struct td_trip *trip)
{
    struct td_error error;
    td_trip_run(trip, !trip->leases || td_lease_fill(trip, &error) ? NULL : &error);
    struct td_trip *heir = trip->leases ? td_lease_give_back(trip) : NULL;
    if (td_nanoseconds() - crew->last_trim > crew->idle_time)
        trim_leases(crew);
    return heir;
}

/* Opens the mutex meanwhile. A queue may be freed once its last trip is home, so that comes last. */
static void serve(struct td_crew *crew)
{
    struct td_trip *trip = TD_OWNER(td_list_take_first(&crew->ready), struct td_trip, link);
    struct td_queue *queue = trip->queue;
    crew->ready_count--;
    if (trip->leases && !trip->has_lease && !td_lease_take(trip)) {
        queue->running--;
        advance(crew, queue);
        return;
    }
    crew->busy_count++;
    pthread_mutex_unlock(&crew->mutex);
    struct td_trip *heir = run(crew, trip);

    pthread_mutex_lock(&crew->mutex);
    crew->busy_count--;
    crew->backlog--;
    queue->running--;
    queue->backlog--;
    if (heir) {
        td_list_append(heir->queue->waiting.next, &heir->link); /* ahead of the first, as its lease lies idle */
        advance(crew, heir->queue);
    }
    advance(crew, queue);
    pthread_mutex_unlock(&crew->mutex);
    td_loop_post(trip->home, &trip->back);
    pthread_mutex_lock(&crew->mutex);
}

static void init_sleeper(struct sleeper *sleeper)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    sleeper->link = (struct td_link){0};
    pthread_cond_init(&sleeper->bell, &attributes);
    pthread_condattr_destroy(&attributes);
}

static void *run_thread(void *context)
{
    struct td_crew *crew = context;
    struct sleeper sleeper;
    init_sleeper(&sleeper);
    pthread_mutex_lock(&crew->mutex);
    while (wait_for_trip(crew, &sleeper))
        serve(crew);
    pthread_t former = crew->last_ended;
    bool has_former = crew->has_last_ended;
    crew->last_ended = pthread_self();
    crew->has_last_ended = true;
    if (--crew->thread_count == 0)
        pthread_cond_broadcast(&crew->emptied);
    pthread_mutex_unlock(&crew->mutex);

    pthread_cond_destroy(&sleeper.bell);
    trim_leases(crew);
    if (has_former)
        pthread_join(former, NULL);
    return NULL;
}

void td_crew_count(struct td_crew *crew, struct td_execution_counts *counts)
{
    pthread_mutex_lock(&crew->mutex);
    *counts = (struct td_execution_counts){.threads = crew->thread_count,
                                           .busy_threads = crew->busy_count,
                                           .queued = crew->backlog - crew->busy_count,
                                           .interpreters = crew->book->item_count,
                                           .steps = crew->steps,
                                           .refused = crew->refused};
    pthread_mutex_unlock(&crew->mutex);
}

void td_crew_stop(struct td_crew *crew)
{
    pthread_mutex_lock(&crew->mutex);
    crew->is_stopped = true;
    while (crew->sleeper_count)
        wake_one(crew);
    while (crew->thread_count)
        pthread_cond_wait(&crew->emptied, &crew->mutex);
    pthread_t last = crew->last_ended;
    bool has_last = crew->has_last_ended;
    crew->has_last_ended = false;
    pthread_mutex_unlock(&crew->mutex);
    if (has_last)
        pthread_join(last, NULL);
}

void td_crew_free(struct td_crew *crew)
{
    if (!crew)
        return;
    td_crew_stop(crew);
    pthread_cond_destroy(&crew->emptied);
    pthread_mutex_destroy(&crew->mutex);
    free(crew);
}
