#include "session/timer.h"
#include "support/workbench.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

enum { TIMEOUT = WORKBENCH_TIMEOUT * 1000 };

static td_app_session *own(td_activity *activity)
{
    return td_activity_app_session(activity);
}

static struct td_loop *first_loop(const struct workbench *bench)
{
    return bench->loops->loop[0];
}

static size_t count_sessions(const struct workbench *bench)
{
    return workbench_counts(bench).app_sessions;
}

static void note_event(td_activity *activity, void *bench, const char *what)
{
    td_value owner =
        td_activity_session(activity) ? TD_SESSION(td_activity_session(activity)) : TD_APP_SESSION(own(activity));
    td_table *data = td_data(activity, owner);
    assert_non_null(data);
    workbench_note(bench, "%s:%s:%d", what, field_of(activity, td_activity_detail(activity).table, "kind").string.data,
                   (int)field_of(activity, data, "n").integer);
}

static void on_created(td_activity *activity, void *bench)
{
    note_event(activity, bench, "created");
}

static void on_ready(td_activity *activity, void *bench)
{
    note_event(activity, bench, "ready");
}

static void on_expired(td_activity *activity, void *bench)
{
    note_event(activity, bench, "expired");
}

static void on_destroyed(td_activity *activity, void *bench)
{
    note_event(activity, bench, "destroyed");
}

static void listen_to_all(struct workbench_version *version)
{
    workbench_listen(version, TD_EVENT_SESSION_CREATED, on_created);
    workbench_listen(version, TD_EVENT_SESSION_READY, on_ready);
    workbench_listen(version, TD_EVENT_SESSION_EXPIRED, on_expired);
    workbench_listen(version, TD_EVENT_SESSION_DESTROYED, on_destroyed);
}

/* A SIP session in an application session of its own. */
static struct workbench_session *attach_new(struct workbench *bench)
{
    td_app_session *app_session = td_app_session_create(&bench->current->program, first_loop(bench));
    struct workbench_session *session = workbench_attach(bench, app_session, NULL);
    td_app_session_release(app_session);
    return session;
}

static void detach(struct workbench *bench, struct workbench_session *session)
{
    td_resource_detach(&session->resource, first_loop(bench));
    td_resource_release(&session->resource);
    workbench_advance(bench, 0);
}

static void run_in(struct workbench *bench, struct workbench_session *session, td_continuation *step)
{
    workbench_start(bench, step, (struct workbench_start){.session = session, .worker = 1});
    workbench_advance(bench, 0);
}

static td_table *session_data(td_activity *activity)
{
    td_table *data = td_data(activity, TD_SESSION(td_activity_session(activity)));
    assert_non_null(data);
    return data;
}

static void write_cycles(td_activity *activity, void *bench)
{
    (void)bench;
    set_field(activity, own_data(activity), "n", TD_INTEGER(1));
    set_field(activity, own_data(activity), "leg", TD_SESSION(td_activity_session(activity)));
    set_field(activity, session_data(activity), "n",
              TD_INTEGER(field_of(activity, session_data(activity), "n").integer + 2));
    set_field(activity, session_data(activity), "itself", TD_SESSION(td_activity_session(activity)));
}

TEST(a_session_goes_with_its_last_sip_session_and_listeners_see_the_data_to_the_end)
{
    struct workbench *bench = *state;
    listen_to_all(bench->current);
    struct workbench_session *session = attach_new(bench);
    workbench_start(bench, write_cycles, (struct workbench_start){.session = session, .worker = 1});
    detach(bench, session);
    assert_notes(bench,
                 "created:application:0 created:sip:0 destroyed:sip:2 ready:application:1 destroyed:application:1 ");
    assert_int_equal(count_sessions(bench), 0);
}

static void use_removed_leg(td_activity *activity, void *bench)
{
    assert_refused(activity, td_data(activity, field_of(activity, own_data(activity), "leg")),
                   "the SIP session has been removed");
    size_t count;
    assert_ptr_equal(td_app_session_sessions(activity, own(activity), &count)[0], td_activity_session(activity));
    workbench_note(bench, "%zu left, n=%d", count, (int)field_of(activity, session_data(activity), "n").integer);
}

