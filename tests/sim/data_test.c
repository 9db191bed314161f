/* Application sessions, data, timers and listeners, as a Lua app and its callers see them. */
#include "support/rig.h"

#include <stdio.h>

#define APP "local app = require 'tandem'\nlocal sync = require 'tandem.sync'\n"
#define BY_USER "app.session_key(function(req) return req.uri.user end)\n"
#define ROOM "sip:room@example.test"

/* The apps here answer a MESSAGE with what they have to say as its reason phrase. */
#define SAY "local function say(req, text) req:reply(200, { reason = tostring(text) }) end\n"

struct scene {
    struct rig *rig;
    struct phone *alice;
};

static struct scene begin(const char *app)
{
    struct rig *rig = rig_create(.workers = 2);
    rig_deploy(rig, "demo", app);
    return (struct scene){rig, phone_create(rig->stage, "alice")};
}

static td_slice ask(struct scene scene, const char *uri, const char *body)
{
    send_request(scene.alice, "MESSAGE", uri, .body = body);
    return expect_response(scene.alice, 200)->reason;
}

TEST(nested_data_behaves_like_a_table_from_one_request_to_the_next)
{
    struct scene scene =
        begin(APP BY_USER SAY "app.on('MESSAGE', function(req)\n"
                              "  local data = req.app_session.data\n"
                              "  data.list = data.list or {}\n"
                              "  local entry = { text = req.body }\n"
                              "  data.list[#data.list + 1] = entry\n"
                              "  entry.text = 'not stored'\n"
                              "  if #data.list > 2 then data.dropped = table.remove(data.list, 1).text end\n"
                              "  local texts = {}\n"
                              "  for i, item in ipairs(data.list) do texts[i] = item.text end\n"
                              "  say(req, table.concat(texts, '+') .. ' ' .. tostring(data.dropped))\n"
                              "end)");
    assert_slice_equal(ask(scene, ROOM, "a"), "a nil");
    assert_slice_equal(ask(scene, ROOM, "b"), "a+b nil");
    assert_slice_equal(ask(scene, "sip:other@example.test", "x"), "x nil");
    assert_slice_equal(ask(scene, ROOM, "c"), "b+c a");
    rig_finish(scene.rig);
}

TEST(handlers_of_one_session_lose_no_update_and_an_error_undoes_its_writes)
{
    struct scene scene = begin(APP BY_USER SAY "app.on('MESSAGE', function(req)\n"
                                               "  local data = req.app_session.data\n"
                                               "  local count = data.count or 0\n"
                                               "  app.sleep(0.01)\n"
                                               "  data.count = count + 1\n"
                                               "  if req.body == 'fail' then error('boom') end\n"
                                               "  say(req, data.count)\n"
                                               "end)");
    for (int i = 0; i < 8; i++)
        send_request(scene.alice, "MESSAGE", ROOM, .body = "go", .hold = true);
    for (int i = 0; i < 8; i++)
        expect_response(scene.alice, 200);
    send_request(scene.alice, "MESSAGE", ROOM, .body = "fail", .call_id = "failing-call");
    expect_response(scene.alice, 500);
    assert_logged(scene.rig, "main.lua:10: boom");
    assert_logged(scene.rig, "in call failing-call");
    assert_slice_equal(ask(scene, ROOM, "go"), "9");
    rig_finish(scene.rig);
}

TEST(a_session_expires_after_its_last_use_unless_its_listener_extends_it)
{
    struct scene scene = begin(APP BY_USER SAY "app.on('MESSAGE', function(req) say(req, req.app_session.id) end)\n"
                                               "app.on_event('session_expired', function(event)\n"
                                               "  local data = event.app_session.data\n"
                                               "  app.log.info(data.extended and 'for good' or 'once more')\n"
                                               "  if not data.extended then event.app_session:extend(10) end\n"
                                               "  data.extended = true\n"
                                               "end)");
    td_slice id = ask(scene, ROOM, "");
    rig_advance(scene.rig, 179000);
    assert_true(td_slice_equal(ask(scene, ROOM, ""), id));
    rig_advance(scene.rig, 179000);
    assert_not_logged(scene.rig, "once more");
    rig_advance(scene.rig, 10000);
    assert_int_equal(rig_count_logged(scene.rig, "once more"), 1);
    assert_not_logged(scene.rig, "for good");
    rig_advance(scene.rig, 1000);
    assert_int_equal(rig_count_logged(scene.rig, "for good"), 1);
    assert_false(td_slice_equal(ask(scene, ROOM, ""), id));
    rig_finish(scene.rig);
}

