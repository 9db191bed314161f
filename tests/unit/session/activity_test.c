#include "support/workbench.h"

#include <math.h>

static void note_count(td_activity *activity, void *bench)
{
    workbench_note(bench, "n=%d", (int)field_of(activity, own_data(activity), "n").integer);
}

static void count_up(td_activity *activity, void *bench)
{
    (void)bench;
    set_field(activity, own_data(activity), "n", TD_INTEGER(field_of(activity, own_data(activity), "n").integer + 1));
}

static void count_and_sleep(td_activity *activity, void *bench)
{
    count_up(activity, bench);
    assert_true(td_sleep(activity, 1.5, note_count, bench));
    assert_refused(activity, td_sleep(activity, 1, note_count, bench), "already waits");
}

TEST(activities_of_one_session_run_one_at_a_time_in_order_and_sleep_keeps_the_hold)
{
    struct workbench *bench = *state;
    for (unsigned i = 0; i < 3; i++)
        workbench_start(bench, count_and_sleep, (struct workbench_start){.key = "room", .worker = i % 2});
    workbench_run(bench, "other", note_count);
    assert_notes(bench, "n=0 ");
    workbench_advance(bench, 1499);
    assert_notes(bench, "");
    workbench_advance(bench, 3001);
    assert_notes(bench, "n=1 n=2 n=3 ");
}

static void count_and_fail(td_activity *activity, void *bench)
{
    count_up(activity, bench);
    td_activity_fail(activity, "main.lua", 12, "boom");
    td_activity_fail(activity, "main.lua", 13, "second");
    assert_int_equal(td_activity_failure(activity)->line, 12);
}

static void count_and_await(td_activity *activity, void *context)
{
    struct workbench *bench = context;
    count_up(activity, bench);
    bench->subject = activity;
    assert_true(td_activity_wait(activity, TD_WAIT_RELEASED, count_and_fail, bench));
}

TEST(awaiting_commits_and_lets_others_in_and_a_failure_undoes_only_what_follows)
{
    struct workbench *bench = *state;
    workbench_run(bench, "room", count_and_await);
    workbench_run(bench, "room", count_and_sleep);
    td_activity_resume(bench->subject);
    workbench_advance(bench, 1000);
    assert_int_equal(bench->failed, 0);
    workbench_advance(bench, 500);
    workbench_run(bench, "room", note_count);
    assert_notes(bench, "n=2 n=2 ");
    assert_int_equal(bench->failed, 1);
    assert_string_equal(td_buffer_text(&bench->logged), "demo call-1 main.lua:12: boom\n");
}

static void resume_at_once(td_activity *activity, void *bench)
{
    assert_true(td_activity_wait(activity, TD_WAIT_HOLDING, note_count, bench));
    td_activity_resume(activity);
    workbench_note(bench, "returning");
}

TEST(a_resume_before_the_step_has_returned_runs_the_continuation_after_it)
{
    workbench_run(*state, NULL, resume_at_once);
    assert_notes((struct workbench *)*state, "returning n=0 ");
}

static void note_end(void *bench)
{
    workbench_note(bench, "ended");
}

static void note_release(void *bench)
{
    workbench_note(bench, "released");
}

static void await_and_fail(td_activity *activity, void *bench)
{
    td_activity_attach(activity, bench, note_end);
    assert_true(td_activity_keep(activity, bench, note_release));
    count_and_await(activity, bench);
    td_activity_fail(activity, NULL, 0, "changed its mind");
}

TEST(an_activity_that_fails_after_beginning_a_wait_ends_at_once_and_is_freed_by_the_resume)
{
    struct workbench *bench = *state;
    workbench_run(bench, "room", await_and_fail);
    workbench_run(bench, "room", note_count);
    assert_notes(bench, "ended n=0 ");
    td_activity_resume(bench->subject);
    workbench_advance(bench, 0);
    assert_notes(bench, "released ");
}

