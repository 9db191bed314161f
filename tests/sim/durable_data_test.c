/* A durable app's sessions, objects and timers, across crashes and while the store is slow or failing. */
#include "session/keeper.h"
#include "support/durable.h"

/* Routes whose handlers return a text. */
#define ROUTE(name, code) "app.http('POST', '/" name "', function(req) " code " end) "
#define HOLDING(key) "local it = app.object('" key "') sync.acquire(it) "
#define COUNTING ROUTE("count", HOLDING("counter") "it.data.n = (it.data.n or 0) + 1 return 200, 'n=' .. it.data.n")

static struct http_call *post(const struct scene *s, const char *route)
{
    return http_send(s->rig, "POST", stage_text(s->rig->stage, "/service/%s", route));
}

#define expect_text(s, route, text) assert_string_equal(http_expect(post(s, route), 200), text)

TEST(every_kind_of_value_comes_back_as_it_was)
{
    struct scene s = durable_scene(
        ROUTE("write", HOLDING("all") "local deep = {} for i = 1, 30 do deep = { deep } end "
                                      "it.data.z, it.data.a = { 1, 'two', nil, 4.0, [2.5] = false, [true] = -1 }, deep "
                                      "it.data.numbers = { math.mininteger, math.maxinteger, 0.1, -0.0, 1 / 0, 0 / 0 } "
                                      "it.data.text, it.data.null = 'a\\0\\255', app.json.null "
                                      "it.data.empty = app.json.decode('[]') it.data.self = it return 200, 'ok'")
            ROUTE("check", HOLDING("all") "local d, n, keys = it.data, it.data.numbers, {} "
                                          "for key in pairs(d) do keys[#keys + 1] = key end "
                                          "assert(#d.z == 2 and d.z[2] == 'two' and math.type(d.z[4]) == 'float') "
                                          "assert(d.z[2.5] == false and d.z[true] == -1 and d.text == 'a\\0\\255') "
                                          "assert(n[1] == math.mininteger and n[2] == math.maxinteger and n[3] == 0.1) "
                                          "assert(1 / n[4] < 0 and n[5] == 1 / 0 and n[6] ~= n[6]) "
                                          "assert(d.null == app.json.null and d.self == it) "
                                          "return 200, table.concat(keys, ' ') .. app.json.encode(d.empty) .. "
                                          "#app.json.encode(d.a)"));
    expect_text(&s, "write", "ok");
    const char *before = http_expect(post(&s, "check"), 200);
    assert_non_null(strstr(before, "[]62"));
    crash(&s, 0);
    expect_text(&s, "check", before);
    durable_finish(&s);
}

TEST(sessions_keep_their_ids_keys_indexes_tokens_and_what_they_refer_to)
{
    struct scene s = durable_scene(
        WITH_MEDIA
        "app.on('INVITE', function(req) local room, own = app.session('room'), req.app_session "
        "sync.acquire(room) room.data[req.from.uri.user] = req.session room.data.host = own "
        "own.data.name = req.from.uri.user own:add_index('guests') "
        "room.data.ids = room.id .. own.id room.data.uri = own:encode_uri('" SERVICE "') "
        "req:reply(req.from.uri.user == 'alice' and 200 or 180, media(6000)) end) "
        "app.on('MESSAGE', function(req) req:reply(200, { reason = req.app_session.data.name }) end) " ROUTE(
            "uri", "local room = app.session('room') sync.acquire(room) return 200, tostring(room.data.uri)")
            ROUTE("check",
                  "local room = app.session('room') sync.acquire(room) local d = room.data "
                  "assert(d.ids == room.id .. d.host.id and app.session_by_id(d.host.id) == d.host) "
                  "assert(d.alice.app_session == d.host and d.host.sessions[1] == d.alice) "
                  "room.data.again = true "
                  "return 200, d.alice.state .. ' ' .. d.carol.state .. ' ' .. #app.sessions_by_index('guests')")
                ROUTE("end", "local room = app.session('room') sync.acquire(room) room.data.carol:terminate() "
                             "room.data.alice:terminate() room:invalidate() return 200, 'ok'"));
    send_request(s.carol, "INVITE", SERVICE, .body = OFFER);
    call_service(s.alice);
    for (int i = 0; i < 2; i++) {
        crash(&s, 0);
        expect_text(&s, "check", "confirmed terminated 2");
    }
    send_request(s.bob, "MESSAGE", http_expect(post(&s, "uri"), 200));
    assert_slice_equal(expect_response(s.bob, 200)->reason, "alice");
    expect_text(&s, "end", "ok");
    accept_request(s.alice, "BYE");
    crash(&s, 0);
    expect_text(&s, "uri", "nil");
    durable_finish(&s);
}

