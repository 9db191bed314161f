/* The executor on real threads: its queues and their limits, calls home, leases, and what `auto` learns. */
#include "exec/crew.h"
#include "exec/pace.h"
#include "exec/worker.h"
#include "support/check.h"

#include <sched.h>
#include <semaphore.h>
#include <stdlib.h>
#include <time.h>

enum { POOL_WIDTH = 8, STAGE_WIDTH = 4, THREADS_WIDTH = 256, TRAVELLER_COUNT = POOL_WIDTH + TD_QUEUE_LIMIT + 2 };

struct traveller {
    struct td_trip trip;
    struct world *world;
    bool stalls; /* its step blocks until the barrier lets it pass */
    void (*work)(struct traveller *traveller);
    unsigned steps_left; /* further ones, which it goes on when it is back */
    unsigned calls_home;
    const void *first_item;
    bool has_failed;
};

struct world {
    struct td_workers *workers;
    struct td_executor *executor;
    struct td_queue stages[2];
    struct td_pace pace;
    struct td_leases *leases;
    sem_t barrier;
    atomic_size_t stalled, back, items_made, mistakes;
    atomic_bool cannot_make;
    size_t used;
    struct traveller travellers[TRAVELLER_COUNT];
};

static void be_patient(time_t since, const char *condition)
{
    if (time(NULL) > since + 60)
        fail_msg("gave up waiting until %s", condition);
    sched_yield();
}

