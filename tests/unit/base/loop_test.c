/* Hashes, maps, timers, tasks, the log, and bases 32 and 64. */
#include "base/base32.h"
#include "base/base64.h"
#include "base/loop_driver.h"
#include "base/map.h"
#include "support/check.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>

#include <openssl/evp.h>

static const struct td_key KEY = {{0x0706050403020100, 0x0f0e0d0c0b0a0908}};

static uint64_t draw(uint64_t *counter)
{
    ++*counter;
    return td_hash(&KEY, (td_slice){(const char *)counter, sizeof *counter});
}

TEST(the_hash_is_siphash_1_3_at_every_length)
{
    unsigned char text[40];
    unsigned compression = 1, finalization = 3;
    size_t size = sizeof(uint64_t);
    OSSL_PARAM params[] = {OSSL_PARAM_size_t("size", &size), OSSL_PARAM_uint("c-rounds", &compression),
                           OSSL_PARAM_uint("d-rounds", &finalization), OSSL_PARAM_END};
    for (size_t i = 0; i < sizeof text; i++)
        text[i] = (unsigned char)(i < 16 ? i : 200 + i);
    for (size_t length = 0; length <= sizeof text; length++) {
        uint64_t expected;
        assert_non_null(EVP_Q_mac(NULL, "SIPHASH", NULL, NULL, params, text, 16, text, length,
                                  (unsigned char *)&expected, sizeof expected, NULL));
        assert_int_equal(td_hash(&KEY, (td_slice){(const char *)text, length}), le64toh(expected));
    }
}

TEST(a_signature_depends_on_where_its_parts_are_cut)
{
    uint64_t whole = td_sign(&KEY, (td_slice[]){TD_S("ab"), TD_S("c")}, 2);
    assert_int_equal(whole, td_sign(&KEY, (td_slice[]){TD_S("ab"), TD_S("c")}, 2));
    assert_int_not_equal(whole, td_sign(&KEY, (td_slice[]){TD_S("a"), TD_S("bc")}, 2));
    assert_int_not_equal(whole, td_sign(&KEY, (td_slice[]){TD_S("ab"), TD_S("c"), TD_S("")}, 3));
    assert_int_not_equal(whole, td_sign(&(struct td_key){{1, 2}}, (td_slice[]){TD_S("ab"), TD_S("c")}, 2));
}

enum { MEMBER_COUNT = 5000 };

struct member {
    struct td_map_node node;
    uint64_t hash;
    bool is_in;
    unsigned visits;
};

static void toggle(struct td_map *map, struct member *member)
{
    if (member->is_in)
        td_map_remove(map, &member->node);
    else
        td_map_add(map, &member->node, member->hash);
    member->is_in = !member->is_in;
}

static bool holds(const struct td_map *map, const struct member *member)
{
    struct td_map_node *node = td_map_find(map, member->hash);
    while (node && node != &member->node)
        node = td_map_find_next(node);
    return node != NULL;
}

/* Pairs of them share a hash. */
static struct member *make_members(void)
{
    struct member *members = calloc(MEMBER_COUNT, sizeof *members);
    for (uint64_t i = 0; i < MEMBER_COUNT; i++)
        members[i].hash = draw(&(uint64_t){i / 2});
    return members;
}

TEST(a_map_finds_exactly_its_members_as_it_grows_and_shrinks)
{
    struct td_map map = {0};
    struct member *members = make_members();
    uint64_t counter = 0;
    for (unsigned round = 0; round < 20; round++) {
        size_t count = 0;
        for (size_t i = 0; i < MEMBER_COUNT; i++)
            if (members[i].is_in != (draw(&counter) % 100 < (round % 2 ? 1 : 90)))
                toggle(&map, &members[i]);
        for (size_t i = 0; i < MEMBER_COUNT; i++) {
            assert_int_equal(holds(&map, &members[i]), members[i].is_in);
            count += members[i].is_in;
        }
        assert_int_equal(map.count, count);
        assert_in_range(map.last, count / 2, count * 4);
    }
    td_map_free(&map);
    free(members);
}

static void visit(struct td_map_node *node, void *map)
{
    struct member *member = TD_OWNER(node, struct member, node);
    member->visits++;
    if (map)
        toggle(map, member);
}