TEST(overdue_timers_fire_once_and_the_others_on_time)
{
    struct scene s = durable_scene(
        "app.on_timer('ring', function(_, info) app.log.info('rang ' .. info.who) end) "
        "app.on_timer('tick', function(it) it.data.n = (it.data.n or 0) + 1 app.log.info('tick ' .. it.data.n .. '.') "
        "if it.data.n == 5 then it:invalidate() end end) " ROUTE(
            "set", "for who, after in pairs({ early = 10, late = 1000, never = 20 }) do local it = app.session(who) "
                   "it:timer('ring', { after = after, info = { who = who } }) it:extend(after + 5) end "
                   "app.session('never'):cancel_timer('ring') app.session('clock'):extend(0) "
                   "app.session('clock'):timer('tick', { every = 100, fixed_rate = true }) return 200, 'ok'"));
    expect_text(&s, "set", "ok");
    rig_advance(s.rig, SECONDS(1));
    crash(&s, SECONDS(349));
    rig_advance(s.rig, 10);
    assert_int_equal(rig_count_logged(s.rig, "rang early"), 1);
    assert_int_equal(rig_count_logged(s.rig, "tick"), 3);
    crash(&s, 0);
    rig_advance(s.rig, SECONDS(649));
    assert_not_logged(s.rig, "rang late");
    rig_advance(s.rig, SECONDS(1));
    assert_int_equal(rig_count_logged(s.rig, "rang"), 2);
    assert_int_equal(rig_count_logged(s.rig, "tick"), 5);
    assert_logged(s.rig, "tick 5.");
    durable_finish(&s);
}

TEST(a_session_expires_by_its_last_use_and_not_by_the_restart)
{
    struct scene s = durable_scene(LOGGING("session_expired") ROUTE(
        "write", "local it = app.session('it') sync.acquire(it) it.data.n = 1 it:extend(160) return 200, 'ok'")
                                       ROUTE("use", "app.session('it') return 200, 'ok'"));
    expect_text(&s, "write", "ok");
    rig_advance(s.rig, SECONDS(100));
    expect_text(&s, "use", "ok");
    crash(&s, SECONDS(100));
    rig_advance(s.rig, SECONDS(60));
    assert_not_logged(s.rig, "heard session_expired");
    rig_advance(s.rig, SECONDS(11));
    assert_logged(s.rig, "heard session_expired");
    durable_finish(&s);
}

TEST(start_finds_the_objects_and_its_timers_do_not_double)
{
    struct scene s =
        durable_scene("app.on_timer('beat', function() app.log.info('beat') end) "
                      "app.on_event('start', function(event) event.app_session:timer('beat', { every = 10 }) " HOLDING(
                          "starts") "it.data.n = (it.data.n or 0) + 1 app.log.info('start ' .. it.data.n) end)");
    crash(&s, 0);
    crash(&s, 0);
    assert_logged(s.rig, "start 3");
    rig_advance(s.rig, SECONDS(15));
    assert_int_equal(rig_count_logged(s.rig, "beat"), 1);
    rig_free(s.rig);
}