TEST(a_fork_gets_a_copy_of_the_data_and_a_removed_session_is_an_error)
{
    struct workbench *bench = *state;
    struct workbench_session *first = attach_new(bench);
    run_in(bench, first, write_cycles);
    struct workbench_session *fork = workbench_attach(bench, first->resource.app_session, first);
    run_in(bench, first, write_cycles);
    detach(bench, first);
    run_in(bench, fork, use_removed_leg);
    assert_notes(bench, "1 left, n=2 ");
    detach(bench, fork);
}

TEST(a_session_expires_after_its_last_use_but_not_under_a_live_call)
{
    struct workbench *bench = *state;
    struct workbench_session *session = attach_new(bench);
    td_app_session *app_session = session->resource.app_session;
    td_app_session_begin_call(app_session, first_loop(bench));
    workbench_advance(bench, 10 * TIMEOUT);
    assert_int_equal(td_sim_count_timers(bench->sim), 0);
    td_app_session_end_call(app_session, first_loop(bench));
    workbench_advance(bench, TIMEOUT - 1);
    td_app_session_touch(app_session, first_loop(bench));
    workbench_advance(bench, TIMEOUT - 1);
    assert_int_equal(session->times_ended, 0);
    workbench_advance(bench, 1);
    assert_int_equal(session->times_ended, 1);
    assert_int_equal(count_sessions(bench), 0);
    assert_false(td_app_session_is_valid(app_session));
    detach(bench, session);
}

static void extend_once(td_activity *activity, void *bench)
{
    on_expired(activity, bench);
    assert_ptr_equal(td_app_session_by_key(activity, TD_S("room")), own(activity));
    if (field_of(activity, own_data(activity), "n").integer)
        return;
    set_field(activity, own_data(activity), "n", TD_INTEGER(1));
    assert_true(td_app_session_extend(activity, own(activity), 5));
    assert_true(td_app_session_expires(activity, own(activity)) == td_time(activity) + 5);
}

static void nothing(td_activity *activity, void *bench)
{
    (void)activity;
    (void)bench;
}

TEST(a_keyed_session_lives_until_it_expires_and_a_listener_may_extend_it)
{
    struct workbench *bench = *state;
    listen_to_all(bench->current);
    workbench_listen(bench->current, TD_EVENT_SESSION_EXPIRED, extend_once);
    workbench_run(bench, "room", nothing);
    workbench_advance(bench, TIMEOUT + 4999);
    assert_notes(bench, "created:application:0 expired:application:0 ");
    workbench_advance(bench, 1);
    assert_notes(bench, "expired:application:1 destroyed:application:1 ");
    assert_int_equal(count_sessions(bench), 0);
}

static void keep(td_activity *activity, void *bench)
{
    (void)bench;
    assert_true(td_app_session_keep(activity, own(activity), true));
}

TEST(a_ready_listener_may_keep_the_session_until_it_expires)
{
    struct workbench *bench = *state;
    workbench_listen(bench->current, TD_EVENT_SESSION_READY, keep);
    workbench_run(bench, NULL, nothing);
    workbench_advance(bench, TIMEOUT - 1);
    assert_int_equal(count_sessions(bench), 1);
    workbench_advance(bench, 1);
    assert_int_equal(count_sessions(bench), 0);
}

static void encode(td_activity *activity, void *context)
{
    struct workbench *bench = context;
    td_slice id = td_app_session_id(activity, own(activity));
    assert_ptr_equal(td_app_session_by_id(activity, id), own(activity));
    assert_null(td_app_session_find_token(bench->scope, first_loop(bench), id));
    char expected[128];
    snprintf(expected, sizeof expected, "sip:a;b?c@h:5070;lr;sipappsessionid=%s?x=y", id.data);
    assert_slice_equal(
        td_app_session_encode_uri(activity, own(activity), TD_S("sip:a;b?c@h:5070;SipAppSessionId=1;lr?x=y")),
        expected);
    assert_refused(activity, td_app_session_encode_uri(activity, own(activity), TD_S("tel:+1")).data, "not a SIP URI");
    bench->subject = td_slice_copy(id);
}