TEST(a_scan_visits_each_lasting_member_once_while_the_map_changes)
{
    struct td_map map = {0};
    struct member *members = make_members();
    for (size_t i = 0; i < 100; i++)
        toggle(&map, &members[i]);
    uint64_t cursor = 0;
    unsigned steps = 0;
    do {
        cursor = td_map_scan(&map, cursor, visit, NULL);
        for (size_t i = 100; steps % 29 == 0 && i < MEMBER_COUNT; i++)
            toggle(&map, &members[i]);
        steps++;
    } while (cursor);
    for (size_t i = 0; i < 100; i++)
        assert_int_equal(members[i].visits, 1);
    do
        cursor = td_map_scan(&map, cursor, visit, &map);
    while (cursor);
    assert_int_equal(map.count, 0);
    assert_null(map.segments);
    free(members);
}

struct probe {
    struct td_timer timer;
    struct td_task task;
    struct tally *tally;
    uint64_t serial;
};

struct tally {
    struct td_loop *loop;
    uint64_t count, last_due, last_serial;
    bool is_exact;
};

static struct td_loops *enter_new_loops(unsigned count)
{
    struct td_loops *loops = td_loops_create(count, &KEY, NULL);
    td_loop_enter(loops->loop[0]);
    return loops;
}

static void on_fire(struct td_timer *timer)
{
    struct probe *probe = TD_OWNER(timer, struct probe, timer);
    struct tally *tally = probe->tally;
    assert_true(tally->is_exact ? timer->due == tally->loop->now : timer->due <= tally->loop->now);
    assert_true(timer->due > tally->last_due || (timer->due == tally->last_due && probe->serial > tally->last_serial));
    tally->last_due = timer->due;
    tally->last_serial = probe->serial;
    tally->count++;
}

static void jump_and_turn(struct td_loop *loop)
{
    td_loop_set_clock(loop, td_loop_deadline(loop), 0);
    td_loop_turn(loop);
}

TEST(timers_of_milliseconds_to_decades_fire_on_time_and_in_the_order_of_their_start)
{
    struct td_loops *loops = enter_new_loops(1);
    struct tally tally = {.loop = loops->loop[0], .is_exact = true};
    struct probe *probes = calloc(MEMBER_COUNT, sizeof *probes);
    uint64_t counter = 0, stopped = 0;
    td_loop_set_clock(tally.loop, 123456789, 0);
    for (uint64_t i = 0; i < MEMBER_COUNT; i++) {
        uint64_t delay = draw(&counter) % ((uint64_t)1 << draw(&counter) % 41);
        struct td_timer *other = &probes[draw(&counter) % MEMBER_COUNT].timer;
        if (td_timer_is_running(other) && i % 2)
            delay = other->due - tally.loop->now;
        probes[i] = (struct probe){.tally = &tally, .serial = i + 1};
        td_timer_start(tally.loop, &probes[i].timer, delay, on_fire);
        if (i % 7 == 0 && td_timer_is_running(other)) {
            td_timer_stop(other);
            stopped++;
        }
        if (i % 3 == 0 && td_loop_deadline(tally.loop) != TD_NO_DEADLINE)
            jump_and_turn(tally.loop);
    }
    assert_int_equal(td_loop_count_timers(tally.loop), MEMBER_COUNT - stopped - tally.count);
    while (td_loop_deadline(tally.loop) != TD_NO_DEADLINE)
        jump_and_turn(tally.loop);
    assert_int_equal(tally.count, MEMBER_COUNT - stopped);
    free(probes);
    td_loops_free(loops);
}

TEST(a_crowd_of_timers_is_spread_over_turns_and_keeps_its_order)
{
    enum { CROWD = 20 * TD_TURN_TIMER_LIMIT, DUE = 1000000 };
    struct td_loops *loops = enter_new_loops(1);
    struct tally tally = {.loop = loops->loop[0]};
    struct probe *probes = calloc(CROWD + 1, sizeof *probes);
    for (uint64_t i = 0; i <= CROWD; i++) {
        if (i == CROWD) /* the last one joins while the others are being moved */
            jump_and_turn(tally.loop);
        probes[i] = (struct probe){.tally = &tally, .serial = i + 1};
        td_timer_start(tally.loop, &probes[i].timer, DUE - tally.loop->now, on_fire);
    }
    td_loop_set_clock(tally.loop, DUE + 5, 0);
    while (td_loop_deadline(tally.loop) != TD_NO_DEADLINE) {
        uint64_t before = tally.count;
        td_loop_turn(tally.loop);
        assert_in_range(tally.count - before, 0, TD_TURN_TIMER_LIMIT);
    }
    assert_int_equal(tally.count, CROWD + 1);
    free(probes);
    td_loops_free(loops);
}

