/* The Lua API as apps meet it. Most cases are written in Lua, in the folder lua/ beside this file. */
#include "base/file.h"
#include "support/rig.h"
#include "support/robot.h"

#define APP "local app = require 'tandem' local location = require 'tandem.location'\n"
#define BOB "sip:bob@example.test"

static const char *read_case_file(struct rig *rig, const char *name)
{
    struct td_buffer bytes = {0};
    assert_true(
        td_file_read(stage_text(rig->stage, TANDEM_SOURCE_DIR "/tests/sim/lua/%s", name), 1 << 20, &bytes, NULL));
    const char *text = stage_text(rig->stage, "%s", td_buffer_text(&bytes));
    td_buffer_free(&bytes);
    return text;
}

static void run_cases(const char *file)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_files(rig, "cases", "app.json", "{\"name\": \"cases\", \"limits\": {\"run_time\": 30}}", "main.lua",
                     read_case_file(rig, "main.lua"), "check.lua", read_case_file(rig, "check.lua"), "cases.lua",
                     read_case_file(rig, file));
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "OPTIONS", BOB);
    td_slice names = expect_response(alice, 200)->body;
    assert_true(names.length > 0);

    unsigned failures = 0;
    while (names.length) {
        td_slice name = td_slice_cut(&names, '\n');
        const char *lines = stage_text(rig->stage,
                                       "Subject: %.*s\r\nX-List: one\r\nX-List: two\r\nP-Preferred-Identity: "
                                       "\"Doe, Jo\" <sip:jo@a.test>;a=\"x y\";flag, <tel:+15550100>",
                                       TD_SLICE_ARGS(name));
        send_request(alice, "MESSAGE", BOB, .body = "hello", .lines = lines);
        if (expect_message(alice)->status != 200) {
            print_error("%s: %.*s fails\n", file, TD_SLICE_ARGS(name));
            failures++;
        }
    }
    if (failures)
        fail_msg("%.*s", TD_SLICE_ARGS(rig_log(rig)));
    rig_finish(rig);
}

TEST(the_sandbox_cases_hold)
{
    run_cases("sandbox.lua");
}

TEST(the_value_cases_hold)
{
    run_cases("values.lua");
}

TEST(the_message_cases_hold)
{
    run_cases("messages.lua");
}

TEST(headers_go_out_by_name_and_then_in_the_order_of_their_list)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app",
               APP
               "app.on('MESSAGE', function(req) req:reply(202, { reason = 'Taken', body = 'b', content_type = 'a/b',"
               "headers = { ['X-C'] = 3, ['X-A'] = { 'z', 'y' }, ['X-B'] = req.uri, ['X-None'] = {} } }) end)");
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "MESSAGE", BOB);
    const struct td_packet *response = expect_response(alice, 202);
    assert_slice_contains(response->text, "X-A: z\r\nX-A: y\r\nX-B: " BOB "\r\nX-C: 3\r\n");
    assert_slice_equal(response->reason, "Taken");
    assert_slice_equal(response->body, "b");
    assert_no_header(response, "X-None");
    rig_finish(rig);
}

TEST(a_contact_that_was_stored_still_reaches_its_phone_behind_nat)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app",
               APP "app.session_key(function() return 'all' end)\n"
                   "app.on('REGISTER', function(req)\n"
                   "  local address, count = location.save(req)\n"
                   "  req.app_session.data.contacts = location.lookup(address)\n"
                   "  local contact = location.lookup(address)[1]\n"
                   "  print(address, count, contact, contact.uri.host, contact.q, contact.expires) end)\n"
                   "app.on('MESSAGE', function(req) req:proxy(req.app_session.data.contacts) end)");
    struct phone *alice = phone_create(rig->stage, "alice");
    struct phone *bob = phone_create(rig->stage, "bob", .transport = TD_TCP, .behind_nat = true);
    phone_register(bob, .lines = "Expires: 600");
    assert_int_equal(
        rig_count_logged(rig, stage_text(rig->stage, "bob@example.test 1 %s 10.0.0.2 1.0 600", bob->contact)), 1);
    send_request(alice, "MESSAGE", "sip:anyone@example.test");
    respond(bob, expect_request(bob, "MESSAGE"), 200);
    expect_response(alice, 200);
    rig_finish(rig);
}