static void sleep_long(td_activity *activity, void *bench)
{
    td_activity_attach(activity, bench, note_end);
    assert_refused(activity, td_sleep(activity, TD_HOLD_TIME_LIMIT + 1, note_count, bench), "use a timer");
    assert_refused(activity, td_sleep(activity, -1, note_count, bench), "must be from 0");
    assert_refused(activity, td_sleep(activity, NAN, note_count, bench), "must be from 0");
    assert_true(td_sleep(activity, TD_HOLD_TIME_LIMIT, note_count, bench));
}

TEST(a_wait_for_a_session_is_limited)
{
    struct workbench *bench = *state;
    workbench_run(bench, "room", sleep_long);
    workbench_run(bench, "room", note_count);
    workbench_advance(bench, TD_WAIT_TIME_LIMIT * 1000 - 1);
    assert_int_equal(bench->failed, 0);
    workbench_advance(bench, 1);
    assert_int_equal(bench->failed, 1);
    assert_logged(bench, "gave up after waiting 60 seconds");
    assert_notes(bench, "");
}

TEST(closing_by_force_ends_sleepers_without_their_continuations)
{
    struct workbench *bench = *state;
    workbench_start(bench, sleep_long, (struct workbench_start){.worker = 1});
    workbench_run(bench, "room", sleep_long);
    td_scope_close(bench->scope, TD_SCOPE_FORCE);
    workbench_advance(bench, 0);
    assert_notes(bench, "ended ended ");
    assert_int_equal(bench->failed, 2);
    assert_true(bench->current->is_unused);
}

static td_value account(td_activity *activity, const char *key)
{
    return TD_OBJECT(td_object_by_key(activity, td_slice_of(key)));
}

static void use_held(td_activity *activity, void *bench)
{
    td_table *data = td_data(activity, account(activity, "a"));
    workbench_note(bench, "a=%d", (int)field_of(activity, data, "n").integer);
    set_field(activity, data, "n", TD_INTEGER(5));
    set_field(activity, data, "itself", account(activity, "a"));
    assert_non_null(own_data(activity));
}

static void acquire_account(td_activity *activity, void *bench)
{
    td_value twice[] = {account(activity, "a"), account(activity, "a")};
    assert_refused(activity, td_data(activity, twice[0]), "the object \"a\" is not held by this handler");
    assert_refused(activity, td_acquire(activity, &TD_INTEGER(1), 1, use_held, bench), "resource 1 is not");
    assert_true(td_acquire(activity, twice, 2, use_held, bench));
}

TEST(an_object_must_be_acquired_and_stays_only_while_it_has_data)
{
    struct workbench *bench = *state;
    workbench_run(bench, NULL, acquire_account);
    workbench_run(bench, NULL, acquire_account);
    assert_notes(bench, "a=0 a=5 ");
    assert_int_equal(workbench_counts(bench).objects, 1);
}

static void use_stale_handle(td_activity *activity, void *context)
{
    struct workbench *bench = context;
    td_value value;
    assert_refused(activity, td_table_get(activity, bench->subject, TD_TEXT("n"), &value), "is not held");
    assert_refused(activity, td_table_set(activity, own_data(activity), TD_TEXT("x"), TD_TABLE(bench->subject)),
                   "is not held");
    workbench_note(bench, "refused");
}

static void take_handle(td_activity *activity, void *context)
{
    struct workbench *bench = context;
    bench->subject = td_data(activity, account(activity, "a"));
    assert_true(td_acquire(activity, NULL, 0, use_stale_handle, bench));
}

static void acquire_for_handle(td_activity *activity, void *bench)
{
    td_value object = account(activity, "a");
    assert_true(td_acquire(activity, &object, 1, take_handle, bench));
}

TEST(a_handle_stops_working_when_its_resource_is_let_go)
{
    struct workbench *bench = *state;
    workbench_run(bench, NULL, acquire_for_handle);
    assert_notes(bench, "refused ");
    assert_int_equal(workbench_counts(bench).objects, 0);
}