static void post_again(struct td_task *task)
{
    struct tally *tally = TD_OWNER(task, struct probe, task)->tally;
    tally->count++;
    td_loop_post(tally->loop, task);
}

TEST(a_task_that_posts_itself_starves_neither_the_driver_nor_timers)
{
    struct td_loops *loops = enter_new_loops(1);
    struct tally tasks = {.loop = loops->loop[0]}, timers = tasks;
    struct probe task = {.task.run = post_again, .tally = &tasks}, timer = {.tally = &timers, .serial = 1};
    td_loop_post(tasks.loop, &task.task);
    td_timer_start(tasks.loop, &timer.timer, 0, on_fire);
    assert_int_equal(tasks.count, 0);
    td_loop_turn(tasks.loop);
    assert_int_equal(tasks.count, TD_TURN_TASK_LIMIT);
    assert_int_equal(timers.count, 1);
    assert_int_equal(td_loop_deadline(tasks.loop), tasks.loop->now);
    td_loops_free(loops);
}

static void count_in_order(struct td_task *task)
{
    struct probe *probe = TD_OWNER(task, struct probe, task);
    assert_ptr_equal(td_loop_current(), probe->tally->loop);
    assert_int_equal(probe->serial, probe->tally->count++);
}

struct sender {
    pthread_t thread;
    struct td_loop *loop; /* or NULL, for a thread that is no worker */
    struct tally tally;
    struct probe probes[MEMBER_COUNT];
};

static void *send_all(void *context)
{
    struct sender *sender = context;
    td_loop_enter(sender->loop);
    for (uint64_t i = 0; i < MEMBER_COUNT; i++) {
        sender->probes[i] = (struct probe){.task.run = count_in_order, .tally = &sender->tally, .serial = i};
        td_loop_call(sender->tally.loop, &sender->probes[i].task);
        if (sender->loop && i % 37 == 0)
            td_loop_turn(sender->loop);
    }
    td_loop_enter(NULL);
    return NULL;
}

static void wake(void *semaphore)
{
    sem_post(semaphore);
}

TEST(tasks_from_other_threads_wake_the_loop_and_keep_their_order)
{
    struct td_loops *loops = enter_new_loops(3);
    struct td_loop *loop = loops->loop[0];
    sem_t mail;
    sem_init(&mail, 0, 0);
    td_loop_on_wake(loop, wake, &mail);
    struct sender *senders = calloc(3, sizeof *senders);
    for (unsigned i = 0; i < 3; i++) {
        senders[i].loop = i ? loops->loop[i] : NULL;
        senders[i].tally.loop = loop;
        assert_int_equal(pthread_create(&senders[i].thread, NULL, send_all, &senders[i]), 0);
    }
    while (senders[0].tally.count + senders[1].tally.count + senders[2].tally.count < (uint64_t)3 * MEMBER_COUNT) {
        if (td_loop_deadline(loop) == TD_NO_DEADLINE)
            sem_wait(&mail);
        td_loop_turn(loop);
    }
    for (unsigned i = 0; i < 3; i++)
        pthread_join(senders[i].thread, NULL);
    sem_destroy(&mail);
    free(senders);
    td_loops_free(loops);
}

TEST(random_numbers_follow_the_seed_and_differ_between_loops)
{
    struct td_loops *first = td_loops_create(2, &KEY, NULL), *second = td_loops_create(2, &KEY, NULL);
    uint64_t number = td_loop_random(first->loop[0]);
    assert_int_equal(number, td_loop_random(second->loop[0]));
    assert_int_not_equal(number, td_loop_random(first->loop[0]));
    assert_int_not_equal(number, td_loop_random(first->loop[1]));
    assert_null(td_loops_create(TD_LOOP_LIMIT + 1, &KEY, NULL));
    td_loops_free(first);
    td_loops_free(second);
}

struct memory_log {
    struct td_log log;
    struct td_buffer text;
};

static void remember(struct td_log *log, const struct td_log_entry *entry)
{
    td_buffer_printf(&TD_OWNER(log, struct memory_log, log)->text, "%.*s|%.*s", TD_SLICE_ARGS(entry->call_id),
                     TD_SLICE_ARGS(entry->text));
}