#define MOVING                                                                                                  \
    "local function move(from, to) from, to = app.object(from), app.object(to) sync.acquire(from, to) "         \
    "from.data.n, to.data.n = (from.data.n or 0) - 1, (to.data.n or 0) + 1 end " ROUTE(                         \
        "ab", "move('a', 'b') return 200, 'ok'") ROUTE("bc", "move('b', 'c') return 200, 'ok'")                 \
        ROUTE("all", "local a, b, c = app.object('a'), app.object('b'), app.object('c') sync.acquire(a, b, c) " \
                     "return 200, (a.data.n or 0) .. ' ' .. (b.data.n or 0) .. ' ' .. (c.data.n or 0)")

TEST(a_reply_waits_for_the_writes_before_it_and_for_those_that_it_has_read)
{
    struct scene s =
        durable_scene(MOVING "app.on('MESSAGE', function(req) move('b', 'c') req:reply(200) app.sleep(5) end)");
    store_of(&s)->holds = true;
    struct http_call *writer = post(&s, "ab"), *reader = post(&s, "all");
    send_request(s.alice, "MESSAGE", SERVICE);
    expect_silence(s.alice, SECONDS(1));
    assert_int_equal(writer->status + reader->status, 0);
    release_commits(&s);
    assert_int_equal(writer->status, 200);
    assert_string_equal(reader->body, "-1 1 0");
    expect_response(s.alice, 200);
    crash(&s, 0);
    expect_text(&s, "all", "-1 0 1");
    durable_finish(&s);
}

TEST(an_error_undoes_only_the_writes_since_the_last_2xx_in_any_app)
{
    static const char *const settings[] = {DURABLE, ""};
    for (size_t i = 0; i < TD_COUNT(settings); i++) {
        struct scene s = durable_scene(NULL);
        deploy_with(&s, "service", settings[i],
                    COUNTING
                    "app.on('MESSAGE', function(req) " HOLDING("counter") "it.data.n = 10 req:reply(200) "
                                                                          "it.data.n = 20 error('too late') end)");
        send_request(s.alice, "MESSAGE", SERVICE);
        expect_response(s.alice, 200);
        assert_logged(s.rig, "too late");
        if (i == 0)
            crash(&s, 0);
        expect_text(&s, "count", "n=11");
        durable_finish(&s);
    }
}

TEST(a_full_disk_acknowledges_nothing_and_never_keeps_a_later_write_without_an_earlier_one)
{
    struct scene s = durable_scene(MOVING "app.on('MESSAGE', function(req) move('a', 'b') req:reply(200) end)");
    store_of(&s)->holds = store_of(&s)->fails = true;
    send_request(s.alice, "MESSAGE", SERVICE);
    struct http_call *later = post(&s, "bc");
    release_commits(&s);
    expect_response(s.alice, 503);
    http_expect(later, 503);
    http_expect(post(&s, "ab"), 503);
    assert_logged(s.rig, "the disk is full");

    store_of(&s)->fails = false;
    rig_advance(s.rig, SECONDS(1));
    slow_store_release(store_of(&s));
    rig_advance(s.rig, 0);
    crash(&s, 0);
    expect_text(&s, "all", "-1 1 0");
    durable_finish(&s);
}

static void queue_mebibytes(const struct scene *s, unsigned count)
{
    static const char filler[(1 << 20) - 64];
    for (struct td_keeper *keeper = s->rig->node->keeper; count--; td_keeper_end(keeper))
        td_batch_put(td_keeper_begin(keeper), "filler", TD_S("key"), (td_slice){filler, sizeof filler});
}