#define WAIT_UNTIL(condition)                      \
    for (time_t since = time(NULL); !(condition);) \
    be_patient(since, #condition)

static void *make_item(void *context, struct td_error *error)
{
    struct world *world = context;
    world->mistakes += td_loop_current() != NULL;
    if (world->cannot_make) {
        td_fail_memory(error);
        return NULL;
    }
    world->items_made++;
    return calloc(1, sizeof(unsigned));
}

static void free_item(void *context, void *item)
{
    (void)context;
    free(item);
}

static struct world *create_world(const char *model, uint32_t idle_time)
{
    struct world *world = calloc(1, sizeof *world);
    assert_non_null(world);
    world->workers = td_workers_create(2, NULL, NULL);
    world->executor = td_executor_create(
        &(struct td_executor_options){.worker_count = 2, .idle_time = idle_time, .overload_delay = 600000});
    assert_true(td_workers_start(world->workers, NULL));
    assert_true(td_executor_set_model(world->executor, td_slice_of(model), NULL));
    for (size_t i = 0; i < TD_COUNT(world->stages); i++)
        td_executor_init_stage(world->executor, &world->stages[i]);
    sem_init(&world->barrier, 0, 0);
    return world;
}

static void use_leases(struct world *world)
{
    world->leases =
        td_leases_create(td_executor_book(world->executor), &(struct td_lease_maker){make_item, free_item, world});
}

static void free_world(struct world *world)
{
    td_executor_stop(world->executor);
    td_workers_free(world->workers);
    assert_int_equal(world->mistakes, 0);
    td_leases_free(world->leases);
    td_executor_free(world->executor);
    sem_destroy(&world->barrier);
    free(world);
}

static struct td_execution_counts counts(struct world *world)
{
    struct td_execution_counts result;
    td_executor_count(world->executor, &result);
    return result;
}

static void step(struct td_trip *trip, const struct td_error *failure)
{
    struct traveller *traveller = TD_OWNER(trip, struct traveller, trip);
    struct world *world = traveller->world;
    traveller->has_failed = failure != NULL;
    world->mistakes += td_loop_current() || !td_is_on_trip();
    unsigned *users = trip->lease ? trip->lease->item : NULL;
    if (users) {
        traveller->first_item = traveller->first_item ? traveller->first_item : users;
        world->mistakes += ++*users != 1 || traveller->first_item != users;
    }
    if (traveller->work)
        traveller->work(traveller);
    if (traveller->stalls) {
        world->stalled++;
        sem_wait(&world->barrier);
    }
    if (users)
        --*users;
}

static void come_back(struct td_task *task)
{
    struct traveller *traveller = TD_OWNER(task, struct traveller, trip.back);
    struct world *world = traveller->world;
    world->mistakes += td_loop_current() != traveller->trip.home;
    if (traveller->steps_left) {
        traveller->steps_left--;
        world->mistakes += !td_executor_send(world->executor, &traveller->trip, false, NULL);
    } else {
        world->back++;
    }
}

static struct traveller *place(struct world *world, unsigned stage, struct traveller model)
{
    struct td_placement placement = td_executor_place(world->executor, &world->stages[stage], &world->pace);
    assert_non_null(placement.queue);
    struct traveller *traveller = &world->travellers[world->used++];
    *traveller = model;
    traveller->world = world;
    traveller->trip = (struct td_trip){.home = td_workers_loops(world->workers)->loop[world->used % 2],
                                       .queue = placement.queue,
                                       .pace = placement.pace,
                                       .leases = world->leases,
                                       .step = step,
                                       .back.run = come_back};
    return traveller;
}

/* Returns the last. */
static struct traveller *send_many(struct world *world, size_t count, unsigned stage, struct traveller model)
{
    struct traveller *traveller = NULL;
    for (size_t i = 0; i < count; i++) {
        traveller = place(world, stage, model);
        assert_true(td_executor_send(world->executor, &traveller->trip, true, NULL));
    }
    return traveller;
}

static void let_pass(struct world *world, size_t count)
{
    for (size_t i = 0; i < count; i++)
        sem_post(&world->barrier);
}

static void an_unknown_model_is_refused_with_the_nearest(void **state)
{
    (void)state;
    struct world *world = create_world("staged", 0);
    struct td_error error;
    assert_false(td_executor_set_model(world->executor, TD_S("poool"), &error));
    assert_non_null(strstr(error.message, "\"pool\""));
    assert_string_equal(td_executor_model(world->executor), "staged");
    free_world(world);
}

static void choosing_a_model_starts_no_thread_and_a_simulated_executor_never_needs_one(void **state)
{
    (void)state;
    struct world *world = create_world("reactors", 0);
    struct td_executor *simulated = td_executor_create(&(struct td_executor_options){.is_simulated = true});
    assert_null(td_executor_place(world->executor, world->stages, &world->pace).queue);
    assert_null(td_executor_place(world->executor, world->stages, &world->pace).pace);
    for (const char *const *name = td_execution_models(); *name; name++) {
        assert_true(td_executor_set_model(world->executor, td_slice_of(*name), NULL));
        assert_int_equal(counts(world).threads, 0);
        assert_true(td_executor_set_model(simulated, td_slice_of(*name), NULL));
        struct td_placement placement = td_executor_place(simulated, world->stages, &world->pace);
        assert_true(!placement.queue && !placement.pace);
    }
    td_executor_free(simulated);
    free_world(world);
}

static void a_full_queue_refuses_new_activities_and_not_those_that_have_begun(void **state)
{
    (void)state;
    struct world *world = create_world("pool", 0);
    send_many(world, POOL_WIDTH, 0, (struct traveller){.stalls = true});
    WAIT_UNTIL(world->stalled == POOL_WIDTH);
    send_many(world, TD_QUEUE_LIMIT, 0, (struct traveller){0});
    struct td_trip *extra = &place(world, 0, (struct traveller){0})->trip;
    struct td_error error;
    assert_false(td_executor_send(world->executor, extra, true, &error));
    assert_string_equal(error.message, "the handler was not run: too many others wait for a thread");
    assert_true(td_executor_send(world->executor, extra, false, &error));
    struct td_execution_counts full = counts(world);
    assert_true(full.threads == POOL_WIDTH && full.busy_threads == POOL_WIDTH && full.refused == 1);
    assert_int_equal(full.queued, TD_QUEUE_LIMIT + 1);

    let_pass(world, POOL_WIDTH);
    WAIT_UNTIL(world->back == world->used);
    assert_true(counts(world).queued == 0 && counts(world).steps == world->used);
    free_world(world);
}

static void threads_gives_each_step_its_own_up_to_the_cap(void **state)
{
    (void)state;
    struct world *world = create_world("threads", 0);
    send_many(world, THREADS_WIDTH + 3, 0, (struct traveller){.stalls = true});
    WAIT_UNTIL(world->stalled == THREADS_WIDTH);
    assert_true(counts(world).threads == THREADS_WIDTH && counts(world).queued == 3);
    let_pass(world, world->used);
    WAIT_UNTIL(world->back == world->used);
    free_world(world);
}

static void a_stalled_stage_holds_up_no_other(void **state)
{
    (void)state;
    struct world *world = create_world("staged", 0);
    send_many(world, 20, 0, (struct traveller){.stalls = true});
    send_many(world, 100, 1, (struct traveller){0});
    WAIT_UNTIL(world->back == 100 && world->stalled >= STAGE_WIDTH);
    assert_int_equal(counts(world).queued, 20 - STAGE_WIDTH);
    let_pass(world, 20);
    WAIT_UNTIL(world->back == world->used);
    free_world(world);
}

static void count_at_home(void *context)
{
    struct traveller *traveller = context;
    traveller->world->mistakes += td_loop_current() != traveller->trip.home || td_is_on_trip();
    traveller->calls_home++;
}

static void call_home_often(struct traveller *traveller)
{
    struct td_moment began = td_step_time(traveller->trip.home);
    for (unsigned i = 1; i <= 50; i++) {
        td_at_home(count_at_home, traveller);
        traveller->world->mistakes += traveller->calls_home != i;
    }
    traveller->world->mistakes += td_step_time(traveller->trip.home).wall != began.wall || !began.now;
}

static void a_call_home_has_run_on_the_worker_when_it_returns(void **state)
{
    (void)state;
    struct world *world = create_world("pool", 0);
    const struct traveller *last = send_many(world, 20, 0, (struct traveller){.work = call_home_often});
    WAIT_UNTIL(world->back == 20);
    assert_int_equal(last->calls_home, 50);
    free_world(world);
}

static void a_step_whose_lease_is_busy_waits_without_a_thread(void **state)
{
    (void)state;
    struct world *world = create_world("pool", 0);
    use_leases(world);
    for (size_t i = 1; i <= 20; i++) {
        send_many(world, 1, 0, (struct traveller){0});
        WAIT_UNTIL(world->back == i);
    }
    send_many(world, 1, 0, (struct traveller){.stalls = true});
    WAIT_UNTIL(world->stalled == 1);
    assert_int_equal(world->items_made, 1);

    for (size_t i = 0; i < 20; i++)
        assert_true(td_executor_send(world->executor, &world->travellers[i].trip, false, NULL));
    send_many(world, 1, 0, (struct traveller){0});
    WAIT_UNTIL(world->back == 21);
    assert_true(counts(world).busy_threads == 1 && counts(world).queued == 20 && counts(world).interpreters == 2);
    let_pass(world, 1);
    WAIT_UNTIL(world->back == 42);
    free_world(world);
}

static void leases_are_capped_and_never_shared(void **state)
{
    (void)state;
    struct world *world = create_world("threads", 0);
    use_leases(world);
    send_many(world, TD_LEASE_LIMIT, 0, (struct traveller){.stalls = true});
    WAIT_UNTIL(world->stalled == TD_LEASE_LIMIT);
    for (const char *const *name = td_execution_models() + 1; strcmp(*name, "auto") != 0; name++) {
        assert_true(td_executor_set_model(world->executor, td_slice_of(*name), NULL));
        send_many(world, 100, 0, (struct traveller){.steps_left = 10});
    }
    assert_int_equal(world->back, 0);
    let_pass(world, TD_LEASE_LIMIT);
    WAIT_UNTIL(world->back == world->used);
    assert_int_equal(world->items_made, TD_LEASE_LIMIT);
    free_world(world);
}

static void a_lease_that_cannot_be_made_fails_only_that_step(void **state)
{
    (void)state;
    struct world *world = create_world("pool", 0);
    use_leases(world);
    world->cannot_make = true;
    const struct traveller *first = send_many(world, 1, 0, (struct traveller){0});
    WAIT_UNTIL(world->back == 1);
    world->cannot_make = false;
    const struct traveller *second = send_many(world, 1, 0, (struct traveller){0});
    WAIT_UNTIL(world->back == 2);
    assert_true(first->has_failed && !second->has_failed);
    free_world(world);
}

static void idle_threads_go_and_so_do_leases_that_nobody_stays_with(void **state)
{
    (void)state;
    struct world *world = create_world("pool", 5);
    use_leases(world);
    send_many(world, 5, 0, (struct traveller){.stalls = true});
    WAIT_UNTIL(world->stalled == 5);
    for (size_t i = 1; i < 5; i++)
        td_lease_move_out(&world->travellers[i].trip);
    let_pass(world, 6);
    WAIT_UNTIL(world->back == 5 && counts(world).threads == 0 && counts(world).interpreters == 1);
    assert_true(td_executor_send(world->executor, &world->travellers[0].trip, false, NULL));
    WAIT_UNTIL(world->back == 6);
    assert_int_equal(world->items_made, 5);
    free_world(world);
}

static void stopping_brings_every_step_home_and_refuses_more(void **state)
{
    (void)state;
    struct world *world = create_world("staged", 0);
    use_leases(world);
    send_many(world, 50, 0, (struct traveller){.work = call_home_often});
    td_executor_stop(world->executor);
    assert_true(counts(world).threads == 0 && counts(world).queued == 0);
    WAIT_UNTIL(world->back == 50);
    struct td_error error;
    assert_false(td_executor_send(world->executor, &world->travellers[0].trip, false, &error));
    assert_string_equal(error.message, "the server is shutting down");
    free_world(world);
}

static void note_steps(struct td_pace *pace, unsigned count, uint64_t microseconds)
{
    for (unsigned i = 0; i < count; i++)
        td_pace_note(pace, microseconds * 1000);
}

static void a_handler_is_slow_by_its_average_and_not_by_one_step(void **state)
{
    (void)state;
    struct td_pace pace = {0};
    for (int i = 0; i < 10; i++) {
        note_steps(&pace, 1, 5000000);
        assert_false(td_pace_is_slow(&pace));
        note_steps(&pace, 100, 20);
    }
    for (int i = 0; i < 2; i++) {
        note_steps(&pace, 9, 20);
        note_steps(&pace, 1, 50000);
    }
    assert_true(td_pace_is_slow(&pace));
    note_steps(&pace, 1000, 1000);
    note_steps(&pace, 127, 20);
    assert_true(td_pace_is_slow(&pace));
    note_steps(&pace, 1, 20);
    assert_false(td_pace_is_slow(&pace));
}

static void block_briefly(struct traveller *traveller)
{
    (void)traveller;
    nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
}

static void auto_moves_a_slow_handler_to_the_pool_a_blocking_one_to_threads_and_both_back(void **state)
{
    (void)state;
    struct world *world = create_world("auto", 0);
    struct td_placement placement = td_executor_place(world->executor, world->stages, &world->pace);
    assert_true(!placement.queue && placement.pace == &world->pace);
    note_steps(&world->pace, 2, 10000);
    assert_int_equal(td_executor_place(world->executor, world->stages, &world->pace).queue->width, POOL_WIDTH);
    send_many(world, 1, 0, (struct traveller){.work = block_briefly, .steps_left = 20});
    WAIT_UNTIL(world->back == 1);
    assert_int_equal(td_executor_place(world->executor, world->stages, &world->pace).queue->width, THREADS_WIDTH);
    world->travellers[0].work = NULL;
    for (size_t back = 2; td_executor_place(world->executor, world->stages, &world->pace).queue; back++) {
        assert_true(back < 100000);
        assert_true(td_executor_send(world->executor, &world->travellers[0].trip, false, NULL));
        WAIT_UNTIL(world->back == back);
    }
    assert_false(td_pace_is_blocking(&world->pace));
    free_world(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_unknown_model_is_refused_with_the_nearest),
        cmocka_unit_test(choosing_a_model_starts_no_thread_and_a_simulated_executor_never_needs_one),
        cmocka_unit_test(a_full_queue_refuses_new_activities_and_not_those_that_have_begun),
        cmocka_unit_test(threads_gives_each_step_its_own_up_to_the_cap),
        cmocka_unit_test(a_stalled_stage_holds_up_no_other),
        cmocka_unit_test(a_call_home_has_run_on_the_worker_when_it_returns),
        cmocka_unit_test(a_step_whose_lease_is_busy_waits_without_a_thread),
        cmocka_unit_test(leases_are_capped_and_never_shared),
        cmocka_unit_test(a_lease_that_cannot_be_made_fails_only_that_step),
        cmocka_unit_test(idle_threads_go_and_so_do_leases_that_nobody_stays_with),
        cmocka_unit_test(stopping_brings_every_step_home_and_refuses_more),
        cmocka_unit_test(a_handler_is_slow_by_its_average_and_not_by_one_step),
        cmocka_unit_test(auto_moves_a_slow_handler_to_the_pool_a_blocking_one_to_threads_and_both_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