TEST(a_sessions_request_is_a_field_while_pending_and_a_method_always)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app",
               APP
               "app.on('INVITE', function(req) req:reply(180)\n"
               "  req.app_session:timer('answer', { after = 0, info = req.session }) end)\n"
               "app.on_timer('answer', function(_, session)\n"
               "  session.request:reply(200, { body = session.request.body, content_type = 'application/sdp' }) end)\n"
               "app.on_dialog('ACK', function(req) assert(req.session.request == nil)\n"
               "  local res = req.session:request('INFO', { headers = { Subject = 'hi' } }):send():await()\n"
               "  print('INFO got', res.status, res.reason) req.session:terminate() end)");
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "INVITE", BOB, .body = OFFER);
    expect_response(alice, 180);
    send_in(dialog_of(alice, expect_response(alice, 200)), "ACK");
    const struct td_packet *info = expect_request(alice, "INFO");
    assert_header(info, "Subject", "hi");
    respond(alice, info, 415, .reason = "No");
    respond(alice, expect_request(alice, "BYE"), 200);
    assert_int_equal(rig_count_logged(rig, "INFO got 415 No"), 1);
    rig_finish(rig);
}

TEST(an_awaited_failure_is_held_even_if_it_comes_at_once)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app",
               APP "app.on('MESSAGE', function(req) req:reply(404, { reason = req:proxy({}):await().status }) end)\n"
                   "app.on('INVITE', function(req) req:bridge({}) end)");
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "MESSAGE", BOB);
    assert_slice_equal(expect_response(alice, 404)->reason, "480");
    send_request(alice, "INVITE", BOB);
    expect_response(alice, 480);
    rig_finish(rig);
}

TEST(record_route_parameters_come_back_as_they_were_given)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app",
               APP "app.on('INVITE', function(req)\n"
                   "  req:proxy(req.uri, { record_route = true, record_route_params = { note = 'a \"b\"=' } }) end)\n"
                   "app.on_dialog('BYE', function(req) print('note:', req.popped_route.uri.params.note) end)");
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    hang_up(establish_call(alice, bob, bob->contact).caller, bob);
    assert_int_equal(rig_count_logged(rig, "note: a \"b\"=\n"), 1);
    rig_finish(rig);
}

TEST(a_request_keeps_the_address_that_it_is_given_and_connect_joins_two_users)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app",
               APP "app.on('REGISTER', location.save)\n"
                   "app.on('OPTIONS', function(req) req:reply(200)\n"
                   "  local bob = location.lookup('bob@example.test')\n"
                   "  app.request('MESSAGE', { from = req.to, to = 'Bob <" BOB ">', targets = bob }):send():await()\n"
                   "  local call = app.connect(location.lookup(req.from), bob)\n"
                   "  print('connected', call:await().status, call.id == call.session.id)\n"
                   "  call.session:terminate() end)");
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    phone_register(alice);
    phone_register(bob);
    send_request(alice, "OPTIONS", "sip:desk@example.test");
    expect_response(alice, 200);
    const struct td_packet *message = expect_request(bob, "MESSAGE");
    assert_slice_equal(message->uri.text, bob->contact);
    assert_header(message, "To", "Bob <" BOB ">");
    assert_slice_contains(header_of(message, "From"), "<sip:desk@example.test>");
    respond(bob, message, 200);

    struct robot *first = robot_create(alice, .answer_after = 10), *second = robot_create(bob, .answer_after = 10);
    rig_advance(rig, SECONDS(40));
    assert_int_equal(rig_count_logged(rig, "connected 200 true"), 1);
    assert_int_equal(first->counts.answered + second->counts.answered, 2);
    assert_int_equal(first->counts.live + second->counts.live, 0);
    rig_finish(rig);
}

TEST(replying_to_a_cancelled_request_returns_false)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app",
               APP "app.on('INVITE', function(req) req:reply(180) app.sleep(2)\n"
                   "  print('replied', req:reply(200), req.cancelled) end)");
    struct phone *alice = phone_create(rig->stage, "alice");
    const struct td_packet *invite = send_request(alice, "INVITE", BOB);
    expect_response(alice, 180);
    send_cancel(alice, invite);
    expect_response_to(alice, "CANCEL", 200);
    expect_response_to(alice, "INVITE", 487);
    rig_advance(rig, SECONDS(3));
    assert_int_equal(rig_count_logged(rig, "replied false true"), 1);
    rig_finish(rig);
}