TEST(a_log_line_is_one_line_of_bounded_length)
{
    struct memory_log memory = {.log = {TD_LOG_INFO, remember}};
    td_log(&memory.log, TD_LOG_DEBUG, "dropped");
    td_log_about(&memory.log, (struct td_log_entry){TD_LOG_INFO, .call_id = TD_S("a\nb")}, "%s", "x\r\n\033[0m");
    assert_slice_equal(td_buffer_slice(&memory.text), "a\\nb|x\\r\\n\\x1b[0m");
    memory.text.length = 0;
    td_log(&memory.log, TD_LOG_ERROR, "%5000s", "");
    assert_int_equal(memory.text.length, 1 + 2048);
    td_buffer_free(&memory.text);
}

TEST(base64_has_one_spelling_for_each_run_of_bytes)
{
    const char *pairs[][2] = {{"", ""}, {"f", "Zg"}, {"fo", "Zm8"}, {"foobar", "Zm9vYmFy"}, {"\xfb\xff", "-_8"}};
    struct td_buffer out = {0};
    for (size_t i = 0; i < TD_COUNT(pairs); i++, out.length = 0) {
        td_base64_encode(td_slice_of(pairs[i][0]), &out);
        assert_slice_equal(td_buffer_slice(&out), pairs[i][1]);
        out.length = 0;
        assert_true(td_base64_decode(td_slice_of(pairs[i][1]), &out));
        assert_slice_equal(td_buffer_slice(&out), pairs[i][0]);
    }
    const char *wrong[] = {"Zh", "Zg==", "A", "Zm9vA", "+/8", "Zm 8"};
    for (size_t i = 0; i < TD_COUNT(wrong); i++)
        assert_false(td_base64_decode(td_slice_of(wrong[i]), &out));
    assert_int_equal(out.length, 0);
    td_buffer_free(&out);
}

TEST(base32_has_one_spelling_for_each_run_of_bytes_and_no_letter_for_a_word)
{
    const char *pairs[][2] = {{"", ""},
                              {"f", "ds"},
                              {"foo", "dtrqy"},
                              {"foobar", "dtrqysm1g8"},
                              {"\x08\x86\x42\x98\xe8\x4a\x96\xc6\xb9\xf0\x8c\xa7\x4a\xda\xf8\xce\xb7\xce\xfb\xe0",
                               "123456789bcdfghjklmnpqrstuvwxyz0"}};
    struct td_buffer out = {0};
    for (size_t i = 0; i < TD_COUNT(pairs); i++, out.length = 0) {
        td_base32_encode(td_slice_of(pairs[i][0]), &out);
        assert_slice_equal(td_buffer_slice(&out), pairs[i][1]);
        out.length = 0;
        assert_true(td_base32_decode(td_slice_of(pairs[i][1]), &out));
        assert_slice_equal(td_buffer_slice(&out), pairs[i][0]);
    }
    const char *wrong[] = {"0", "01", "000", "000000", "a0", "e0", "i0", "o0", "B0", "00==", "0 00"};
    for (size_t i = 0; i < TD_COUNT(wrong); i++)
        assert_false(td_base32_decode(td_slice_of(wrong[i]), &out));
    assert_int_equal(out.length, 0);
    td_buffer_free(&out);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_hash_is_siphash_1_3_at_every_length),
        cmocka_unit_test(a_signature_depends_on_where_its_parts_are_cut),
        cmocka_unit_test(a_map_finds_exactly_its_members_as_it_grows_and_shrinks),
        cmocka_unit_test(a_scan_visits_each_lasting_member_once_while_the_map_changes),
        cmocka_unit_test(timers_of_milliseconds_to_decades_fire_on_time_and_in_the_order_of_their_start),
        cmocka_unit_test(a_crowd_of_timers_is_spread_over_turns_and_keeps_its_order),
        cmocka_unit_test(a_task_that_posts_itself_starves_neither_the_driver_nor_timers),
        cmocka_unit_test(tasks_from_other_threads_wake_the_loop_and_keep_their_order),
        cmocka_unit_test(random_numbers_follow_the_seed_and_differ_between_loops),
        cmocka_unit_test(a_log_line_is_one_line_of_bounded_length),
        cmocka_unit_test(base64_has_one_spelling_for_each_run_of_bytes),
        cmocka_unit_test(base32_has_one_spelling_for_each_run_of_bytes_and_no_letter_for_a_word),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