static struct dialog *call_room(struct scene scene)
{
    send_request(scene.alice, "INVITE", ROOM, .body = OFFER);
    struct dialog *dialog = dialog_of(scene.alice, expect_response(scene.alice, 200));
    send_in(dialog, "ACK");
    return dialog;
}

#define ANSWER_CALL "req:reply(200, { body = req.body, content_type = 'application/sdp' })\n"

TEST(a_live_call_outlasts_the_timeout_and_listeners_follow_it_to_the_end)
{
    struct scene scene = begin(
        APP
        "app.on('INVITE', function(req) req.session.data.mark = 'leg'; req.app_session.data.mark = 'call'\n" ANSWER_CALL
        "end)\n"
        "for _, name in ipairs({ 'created', 'expired', 'ready', 'destroyed' }) do\n"
        "  app.on_event('session_' .. name, function(event)\n"
        "    local all = event.app_session.data\n"
        "    local mark = (event.session or event.app_session).data.mark\n"
        "    all.story = (all.story or '') .. ' ' .. event.kind .. ':' .. name .. ':' .. tostring(mark)\n"
        "    if all.mark then app.log.info(all.story .. '.') end\n"
        "  end)\n"
        "end");
    struct dialog *dialog = call_room(scene);
    expect_silence(scene.alice, 1000000);
    send_in(dialog, "BYE");
    expect_response(scene.alice, 200);
    rig_advance(scene.rig, 40000);
    assert_int_equal(rig_count_logged(scene.rig, " application:created:nil sip:created:nil sip:destroyed:leg"
                                                 " application:ready:call application:destroyed:call."),
                     1);
    assert_int_equal(rig_count_app_sessions(scene.rig), 0);
    rig_finish(scene.rig);
}

TEST(invalidating_hangs_up_and_a_stored_reference_becomes_an_error)
{
    struct scene scene =
        begin(APP SAY
              "app.on('INVITE', function(req) req.app_session:add_index(req.from.uri.user)\n" ANSWER_CALL "end)\n"
              "app.on('MESSAGE', function(req)\n"
              "  local notes = app.object('notes')\n"
              "  sync.acquire(notes)\n"
              "  local call = app.sessions_by_index('alice')[1]\n"
              "  if not call then return say(req, select(2, pcall(function() return notes.data.call.data.x end))) end\n"
              "  notes.data.call = app.session_by_id(call.id)\n"
              "  say(req, #call.sessions)\n"
              "  call:invalidate()\n"
              "end)");
    call_room(scene);
    assert_slice_equal(ask(scene, ROOM, ""), "1");
    respond(scene.alice, expect_request(scene.alice, "BYE"), 200);
    assert_slice_contains(ask(scene, ROOM, ""), "the application session has been removed");
    rig_finish(scene.rig);
}

TEST(a_request_to_an_encoded_uri_joins_its_session_until_that_expires)
{
    struct scene scene = begin(APP "app.on('MESSAGE', function(req)\n"
                                   "  local data = req.app_session.data\n"
                                   "  data.count = (data.count or 0) + 1\n"
                                   "  local again = tostring(req.app_session:encode_uri('" ROOM "'))\n"
                                   "  req:reply(200, { reason = tostring(data.count), headers = { Again = again } })\n"
                                   "end)");
    char uri[128];
    send_request(scene.alice, "MESSAGE", ROOM);
    td_slice again = header_of(expect_response(scene.alice, 200), "Again");
    snprintf(uri, sizeof uri, "%.*s", TD_SLICE_ARGS(again));
    rig_advance(scene.rig, 100000);
    assert_slice_equal(ask(scene, uri, ""), "2");
    assert_slice_equal(ask(scene, ROOM, ""), "1");
    rig_advance(scene.rig, 220000);
    assert_slice_equal(ask(scene, uri, ""), "1");
    rig_finish(scene.rig);
}

TEST(another_session_is_reached_by_a_task_or_by_acquiring_it_and_not_otherwise)
{
    struct scene scene = begin(
        APP SAY
        "app.on_task('add', function(session, argument) session.data.sum = (session.data.sum or 0) + argument.n end)\n"
        "app.on('MESSAGE', function(req)\n"
        "  local other = app.session('sum')\n"
        "  if req.body == 'peek' then return say(req, select(2, pcall(function() return other.data.sum end))) end\n"
        "  other:run('add', { n = 21 })\n"
        "  sync.acquire(other)\n"
        "  say(req, other.data.sum)\n"
        "end)");
    assert_slice_equal(ask(scene, ROOM, "add"), "21");
    assert_slice_equal(ask(scene, ROOM, "add"), "42");
    assert_slice_contains(ask(scene, ROOM, "peek"), "is not held by this handler");
    rig_finish(scene.rig);
}