TEST(a_backlog_first_refuses_writes_and_then_ends_the_keeping_without_a_gap)
{
    struct scene s = durable_scene(COUNTING);
    expect_text(&s, "count", "n=1");
    store_of(&s)->holds = true;
    struct http_call *first = post(&s, "count");
    queue_mebibytes(&s, TD_UNSAVED_LIMIT >> 20);
    assert_true(td_keeper_has_room(s.rig->node->keeper, true, NULL));
    queue_mebibytes(&s, 1);
    http_expect(post(&s, "count"), 503);
    assert_logged(s.rig, "64 MiB of changes are waiting");

    queue_mebibytes(&s, ((TD_UNSAVED_CEILING - TD_UNSAVED_LIMIT) >> 20) - 1);
    assert_true(td_keeper_check_health(s.rig->node->keeper, NULL));
    queue_mebibytes(&s, 1);
    assert_logged(
        s.rig,
        "256 MiB of changes are waiting for the store; durable apps store nothing more until the server is restarted");
    http_expect(first, 503);
    release_commits(&s);
    assert_false(td_keeper_check_health(s.rig->node->keeper, NULL));
    http_expect(post(&s, "count"), 503);
    assert_logged(s.rig, "has lost a change; durable apps store nothing more until the server is restarted");
    crash(&s, 0);
    assert_int_equal(count_records(&s, "filler"), 0);
    expect_text(&s, "count", "n=3");
    durable_finish(&s);
}

TEST(a_successor_keeps_its_data_when_the_former_session_of_its_key_goes)
{
    struct scene s = durable_scene(
        "app.on_event('session_destroyed', function(e) if e.app_session.key then app.sleep(5) end end) " ROUTE(
            "count", "local it = app.session('it') sync.acquire(it) it.data.n = (it.data.n or 0) + 1 it:extend(20) "
                     "return 200, 'n=' .. it.data.n"));
    expect_text(&s, "count", "n=1");
    rig_advance(s.rig, SECONDS(23));
    expect_text(&s, "count", "n=1");
    rig_advance(s.rig, SECONDS(5));
    crash(&s, 0);
    expect_text(&s, "count", "n=2");
    durable_finish(&s);
}

TEST(an_undeploy_drops_the_records_and_a_new_app_of_that_name_starts_empty)
{
    struct scene s = durable_scene(COUNTING);
    expect_text(&s, "count", "n=1");
    rig_change(s.rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "service"}, HERE);
    assert_int_equal(count_records(&s, "objects/service/0"), 0);
    deploy_with(&s, "service", DURABLE, COUNTING);
    expect_text(&s, "count", "n=1");
    crash(&s, 0);
    expect_text(&s, "count", "n=2");
    durable_finish(&s);
}

TEST(an_app_that_becomes_durable_keeps_what_it_had_and_one_that_stops_keeps_nothing)
{
    static const char app[] = COUNTING ROUTE("room", "local it = app.session('room') sync.acquire(it) "
                                                     "it.data.n = (it.data.n or 0) + 1 return 200, 'n=' .. it.data.n");
    struct scene s = durable_scene(NULL);
    deploy_with(&s, "service", "", app);
    expect_text(&s, "count", "n=1");
    expect_text(&s, "room", "n=1");
    deploy_with(&s, "service", DURABLE, app);
    crash(&s, 0);
    expect_text(&s, "count", "n=2");
    expect_text(&s, "room", "n=2");
    deploy_with(&s, "service", "", app);
    expect_text(&s, "count", "n=3");
    crash(&s, 0);
    deploy_with(&s, "service", DURABLE, app);
    crash(&s, 0);
    expect_text(&s, "count", "n=1");
    durable_finish(&s);
}

TEST(an_app_that_does_not_start_finds_its_data_when_it_is_mended)
{
    struct scene s = durable_scene(
        COUNTING "app.on_event('start', function() " HOLDING("counter") "assert(not it.data.n, 'stubborn') end)");
    expect_text(&s, "count", "n=1");
    crash(&s, 0);
    assert_logged(s.rig, "the stored app is kept, but does not run");
    http_expect(post(&s, "count"), 404);
    deploy_with(&s, "service", DURABLE, COUNTING);
    expect_text(&s, "count", "n=2");
    durable_finish(&s);
}

