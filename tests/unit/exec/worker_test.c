/* Worker threads and the log's thread. */
#include "base/buffer.h"
#include "exec/log_writer.h"
#include "exec/worker.h"
#include "support/check.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

enum { WORKERS = 3, PATIENCE_SECONDS = 20 };

struct baton {
    struct td_task task;
    struct td_timer timer;
    unsigned hops_left;
    uint64_t started, fired, wall;
    sem_t done;
};

static void await(sem_t *semaphore)
{
    assert_int_equal(sem_timedwait(semaphore, &(struct timespec){.tv_sec = time(NULL) + PATIENCE_SECONDS}), 0);
}

static void pass_on(struct td_task *task)
{
    struct baton *baton = TD_OWNER(task, struct baton, task);
    struct td_loop *loop = td_loop_current();
    if (--baton->hops_left)
        td_loop_post(loop->all->loop[(loop->index + 1) % WORKERS], task);
    else
        sem_post(&baton->done);
}

TEST(tasks_wake_sleeping_workers_and_those_left_at_the_stop_still_run)
{
    struct td_workers *workers = td_workers_create(WORKERS, NULL, NULL);
    struct baton baton = {.task.run = pass_on, .hops_left = 300};
    sem_init(&baton.done, 0, 0);
    td_loop_post(td_workers_loops(workers)->loop[0], &baton.task);
    assert_true(td_workers_start(workers, NULL));
    await(&baton.done);

    baton.hops_left = 3000;
    td_loop_post(td_workers_loops(workers)->loop[0], &baton.task);
    td_workers_stop(workers);
    assert_int_equal(baton.hops_left, 0);
    td_workers_free(workers);
}

static void fire(struct td_timer *timer)
{
    struct baton *baton = TD_OWNER(timer, struct baton, timer);
    baton->fired = td_loop_current()->now;
    baton->wall = td_loop_current()->wall;
    sem_post(&baton->done);
}

static void start_timer(struct td_loop *loop, void *context)
{
    struct baton *baton = context;
    baton->started = loop->now;
    td_timer_start(loop, &baton->timer, 20, fire);
}

TEST(a_timer_wakes_its_worker_and_never_early)
{
    struct td_workers *workers = td_workers_create(1, NULL, NULL);
    struct baton baton = {0};
    sem_init(&baton.done, 0, 0);
    time_t before = time(NULL);
    assert_true(td_workers_start(workers, NULL));
    td_workers_run(workers, start_timer, &baton);
    await(&baton.done);
    assert_true(baton.fired >= baton.started + 20);
    assert_in_range(baton.wall / 1000, before, time(NULL) + 1);
    td_workers_free(workers);
}

static void note_thread(struct td_loop *loop, void *context)
{
    if (td_loop_current() == loop)
        ((pthread_t *)context)[loop->index] = pthread_self();
}

TEST(a_job_runs_as_every_worker_whether_or_not_they_run)
{
    struct td_workers *workers = td_workers_create(WORKERS, NULL, NULL);
    for (unsigned stage = 0; stage < 3; stage++) {
        if (stage == 1)
            assert_true(td_workers_start(workers, NULL));
        if (stage == 2)
            td_workers_stop(workers);
        pthread_t threads[WORKERS] = {0};
        td_workers_run(workers, note_thread, threads);
        for (unsigned i = 0; i < WORKERS; i++) {
            assert_int_not_equal(threads[i], 0);
            assert_int_equal(threads[i] == pthread_self(), stage != 1);
        }
        assert_null(td_loop_current());
    }
    td_workers_free(workers);

    struct td_error error;
    assert_null(td_workers_create(TD_LOOP_LIMIT + 1, NULL, &error));
    assert_string_equal(error.message, "there can be 1 to 64 workers, not 65");
}

static void *read_all(void *context)
{
    struct td_buffer *text = calloc(1, sizeof *text);
    char space[4096];
    for (ssize_t count; (count = read(*(int *)context, space, sizeof space)) > 0;)
        td_buffer_add(text, (td_slice){space, (size_t)count});
    return text;
}

/* Frees the log, and returns all that it has written to the pipe. */
static struct td_buffer collect(struct td_log *log, int ends[2])
{
    pthread_t reader;
    void *result;
    assert_int_equal(pthread_create(&reader, NULL, read_all, &ends[0]), 0);
    td_log_writer_free(log);
    close(ends[1]);
    pthread_join(reader, &result);
    close(ends[0]);
    struct td_buffer text = *(struct td_buffer *)result;
    free(result);
    return text;
}

TEST(a_log_entry_is_one_line_whatever_it_holds)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    struct td_log *log = td_log_writer_create(ends[1], TD_LOG_INFO, TD_LOG_AS_TEXT, NULL);
    td_log(log, TD_LOG_DEBUG, "too fine");
    log->write(log, &(struct td_log_entry){TD_LOG_WARNING, "p\nbx", TD_S("id\r"),
                                           .text = TD_S("a\nb\x1b[2J\0\xc2\x9b caf\xc3\xa9")});
    struct td_buffer text = collect(log, ends);
    size_t time_length = strlen("2026-03-01T09:30:00.250Z");
    assert_string_equal(td_buffer_text(&text) + time_length - 1,
                        "Z warning [p\\nbx] (id\\r) a\\nb\\x1b[2J\\x00\\u009b caf\xc3\xa9\n");
    td_buffer_free(&text);
}

TEST(a_stalled_output_holds_nobody_up_and_every_line_is_written_or_counted)
{
    enum { LINES = 4000 };
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    struct td_log *log = td_log_writer_create(ends[1], TD_LOG_INFO, TD_LOG_AS_TEXT, NULL);
    for (unsigned i = 0; i < LINES; i++)
        td_log(log, TD_LOG_INFO, "%1000u", i);
    uint64_t dropped = td_log_writer_dropped(log);
    assert_in_range(dropped, 1, LINES - 1);

    struct td_buffer text = collect(log, ends);
    uint64_t written = 0;
    uint64_t reported = 0;
    for (td_slice rest = td_buffer_slice(&text); rest.length;) {
        td_slice line = td_slice_cut(&rest, '\n');
        td_slice_cut(&line, ' ');
        if (td_slice_equal(td_slice_cut(&line, ' '), TD_S("warning")))
            reported += strtoul(line.data, NULL, 10);
        else
            written++;
    }
    assert_int_equal(reported, dropped);
    assert_int_equal(written + dropped, LINES);
    td_buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tasks_wake_sleeping_workers_and_those_left_at_the_stop_still_run),
        cmocka_unit_test(a_timer_wakes_its_worker_and_never_early),
        cmocka_unit_test(a_job_runs_as_every_worker_whether_or_not_they_run),
        cmocka_unit_test(a_log_entry_is_one_line_whatever_it_holds),
        cmocka_unit_test(a_stalled_output_holds_nobody_up_and_every_line_is_written_or_counted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