TEST(a_token_finds_its_session_until_that_expires)
{
    struct workbench *bench = *state;
    workbench_run(bench, NULL, encode);
    td_app_session *found = td_app_session_find_token(bench->scope, first_loop(bench), td_slice_of(bench->subject));
    assert_non_null(found);
    td_app_session_release(found);
    workbench_advance(bench, TIMEOUT);
    assert_null(td_app_session_find_token(bench->scope, first_loop(bench), td_slice_of(bench->subject)));
    free(bench->subject);
}

static void add_index(td_activity *activity, void *bench)
{
    (void)bench;
    assert_true(td_app_session_add_index(activity, own(activity), TD_S("alice")));
    assert_true(td_app_session_add_index(activity, own(activity), TD_S("alice")));
}

static void note_index(td_activity *activity, void *bench)
{
    size_t count;
    td_app_session **found = td_app_sessions_by_index(activity, TD_S("alice"), &count);
    for (size_t i = 0; i < count; i++)
        workbench_note(bench, "%s", td_app_session_key(found[i]).data);
}

static void change_all_and_fail(td_activity *activity, void *bench)
{
    assert_true(td_app_session_remove_index(activity, td_app_session_by_key(activity, TD_S("one")), TD_S("alice")));
    add_index(activity, bench);
    note_index(activity, bench);
    assert_true(td_app_session_extend(activity, own(activity), 0));
    assert_true(td_app_session_set_timer(activity, own(activity), TD_S("tick"), &(td_timer_options){.after = 1}));
    td_activity_fail(activity, NULL, 0, "boom");
}

TEST(index_keys_find_sessions_and_a_failure_takes_back_indexes_timers_and_expiry)
{
    struct workbench *bench = *state;
    bench->current->on_timer = nothing;
    workbench_run(bench, "one", add_index);
    workbench_run(bench, "two", add_index);
    workbench_run(bench, NULL, note_index);
    assert_notes(bench, "one two ");
    workbench_run(bench, "three", change_all_and_fail);
    assert_notes(bench, "two three ");
    assert_int_equal(workbench_counts(bench).timers, 0);
    workbench_run(bench, NULL, note_index);
    assert_notes(bench, "two one ");
    workbench_advance(bench, TIMEOUT);
    assert_int_equal(count_sessions(bench), 0);
}

static void invalidate(td_activity *activity, void *bench)
{
    td_table *data = own_data(activity);
    set_field(activity, data, "n", TD_INTEGER(7));
    assert_true(td_app_session_set_timer(activity, own(activity), TD_S("tick"), &(td_timer_options){.every = 1}));
    assert_true(td_app_session_invalidate(activity, own(activity)));
    assert_refused(activity, td_table_set(activity, data, TD_TEXT("n"), TD_NIL), "session \"room\" has been removed");
    assert_refused(activity, td_app_session_extend(activity, own(activity), 1), "has been removed");
    assert_ptr_not_equal(td_app_session_by_key(activity, TD_S("room")), own(activity));
    workbench_note(bench, "invalidated");
}

TEST(invalidating_ends_sip_sessions_and_timers_and_frees_the_key)
{
    struct workbench *bench = *state;
    bench->current->on_timer = nothing;
    workbench_listen(bench->current, TD_EVENT_SESSION_DESTROYED, on_destroyed);
    td_app_session *room = td_app_session_open(&bench->current->program, first_loop(bench), TD_S("room"));
    struct workbench_session *first = workbench_attach(bench, room, NULL),
                             *second = workbench_attach(bench, room, NULL);
    workbench_run(bench, "room", invalidate);
    assert_notes(bench, "invalidated destroyed:sip:0 destroyed:sip:0 destroyed:application:7 ");
    assert_true(first->times_ended == 1 && second->times_ended == 1);
    assert_int_equal(workbench_counts(bench).timers, 0);
    detach(bench, first);
    detach(bench, second);
    td_app_session_release(room);
}

