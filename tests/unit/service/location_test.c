/* The table and the store beneath it. What a REGISTER means is shown in sim/registrar_test.c. */
#include "service/registrar.h"

#include "sim/sim.h"
#include "support/check.h"
#include "support/folder.h"
#include "support/slow_store.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

struct bench {
    struct td_sim *sim;
    struct td_settings settings;
    struct td_store *store;
    struct td_location *location;
};

static void start(struct bench *bench)
{
    const struct td_location_options options = {td_sim_networks(bench->sim)[0], &bench->settings, bench->store};
    bench->location = td_location_create(&options, NULL);
    assert_non_null(bench->location);
}

static void stop(struct bench *bench)
{
    td_location_stop(bench->location);
    td_store_flush(bench->store);
    td_sim_settle(bench->sim);
    td_location_free(bench->location);
}

static void set_up(struct bench *bench, struct td_store *store)
{
    *bench = (struct bench){.sim = td_sim_create(&(struct td_sim_options){0}), .store = store};
    bench->settings.listeners = td_sim_listeners(bench->sim);
    start(bench);
}

static void tear_down(struct bench *bench)
{
    stop(bench);
    td_store_close(bench->store);
    td_sim_free(bench->sim);
}

struct attempt {
    struct td_registration registration;
    atomic_uint status; /* 0 until it has ended */
};

static void end_attempt(struct td_location_change *change, const struct td_error *error)
{
    struct attempt *attempt = TD_OWNER(change, struct attempt, registration.change);
    unsigned status = error ? 500 : attempt->registration.status;
    td_registration_clear(&attempt->registration);
    attempt->status = status;
}

struct phone {
    unsigned user, device, expires;
    enum td_transport transport;
};

/* As at the simulator's start, on any thread. */
static void submit(struct bench *bench, struct attempt *attempt, struct phone phone)
{
    static atomic_uint cseq;
    char text[512];
    snprintf(
        text, sizeof text,
        "REGISTER sip:a.test SIP/2.0\r\nVia: SIP/2.0/UDP 10.0.0.1;branch=z9hG4bK1\r\nFrom: <sip:%u@a.test>;tag=1\r\n"
        "To: <sip:%u@a.test>\r\nCall-ID: %u\r\nCSeq: %u REGISTER\r\nContact: <sip:%u@10.0.0.1>;expires=%u\r\n"
        "Content-Length: 0\r\n\r\n",
        phone.user, phone.user, phone.device, ++cseq, phone.device, phone.expires);
    struct td_flow flow = {.transport = phone.transport ? phone.transport : TD_UDP, .connection = phone.transport};
    td_address_parse(TD_S("198.51.100.1"), 4000, &flow.remote);
    struct td_packet *request = td_packet_parse(td_slice_of(text), &flow);
    const struct td_registrar_options options = {
        .settings = &bench->settings, .max_expires = 3600, .max_contacts = 32, .now = TD_SIM_EPOCH};
    *attempt = (struct attempt){.registration.change.done = end_attempt};
    if (td_registration_read(&attempt->registration, request, &options))
        td_location_submit(bench->location, &attempt->registration.change);
    td_packet_release(request);
}

static void save(struct bench *bench, struct phone phone)
{
    struct attempt attempt;
    submit(bench, &attempt, phone);
    td_store_flush(bench->store);
    assert_int_equal(attempt.status, 200);
}

static unsigned count_of(struct bench *bench, const char *address)
{
    struct td_bindings found = {0};
    td_location_find(bench->location, td_slice_of(address), TD_SIM_EPOCH + td_sim_now(bench->sim), &found);
    unsigned count = found.count;
    td_bindings_clear(&found);
    return count;
}

TEST(changes_to_a_busy_address_share_a_write_and_never_build_on_one_that_failed)
{
    struct slow_store *slow = slow_store_create();
    struct bench bench;
    set_up(&bench, &slow->store);
    slow->holds = true;
    struct attempt attempts[4];
    for (unsigned i = 0; i < TD_COUNT(attempts); i++)
        submit(&bench, &attempts[i], (struct phone){.user = 1, .device = i, .expires = 60});
    slow->fails = true;
    slow_store_release(slow);
    assert_true(attempts[0].status == 500 && attempts[1].status == 0);
    assert_int_equal(count_of(&bench, "1@a.test"), 0);
    slow->fails = false;
    slow_store_release(slow);
    assert_true(attempts[1].status == 200 && attempts[3].status == 200);
    assert_int_equal(slow->commits, 2);
    assert_int_equal(count_of(&bench, "1@a.test"), 3);
    stop(&bench);
    start(&bench);
    assert_int_equal(count_of(&bench, "1@a.test"), 3);
    tear_down(&bench);
}