static void delete_held(td_activity *activity, void *context)
{
    const struct workbench *bench = context;
    td_value object = account(activity, "a");
    assert_true(td_object_delete(activity, object.object));
    assert_refused(activity, td_data(activity, object), "the object \"a\" has been deleted");
    assert_int_equal(field_of(activity, td_data(activity, account(activity, "a")), "n").type, TD_VALUE_NIL);
    if (!bench->failed)
        td_activity_fail(activity, NULL, 0, "the first time");
}

static void delete_account(td_activity *activity, void *bench)
{
    td_value object = account(activity, "a");
    assert_refused(activity, td_object_delete(activity, object.object), "is not held");
    assert_true(td_acquire(activity, &object, 1, delete_held, bench));
}

TEST(deleting_an_object_is_a_write_that_a_failure_undoes)
{
    struct workbench *bench = *state;
    workbench_run(bench, NULL, acquire_account);
    workbench_run(bench, NULL, delete_account);
    workbench_run(bench, NULL, acquire_account);
    workbench_run(bench, NULL, delete_account);
    assert_int_equal(workbench_counts(bench).objects, 0);
    workbench_run(bench, NULL, acquire_account);
    assert_notes(bench, "a=0 a=5 a=0 ");
}

static void note_change(td_activity *activity, void *bench)
{
    td_table *event = td_activity_detail(activity).table;
    workbench_note(bench, "%s:%s:%d", field_of(activity, event, "name").string.data,
                   field_of(activity, event, "change").string.data, (int)field_of(activity, event, "value").integer);
    assert_ptr_equal(field_of(activity, event, "owner").app_session, td_activity_app_session(activity));
    assert_refused(activity, td_table_set(activity, event, TD_TEXT("name"), TD_NIL), "cannot be changed");
    td_value heard = field_of(activity, own_data(activity), "heard");
    set_field(activity, own_data(activity), "heard", TD_INTEGER(heard.integer + 1));
}

static void add_attributes(td_activity *activity, void *bench)
{
    count_up(activity, bench);
    count_up(activity, bench);
    set_field(activity, own_data(activity), "t", TD_TABLE(td_table_create(activity)));
    set_field(activity, own_data(activity), "same", TD_INTEGER(1));
    set_field(activity, own_data(activity), "brief", TD_INTEGER(1));
    set_field(activity, own_data(activity), "brief", TD_NIL);
}

static void change_attributes(td_activity *activity, void *bench)
{
    (void)bench;
    set_field(activity, field_of(activity, own_data(activity), "t").table, "deep", TD_INTEGER(1));
    set_field(activity, own_data(activity), "same", TD_INTEGER(1));
    set_field(activity, own_data(activity), "n", TD_NIL);
}

TEST(listeners_hear_of_each_committed_change_once_and_not_of_their_own)
{
    struct workbench *bench = *state;
    workbench_listen(bench->current, TD_EVENT_ATTRIBUTE_CHANGED, note_change);
    workbench_run(bench, "room", add_attributes);
    assert_notes(bench, "n:added:2 t:added:0 same:added:1 ");
    workbench_run(bench, "room", count_and_fail);
    workbench_run(bench, "room", change_attributes);
    assert_notes(bench, "t:replaced:0 n:removed:0 ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        workbench_test(activities_of_one_session_run_one_at_a_time_in_order_and_sleep_keeps_the_hold),
        workbench_test(awaiting_commits_and_lets_others_in_and_a_failure_undoes_only_what_follows),
        workbench_test(a_resume_before_the_step_has_returned_runs_the_continuation_after_it),
        workbench_test(an_activity_that_fails_after_beginning_a_wait_ends_at_once_and_is_freed_by_the_resume),
        workbench_test(a_wait_for_a_session_is_limited),
        workbench_test(closing_by_force_ends_sleepers_without_their_continuations),
        workbench_test(an_object_must_be_acquired_and_stays_only_while_it_has_data),
        workbench_test(a_handle_stops_working_when_its_resource_is_let_go),
        workbench_test(deleting_an_object_is_a_write_that_a_failure_undoes),
        workbench_test(listeners_hear_of_each_committed_change_once_and_not_of_their_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