static void on_task(td_activity *activity, void *bench)
{
    workbench_note(bench, "%s:%s", td_app_session_key(own(activity)).data, td_activity_detail(activity).string.data);
    assert_non_null(own_data(activity));
}

static void run_task(td_activity *activity, void *bench)
{
    td_app_session *room = td_app_session_by_key(activity, TD_S("room"));
    assert_refused(activity, td_data(activity, TD_APP_SESSION(room)), "is not held");
    assert_refused(activity, td_app_session_run(activity, room, TD_S("lost"), TD_NIL),
                   "no handler for the task \"lost\"");
    assert_true(td_app_session_run(activity, room, TD_S("say"), TD_TEXT("hello")));
    workbench_note(bench, "sent");
}

TEST(a_task_runs_in_the_other_session_with_its_argument)
{
    struct workbench *bench = *state;
    bench->current->on_task = on_task;
    workbench_run(bench, NULL, run_task);
    assert_notes(bench, "sent room:hello ");
}

static void slow_tick(td_activity *activity, void *bench)
{
    workbench_note(bench, "%g", td_monotonic_time(activity));
    assert_int_equal(td_activity_detail(activity).integer, 42);
    assert_true(td_sleep(activity, 0.5, nothing, bench));
}

static void set_timer(td_activity *activity, void *context)
{
    td_timer_options options = *(td_timer_options *)((struct workbench *)context)->subject;
    options.info = TD_INTEGER(42);
    assert_true(td_app_session_set_timer(activity, own(activity), TD_S("tick"), &options));
}

static void start_timer(struct workbench *bench, const char *key, td_timer_options options)
{
    bench->current->on_timer = slow_tick;
    bench->subject = &options;
    workbench_run(bench, key, set_timer);
    bench->subject = NULL;
}

TEST(a_timer_fires_once_and_keeps_its_session_until_then)
{
    struct workbench *bench = *state;
    start_timer(bench, NULL, (td_timer_options){.after = 2.25});
    workbench_advance(bench, 2749);
    assert_int_equal(count_sessions(bench), 1);
    workbench_advance(bench, 1);
    assert_notes(bench, "2.25 ");
    assert_int_equal(count_sessions(bench), 0);
}

TEST(a_fixed_delay_counts_from_the_end_of_the_handler)
{
    struct workbench *bench = *state;
    start_timer(bench, NULL, (td_timer_options){.every = 2});
    workbench_advance(bench, 7000);
    assert_notes(bench, "2 4.5 7 ");
}

TEST(a_fixed_rate_does_not_drift)
{
    struct workbench *bench = *state;
    start_timer(bench, NULL, (td_timer_options){.after = 1, .every = 2, .fixed_rate = true});
    workbench_advance(bench, 7000);
    assert_notes(bench, "1 3 5 7 ");
}

TEST(setting_a_name_again_replaces_the_timer_and_expiry_takes_it_along_with_a_warning)
{
    struct workbench *bench = *state;
    start_timer(bench, "room", (td_timer_options){.after = 1});
    start_timer(bench, "room", (td_timer_options){.after = WORKBENCH_TIMEOUT + 1});
    workbench_advance(bench, 2 * TIMEOUT);
    assert_notes(bench, "");
    assert_logged(bench, "expired before its timer \"tick\" fired");
}

static void cancel(td_activity *activity, void *bench)
{
    assert_true(td_app_session_cancel_timer(activity, own(activity), TD_S("tick")));
    assert_false(td_app_session_cancel_timer(activity, own(activity), TD_S("tick")));
    assert_null(td_activity_error(activity));
    workbench_note(bench, "cancelled");
}

static void sleep_and_cancel(td_activity *activity, void *bench)
{
    assert_true(td_sleep(activity, 2, cancel, bench));
}

TEST(a_timer_that_is_cancelled_while_its_handler_waits_for_the_session_never_runs)
{
    struct workbench *bench = *state;
    start_timer(bench, "room", (td_timer_options){.after = 1});
    workbench_start(bench, sleep_and_cancel, (struct workbench_start){.key = "room", .worker = 1});
    workbench_advance(bench, 5000);
    assert_notes(bench, "cancelled ");
}