TEST(only_so_many_changes_wait_for_one_address)
{
    struct slow_store *slow = slow_store_create();
    struct bench bench;
    set_up(&bench, &slow->store);
    slow->holds = true;
    static struct attempt attempts[TD_WAITING_CHANGE_LIMIT + 2];
    for (size_t i = 0; i < TD_COUNT(attempts); i++)
        submit(&bench, &attempts[i], (struct phone){.expires = 60});
    assert_int_equal(attempts[TD_WAITING_CHANGE_LIMIT + 1].status, 500);
    td_store_flush(bench.store);
    for (size_t i = 0; i <= TD_WAITING_CHANGE_LIMIT; i++)
        assert_int_equal(attempts[i].status, 200);
    tear_down(&bench);
}

TEST(a_binding_whose_connection_closed_before_it_was_saved_is_not_kept)
{
    struct slow_store *slow = slow_store_create();
    struct bench bench;
    set_up(&bench, &slow->store);
    save(&bench, (struct phone){.expires = 60, .transport = TD_TCP});
    assert_int_equal(td_location_count(bench.location), 0);
    assert_int_equal(slow->commits, 0);
    tear_down(&bench);
}

TEST(expired_bindings_vanish_at_once_and_are_swept_in_steps_from_table_and_store)
{
    struct bench bench;
    set_up(&bench, td_store_open_memory(TD_STORE_KEEPS));
    save(&bench, (struct phone){.user = 0, .device = 1, .expires = 600});
    td_sim_settle(bench.sim);
    for (unsigned user = 0; user < 2000; user++)
        save(&bench, (struct phone){.user = user, .expires = 60});
    td_sim_advance(bench.sim, 59999);
    assert_int_equal(count_of(&bench, "1999@a.test"), 1);
    td_sim_advance(bench.sim, 1);
    assert_int_equal(count_of(&bench, "1999@a.test"), 0);
    assert_in_range(td_location_count(bench.location), 1000, 2000);
    td_sim_advance(bench.sim, 1000);
    assert_int_equal(td_location_count(bench.location), 1);
    stop(&bench);
    start(&bench);
    assert_int_equal(td_location_count(bench.location), 1);
    td_sim_advance(bench.sim, 600000);
    assert_int_equal(td_location_count(bench.location), 0);
    assert_int_equal(td_sim_count_timers(bench.sim), 0);
    tear_down(&bench);
}

struct ids {
    char id[400][TD_BINDING_ID_SIZE];
    size_t count;
};

static void note_id(void *context, const struct td_binding_summary *binding)
{
    struct ids *ids = context;
    for (size_t i = 0; i < ids->count; i++)
        assert_string_not_equal(ids->id[i], binding->id);
    assert_true(binding->uses_flow && binding->source.remote.port == 4000);
    memcpy(ids->id[ids->count++], binding->id, TD_BINDING_ID_SIZE);
}

TEST(pages_list_each_binding_once_while_the_listed_ones_are_deleted)
{
    struct bench bench;
    set_up(&bench, td_store_open_memory(TD_STORE_KEEPS));
    for (unsigned i = 0; i < 300; i++)
        save(&bench, (struct phone){.user = i / 3, .device = i, .expires = 60});
    struct ids ids = {0};
    struct td_binding_page page = {.limit = 7, .now = TD_SIM_EPOCH};
    do {
        size_t before = ids.count;
        assert_true(td_location_list(bench.location, &page, note_id, &ids, NULL));
        assert_int_equal(ids.count - before, page.next[0] ? 7 : 300 % 7);
        for (size_t i = before; i < ids.count; i += 2)
            assert_true(td_location_delete(bench.location, td_slice_of(ids.id[i]), page.now, NULL));
        page.cursor = td_slice_of(page.next);
    } while (page.next[0]);
    assert_int_equal(ids.count, 300);

    struct td_error error;
    assert_false(td_location_delete(bench.location, td_slice_of(ids.id[0]), page.now, &error));
    assert_int_equal(error.code, TD_NOT_FOUND);
    page.cursor = TD_S("elsewhere");
    assert_false(td_location_list(bench.location, &page, note_id, &ids, &error));
    assert_int_equal(error.code, TD_INVALID);
    stop(&bench);
    start(&bench);
    assert_int_equal(td_location_count(bench.location), 300 / 7 * 3 + 3);
    tear_down(&bench);
}