TEST(a_handle_that_is_kept_for_another_activity_is_an_error)
{
    struct rig *rig = rig_create(.workers = 1);
    rig_deploy(rig, "app",
               APP "local kept\n"
                   "app.on('OPTIONS', function(req)\n"
                   "  kept = { req, req.uri, req.from, req.session, req.app_session, req.session.data, req.source }\n"
                   "  req:reply(200) app.sleep(tonumber(req.body)) end)\n"
                   "app.on('MESSAGE', function(req)\n"
                   "  for i, use in ipairs { function(h) h:reply(200) end, tostring, function(h) return h.uri end,\n"
                   "      function(h) req.session.data.x = h end, function(h) return h == req.app_session end,\n"
                   "      function(h) return #h end, app.json.encode } do\n"
                   "    assert(select(2, pcall(use, kept[i])):find('belongs to another run'), i) end\n"
                   "  return kept[1].method end)");
    struct phone *alice = phone_create(rig->stage, "alice");
    const char *const waits[] = {"0", "5"}; /* its activity has ended, or is still parked */
    for (unsigned i = 0; i < TD_COUNT(waits); i++) {
        send_request(alice, "OPTIONS", BOB, .body = waits[i]);
        expect_response(alice, 200);
        rig_advance(rig, 10);
        send_request(alice, "MESSAGE", BOB);
        expect_response(alice, 500);
        assert_int_equal(rig_count_logged(rig, "main.lua:11: this message belongs to another run of a handler"), i + 1);
    }
    rig->expects_errors = true;
    rig_finish(rig);
}

TEST(many_activities_wait_at_once_and_each_keeps_its_own_values)
{
    enum { COUNT = 300 }; /* more than an interpreter keeps threads for */
    struct rig *rig = rig_create(.workers = 1);
    rig_deploy(rig, "app",
               APP "app.on('MESSAGE', function(req) local id = req.call_id app.sleep(1 + math.random())\n"
                   "  req:reply(200, { headers = { Subject = id } }) end)");
    struct phone *alice = phone_create(rig->stage, "alice");
    for (unsigned round = 0; round < 2; round++) {
        for (unsigned i = 0; i < COUNT; i++)
            send_request(alice, "MESSAGE", BOB);
        for (unsigned i = 0; i < COUNT; i++) {
            const struct td_packet *response = expect_response(alice, 200);
            assert_true(td_slice_equal(header_of(response, "Subject"), header_of(response, "Call-ID")));
        }
    }
    rig_finish(rig);
}

TEST(an_app_can_be_ended_while_its_handler_waits)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app", APP "app.on('MESSAGE', function(req) coroutine.wrap(app.sleep)(20) print('went on') end)");
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "MESSAGE", BOB);
    rig_change(rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "app", .force = true}, HERE);
    assert_true(expect_message(alice)->status >= 400);
    rig_advance(rig, SECONDS(30));
    assert_not_logged(rig, "went on");
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_sandbox_cases_hold),
        cmocka_unit_test(the_value_cases_hold),
        cmocka_unit_test(the_message_cases_hold),
        cmocka_unit_test(headers_go_out_by_name_and_then_in_the_order_of_their_list),
        cmocka_unit_test(a_contact_that_was_stored_still_reaches_its_phone_behind_nat),
        cmocka_unit_test(a_sessions_request_is_a_field_while_pending_and_a_method_always),
        cmocka_unit_test(an_awaited_failure_is_held_even_if_it_comes_at_once),
        cmocka_unit_test(record_route_parameters_come_back_as_they_were_given),
        cmocka_unit_test(a_request_keeps_the_address_that_it_is_given_and_connect_joins_two_users),
        cmocka_unit_test(replying_to_a_cancelled_request_returns_false),
        cmocka_unit_test(a_handle_that_is_kept_for_another_activity_is_an_error),
        cmocka_unit_test(many_activities_wait_at_once_and_each_keeps_its_own_values),
        cmocka_unit_test(an_app_can_be_ended_while_its_handler_waits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
