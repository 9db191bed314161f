#include "exec/trip.h"

#include "exec/pace.h"

#include <semaphore.h>
#include <sys/resource.h>
#include <time.h>

/* What a thread has used so far, or in some stretch. */
struct usage {
    uint64_t nanoseconds;
    long sleeps; /* times that it has given up the processor by itself */
};

struct stay {
    struct td_trip *trip;
    struct td_moment began;
    struct usage waited; /* for its worker, which is not the handler's doing */
};

struct call {
    struct td_task task;
    void (*function)(void *context);
    void *context;
    sem_t done;
};

static _Thread_local struct stay *current;

static uint64_t read_clock(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

uint64_t td_nanoseconds(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

/* Nothing, unless the trip is measured. */
static struct usage usage_since(const struct td_trip *trip, struct usage start)
{
    struct rusage thread;
    if (!trip->pace || getrusage(RUSAGE_THREAD, &thread) != 0)
        return (struct usage){0};
    return (struct usage){td_nanoseconds() - start.nanoseconds, thread.ru_nvcsw - start.sleeps};
}

void td_trip_run(struct td_trip *trip, const struct td_error *failure)
{
    struct stay stay = {.trip = trip, .began = {td_nanoseconds() / 1000000, read_clock(CLOCK_REALTIME) / 1000000}};
    struct usage start = usage_since(trip, (struct usage){0});
    current = &stay;
    trip->step(trip, failure);
    current = NULL;
    if (!trip->pace)
        return;
    struct usage used = usage_since(trip, start);
    td_pace_note(trip->pace, used.nanoseconds - stay.waited.nanoseconds);
    td_pace_note_blocking(trip->pace, used.sleeps > stay.waited.sleeps);
}

bool td_is_on_trip(void)
{
    return current != NULL;
}

static void answer(struct td_task *task)
{
    struct call *call = TD_OWNER(task, struct call, task);
    call->function(call->context);
    sem_post(&call->done);
}

static void call_home(struct stay *stay, void (*function)(void *context), void *context)
{
    struct usage start = usage_since(stay->trip, (struct usage){0});
    struct call call = {.task.run = answer, .function = function, .context = context};
    sem_init(&call.done, 0, 0);
    td_loop_post(stay->trip->home, &call.task);
    while (sem_wait(&call.done) != 0)
        continue; /* interrupted by a signal */
    sem_destroy(&call.done);
    struct usage waited = usage_since(stay->trip, start);
    stay->waited.nanoseconds += waited.nanoseconds;
    stay->waited.sleeps += waited.sleeps;
}

void td_at_home(void (*function)(void *context), void *context)
{
    if (current)
        call_home(current, function, context);
    else
        function(context);
}

struct td_moment td_step_time(const struct td_loop *home)
{
    return current ? current->began : (struct td_moment){home->now, home->wall};
}