TEST(an_id_outlasts_a_refresh_and_a_restart_but_not_the_expiry)
{
    struct bench bench;
    set_up(&bench, td_store_open_memory(TD_STORE_KEEPS));
    for (unsigned i = 0; i < 4; i++)
        save(&bench, (struct phone){.user = i % 2, .device = i, .expires = 60});
    struct ids ids = {0}, found = {0};
    struct td_binding_page page = {.address = TD_S("1@a.test"), .limit = 2, .now = TD_SIM_EPOCH};
    assert_true(td_location_list(bench.location, &page, note_id, &ids, NULL));
    assert_true(ids.count == 2 && !page.next[0]);
    save(&bench, (struct phone){.user = 1, .device = 1, .expires = 0});
    save(&bench, (struct phone){.user = 1, .device = 3, .expires = 90});
    stop(&bench);
    start(&bench);
    assert_false(td_location_get(bench.location, td_slice_of(ids.id[0]), TD_SIM_EPOCH, note_id, &found));
    assert_true(td_location_get(bench.location, td_slice_of(ids.id[1]), TD_SIM_EPOCH + 89999, note_id, &found));
    assert_false(td_location_get(bench.location, td_slice_of(ids.id[1]), TD_SIM_EPOCH + 90000, note_id, &found));
    tear_down(&bench);
}

TEST(a_damaged_record_is_named_wherever_it_is_cut)
{
    struct bench bench;
    set_up(&bench, td_store_open_memory(TD_STORE_KEEPS));
    save(&bench, (struct phone){.user = 1, .expires = 60});
    struct td_buffer record = {0};
    assert_true(td_store_get(bench.store, "bindings", TD_S("1@a.test"), &record, NULL));
    for (size_t length = 1; length < record.length; length++) {
        struct td_batch batch = {0};
        struct td_error error;
        td_batch_put(&batch, "bindings", TD_S("2@a.test"), (td_slice){record.data, length});
        assert_true(td_store_commit_and_wait(bench.store, &batch, NULL));
        const struct td_location_options options = {td_sim_networks(bench.sim)[0], &bench.settings, bench.store};
        assert_null(td_location_create(&options, &error));
        assert_string_equal(error.message, "the store's record of the registrations of \"2@a.test\" is damaged");
    }
    td_buffer_free(&record);
    tear_down(&bench);
}

enum { WORKER_COUNT = 4, USER_COUNT = 20, ROUND_COUNT = 15 };

struct worker {
    pthread_t thread;
    struct bench *bench;
    unsigned device;
    struct attempt attempts[ROUND_COUNT][USER_COUNT];
};

static void *register_and_leave_in_turn(void *context)
{
    struct worker *worker = context;
    for (unsigned round = 0; round < ROUND_COUNT; round++) {
        for (unsigned user = 0; user < USER_COUNT; user++) {
            submit(worker->bench, &worker->attempts[round][user],
                   (struct phone){.user = user, .device = worker->device, .expires = round % 2 ? 0 : 60});
            count_of(worker->bench, "0@a.test");
        }
    }
    return NULL;
}

TEST(workers_that_change_the_same_addresses_lose_nothing_in_memory_or_on_disk)
{
    struct folder folder = folder_create();
    struct bench bench;
    set_up(&bench, td_store_open_sqlite(folder.path, NULL));
    static struct worker workers[WORKER_COUNT];
    for (unsigned i = 0; i < WORKER_COUNT; i++) {
        workers[i].bench = &bench;
        workers[i].device = i;
        pthread_create(&workers[i].thread, NULL, register_and_leave_in_turn, &workers[i]);
    }
    for (unsigned i = 0; i < WORKER_COUNT; i++)
        pthread_join(workers[i].thread, NULL);
    td_store_flush(bench.store);
    for (unsigned i = 0; i < WORKER_COUNT * ROUND_COUNT * USER_COUNT; i++)
        assert_int_equal(
            workers[i % WORKER_COUNT].attempts[i / WORKER_COUNT / USER_COUNT][i / WORKER_COUNT % USER_COUNT].status,
            200);
    assert_int_equal(td_location_count(bench.location), WORKER_COUNT * USER_COUNT);
    stop(&bench);
    td_store_close(bench.store);
    bench.store = td_store_open_sqlite(folder.path, NULL);
    start(&bench);
    assert_int_equal(td_location_count(bench.location), WORKER_COUNT * USER_COUNT);
    tear_down(&bench);
    folder_remove(&folder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(changes_to_a_busy_address_share_a_write_and_never_build_on_one_that_failed),
        cmocka_unit_test(only_so_many_changes_wait_for_one_address),
        cmocka_unit_test(a_binding_whose_connection_closed_before_it_was_saved_is_not_kept),
        cmocka_unit_test(expired_bindings_vanish_at_once_and_are_swept_in_steps_from_table_and_store),
        cmocka_unit_test(pages_list_each_binding_once_while_the_listed_ones_are_deleted),
        cmocka_unit_test(an_id_outlasts_a_refresh_and_a_restart_but_not_the_expiry),
        cmocka_unit_test(a_damaged_record_is_named_wherever_it_is_cut),
        cmocka_unit_test(workers_that_change_the_same_addresses_lose_nothing_in_memory_or_on_disk),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