static void pass_limits(td_activity *activity, void *bench)
{
    td_timer_options options = {.after = 9};
    char name[TD_KEY_LENGTH_LIMIT + 1] = "";
    assert_refused(activity, td_app_session_set_timer(activity, own(activity), TD_S("lost"), &options), "no handler");
    for (int i = 1; i < TD_SESSION_TIMER_LIMIT; i++) {
        snprintf(name, sizeof name, "%d", i);
        assert_true(td_app_session_set_timer(activity, own(activity), td_slice_of(name), &options));
        assert_true(i > TD_INDEX_LIMIT || td_app_session_add_index(activity, own(activity), td_slice_of(name)));
    }
    assert_refused(activity, td_app_session_set_timer(activity, own(activity), TD_S("more"), &options), "256 timers");
    assert_refused(activity, td_app_session_add_index(activity, own(activity), TD_S("more")), "64 index keys");
    assert_true(td_app_session_set_timer(activity, own(activity), TD_S("1"), &options));
    assert_non_null(td_object_by_key(activity, (td_slice){name, TD_KEY_LENGTH_LIMIT}));
    assert_refused(activity, td_app_session_by_key(activity, (td_slice){name, sizeof name}), "longer than 1024");
    size_t count;
    td_timer_status *timers = td_app_session_timers(activity, own(activity), &count);
    workbench_note(bench, "%zu %s:%g %s:%g", count, timers[0].name.data, timers[0].remaining, timers[255].name.data,
                   timers[255].remaining);
}

TEST(timers_are_listed_and_timers_indexes_and_keys_are_limited)
{
    struct workbench *bench = *state;
    start_timer(bench, "room", (td_timer_options){.after = 3});
    workbench_run(bench, "room", pass_limits);
    assert_notes(bench, "256 tick:3 255:9 ");
}

static void new_tick(td_activity *activity, void *bench)
{
    workbench_note(bench, "new:%s", td_app_session_key(own(activity)).data ? "keyed" : "plain");
}

static void deploy_second(struct workbench *bench, bool adopts)
{
    bench->current = &bench->versions[1];
    bench->current->on_timer = new_tick;
    if (adopts)
        bench->versions[0].program.adopter = td_program_retain(&bench->current->program);
    td_scope_set_program(bench->scope, &bench->current->program);
    workbench_advance(bench, 0);
}

TEST(a_keyed_session_moves_to_the_new_version_and_another_finishes_on_its_own)
{
    struct workbench *bench = *state;
    start_timer(bench, "room", (td_timer_options){.after = 2});
    start_timer(bench, NULL, (td_timer_options){.after = 1});
    deploy_second(bench, false);
    assert_false(bench->versions[0].is_unused);
    workbench_advance(bench, 1500);
    assert_true(bench->versions[0].is_unused);
    workbench_advance(bench, 500);
    assert_notes(bench, "1 new:keyed ");
}

TEST(an_adopted_session_lets_go_of_its_old_version_at_once)
{
    struct workbench *bench = *state;
    start_timer(bench, NULL, (td_timer_options){.after = 1});
    deploy_second(bench, true);
    assert_true(bench->versions[0].is_unused);
    workbench_advance(bench, 1000);
    assert_notes(bench, "new:plain ");
}

TEST(a_drained_app_keeps_its_sessions_until_its_last_call_is_over)
{
    struct workbench *bench = *state;
    workbench_start(bench, nothing, (struct workbench_start){.key = "account", .worker = 1});
    struct workbench_session *call = attach_new(bench);
    td_app_session_begin_call(call->resource.app_session, first_loop(bench));
    td_scope_close(bench->scope, TD_SCOPE_DRAIN);
    workbench_advance(bench, 1000);
    assert_int_equal(count_sessions(bench), 2);
    td_app_session_end_call(call->resource.app_session, first_loop(bench));
    detach(bench, call);
    assert_int_equal(count_sessions(bench), 0);
    assert_true(bench->current->is_unused);
}