TEST(attribute_listeners_hear_what_was_added_replaced_and_removed)
{
    struct scene scene = begin(APP BY_USER SAY "app.on('MESSAGE', function(req)\n"
                                               "  req.app_session.data.topic = req.body ~= 'none' and req.body or nil\n"
                                               "  say(req, req.app_session.data.story)\n"
                                               "end)\n"
                                               "app.on_event('attribute_changed', function(event)\n"
                                               "  local data = event.owner.data\n"
                                               "  data.story = (data.story or 'so') .. ' ' .. event.name .. ' ' .. "
                                               "event.change .. ' ' .. tostring(event.value)\n"
                                               "end)");
    ask(scene, ROOM, "tea");
    ask(scene, ROOM, "lunch");
    ask(scene, ROOM, "none");
    assert_slice_equal(ask(scene, ROOM, "none"), "so topic added tea topic replaced lunch topic removed nil");
    rig_finish(scene.rig);
}

#define TIMERS(version)                                                                                        \
    APP BY_USER SAY                                                                                            \
        "app.on('MESSAGE', function(req)\n"                                                                    \
        "  local session = req.app_session\n"                                                                  \
        "  if req.body == 'cancel' then return say(req, session:cancel_timer('beat')) end\n"                   \
        "  session:timer('once', { after = 5, info = { word = 'ping' } })\n"                                   \
        "  session:timer('beat', { every = 10, fixed_rate = true })\n"                                         \
        "  say(req, #session.timers)\n"                                                                        \
        "end)\n"                                                                                               \
        "app.on_timer('once', function(session, info) app.log.info(info.word .. ' in ' .. session.key) end)\n" \
        "app.on_timer('beat', function() app.log.info('beat of " version "') app.sleep(3) end)"

TEST(timers_fire_once_or_at_a_rate_until_they_are_cancelled)
{
    struct scene scene = begin(TIMERS("one"));
    assert_slice_equal(ask(scene, ROOM, "set"), "2");
    rig_advance(scene.rig, 45000);
    assert_int_equal(rig_count_logged(scene.rig, "ping in room"), 1);
    assert_int_equal(rig_count_logged(scene.rig, "beat of one"), 4);
    assert_slice_equal(ask(scene, ROOM, "cancel"), "true");
    assert_slice_equal(ask(scene, ROOM, "cancel"), "false");
    rig_advance(scene.rig, 45000);
    assert_int_equal(rig_count_logged(scene.rig, "beat of one"), 4);
    rig_finish(scene.rig);
}

TEST(the_timers_of_a_keyed_session_go_on_in_the_next_version_and_end_with_the_session)
{
    struct scene scene = begin(TIMERS("one"));
    ask(scene, ROOM, "set");
    rig_advance(scene.rig, 25000);
    rig_deploy(scene.rig, "demo", TIMERS("two"));
    rig_advance(scene.rig, 1000000);
    assert_int_equal(rig_count_logged(scene.rig, "beat of one"), 2);
    assert_in_range(rig_count_logged(scene.rig, "beat of two"), 15, 16); /* the last is due at the moment of expiry */
    rig_finish(scene.rig);
}

TEST(a_node_stops_cleanly_with_handlers_asleep_and_waiting)
{
    struct scene scene = begin(APP BY_USER "app.on('MESSAGE', function() app.log.info('asleep') app.sleep(600) end)");
    for (int i = 0; i < 3; i++)
        send_request(scene.alice, "MESSAGE", ROOM);
    assert_int_equal(rig_count_logged(scene.rig, "asleep"), 1);
    rig_free(scene.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nested_data_behaves_like_a_table_from_one_request_to_the_next),
        cmocka_unit_test(handlers_of_one_session_lose_no_update_and_an_error_undoes_its_writes),
        cmocka_unit_test(a_session_expires_after_its_last_use_unless_its_listener_extends_it),
        cmocka_unit_test(a_live_call_outlasts_the_timeout_and_listeners_follow_it_to_the_end),
        cmocka_unit_test(invalidating_hangs_up_and_a_stored_reference_becomes_an_error),
        cmocka_unit_test(a_request_to_an_encoded_uri_joins_its_session_until_that_expires),
        cmocka_unit_test(another_session_is_reached_by_a_task_or_by_acquiring_it_and_not_otherwise),
        cmocka_unit_test(attribute_listeners_hear_what_was_added_replaced_and_removed),
        cmocka_unit_test(timers_fire_once_or_at_a_rate_until_they_are_cancelled),
        cmocka_unit_test(the_timers_of_a_keyed_session_go_on_in_the_next_version_and_end_with_the_session),
        cmocka_unit_test(a_node_stops_cleanly_with_handlers_asleep_and_waiting),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