static void put_record(const struct scene *s, const char *collection, td_slice key, td_slice value)
{
    struct td_batch batch = {0};
    td_batch_put(&batch, collection, key, value);
    assert_true(td_store_commit_and_wait(s->rig->options.store, &batch, NULL));
}

TEST(a_damaged_object_keeps_the_node_from_starting_and_no_record_changes)
{
    struct scene s = durable_scene(ANSWERING COUNTING);
    expect_text(&s, "count", "n=1");
    struct dialog *dialog = dialog_of(s.alice, call_service(s.alice));
    rig_stop(s.rig);
    struct td_buffer sound = {0};
    assert_true(td_store_get(s.rig->options.store, "objects/service/0", TD_S("counter"), &sound, NULL));
    for (size_t length = 0; length < sound.length; length++) {
        put_record(&s, "objects/service/0", TD_S("counter"), (td_slice){sound.data, length});
        unsigned commits = store_of(&s)->commits;
        struct td_error error;
        s.rig->node = td_node_create(&s.rig->options, &error);
        assert_false(td_node_start(s.rig->node, &error));
        assert_non_null(strstr(error.message, "record \"counter\" in \"objects/service/0\" is damaged"));
        rig_stop(s.rig);
        assert_int_equal(store_of(&s)->commits, commits);
    }
    put_record(&s, "objects/service/0", TD_S("counter"), td_buffer_slice(&sound));
    td_buffer_free(&sound);
    rig_start(s.rig);
    expect_text(&s, "count", "n=2");
    say_bye(dialog);
    durable_finish(&s);
}

TEST(an_object_that_refers_to_a_call_does_not_keep_its_app_loaded)
{
    struct scene s = durable_scene(
        WITH_MEDIA "app.on('INVITE', function(req) " HOLDING("latest") "it.data.calls = { req.session } "
                                                                       "req:reply(200, media(6000)) end) ");
    say_bye(dialog_of(s.alice, call_service(s.alice)));
    rig_change(s.rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "service"}, HERE);
    rig_advance(s.rig, SECONDS(100));
    assert_logged(s.rig, "revision 1 is unloaded");
    durable_finish(&s);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_of_value_comes_back_as_it_was),
        cmocka_unit_test(sessions_keep_their_ids_keys_indexes_tokens_and_what_they_refer_to),
        cmocka_unit_test(overdue_timers_fire_once_and_the_others_on_time),
        cmocka_unit_test(a_session_expires_by_its_last_use_and_not_by_the_restart),
        cmocka_unit_test(start_finds_the_objects_and_its_timers_do_not_double),
        cmocka_unit_test(a_reply_waits_for_the_writes_before_it_and_for_those_that_it_has_read),
        cmocka_unit_test(an_error_undoes_only_the_writes_since_the_last_2xx_in_any_app),
        cmocka_unit_test(a_full_disk_acknowledges_nothing_and_never_keeps_a_later_write_without_an_earlier_one),
        cmocka_unit_test(a_backlog_first_refuses_writes_and_then_ends_the_keeping_without_a_gap),
        cmocka_unit_test(a_successor_keeps_its_data_when_the_former_session_of_its_key_goes),
        cmocka_unit_test(an_undeploy_drops_the_records_and_a_new_app_of_that_name_starts_empty),
        cmocka_unit_test(an_app_that_becomes_durable_keeps_what_it_had_and_one_that_stops_keeps_nothing),
        cmocka_unit_test(an_app_that_does_not_start_finds_its_data_when_it_is_mended),
        cmocka_unit_test(a_damaged_object_keeps_the_node_from_starting_and_no_record_changes),
        cmocka_unit_test(an_object_that_refers_to_a_call_does_not_keep_its_app_loaded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