static void count_listed(void *context, const struct td_app_session_summary *summary)
{
    struct workbench *bench = context;
    assert_int_equal(summary->expires, TD_SIM_EPOCH + TIMEOUT);
    workbench_note(bench, "%s", "");
    if (td_slice_equal(summary->key, TD_S("7")))
        bench->subject = td_slice_copy(summary->id);
}

static void note_description(void *bench, json_t *description)
{
    char *text = json_dumps(json_object_get(description, "data"), JSON_COMPACT);
    workbench_note(bench, "%s %s", json_string_value(json_object_get(description, "key")), text);
    free(text);
    json_decref(description);
}

static void fill(td_activity *activity, void *bench)
{
    (void)bench;
    td_table *list = td_table_create(activity);
    assert_true(td_table_mark_array(activity, list));
    set_field(activity, own_data(activity), "empty", TD_TABLE(list));
    assert_true(td_table_insert(activity, list, 1, TD_TEXT("caf\xe9")));
    assert_true(td_table_insert(activity, list, 2, TD_OBJECT(td_object_by_key(activity, TD_S("o")))));
    assert_true(td_table_set(activity, own_data(activity), TD_INTEGER(5), TD_TABLE(list)));
}

TEST(an_operator_lists_sessions_in_pieces_and_inspects_and_ends_one)
{
    struct workbench *bench = *state;
    for (int i = 0; i < 300; i++) {
        char key[8];
        snprintf(key, sizeof key, "%d", i);
        workbench_run(bench, key, fill);
    }
    unsigned calls = 1;
    struct td_app_session_listing listing = {.each = count_listed, .context = bench};
    for (uint64_t cursor = 0; (cursor = td_scope_list(bench->scope, first_loop(bench), cursor, &listing));)
        calls++;
    assert_true(calls > 10);
    assert_int_equal(bench->notes.length, 300);
    bench->notes.length = 0;
    td_slice id = td_slice_of(bench->subject);
    assert_true(td_scope_inspect(bench->scope, first_loop(bench),
                                 &(struct td_inspection_options){id, .done = note_description, bench}));
    workbench_advance(bench, 0);
    assert_notes(bench, "7 {\"empty\":[],\"5\":[\"caf\xc3\xa9\",{\"$object\":\"o\"}]} ");
    assert_true(td_scope_end_session(bench->scope, id));
    assert_false(td_scope_end_session(bench->scope, id));
    workbench_advance(bench, 0);
    assert_int_equal(count_sessions(bench), 299);
    free(bench->subject);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        workbench_test(a_session_goes_with_its_last_sip_session_and_listeners_see_the_data_to_the_end),
        workbench_test(a_fork_gets_a_copy_of_the_data_and_a_removed_session_is_an_error),
        workbench_test(a_session_expires_after_its_last_use_but_not_under_a_live_call),
        workbench_test(a_keyed_session_lives_until_it_expires_and_a_listener_may_extend_it),
        workbench_test(a_ready_listener_may_keep_the_session_until_it_expires),
        workbench_test(a_token_finds_its_session_until_that_expires),
        workbench_test(index_keys_find_sessions_and_a_failure_takes_back_indexes_timers_and_expiry),
        workbench_test(invalidating_ends_sip_sessions_and_timers_and_frees_the_key),
        workbench_test(a_task_runs_in_the_other_session_with_its_argument),
        workbench_test(a_timer_fires_once_and_keeps_its_session_until_then),
        workbench_test(a_fixed_delay_counts_from_the_end_of_the_handler),
        workbench_test(a_fixed_rate_does_not_drift),
        workbench_test(setting_a_name_again_replaces_the_timer_and_expiry_takes_it_along_with_a_warning),
        workbench_test(a_timer_that_is_cancelled_while_its_handler_waits_for_the_session_never_runs),
        workbench_test(timers_are_listed_and_timers_indexes_and_keys_are_limited),
        workbench_test(a_keyed_session_moves_to_the_new_version_and_another_finishes_on_its_own),
        workbench_test(an_adopted_session_lets_go_of_its_old_version_at_once),
        workbench_test(a_drained_app_keeps_its_sessions_until_its_last_call_is_over),
        workbench_test(an_operator_lists_sessions_in_pieces_and_inspects_and_ends_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
