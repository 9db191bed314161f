/* Apps under a contract. In the texts here ' stands for ". */
#include "support/browser.h"
#include "sync/negotiator.h"

static struct rig *rig;
static struct phone *alice;
static const char *negotiator;

static const char *quoted(const char *text)
{
    char *copy = (char *)stage_text(rig->stage, "%s", text);
    for (char *at = copy; (at = strchr(at, '\''));)
        *at = '"';
    return copy;
}

/* A MESSAGE to a user runs the function `on.USER` with the body, and is answered with what that returns or raises. All
 * share one application session. */
static void deploy(const char *contract, const char *lua)
{
    const char *source = stage_text(
        rig->stage,
        "local app, sync, on = require 'tandem', require 'tandem.sync', {}\n"
        "app.session_key(function(req) return req.method ~= 'GET' and req.uri.user ~= 'alone' and 'all' or nil end)\n"
        "app.on('MESSAGE', function(req)\n"
        "  local _, result = pcall(on[req.uri.user], req, req.body)\n"
        "  req:reply(200, { body = tostring(result), content_type = 'text/plain' })\n"
        "end)\n%s",
        lua);
    const char *descriptor = stage_text(rig->stage, "{'negotiator': '%s'%s%s}", negotiator,
                                        contract ? ", 'contract': " : "", contract ? contract : "");
    rig_deploy_files(rig, "app", "app.json", quoted(descriptor), "main.lua", source);
}

static void open_with(const char *contract, const char *lua)
{
    rig = rig_create(.seed = 1);
    alice = phone_create(rig->stage, "alice");
    deploy(contract, lua);
}

static void ask(const char *user, const char *body)
{
    send_request(alice, "MESSAGE", stage_text(rig->stage, "sip:%s@example.test", user), .body = body);
}

#define expect_at(time, text)                                               \
    do {                                                                    \
        const struct td_packet *response = expect_response(alice, 200);     \
        assert_slice_contains(response->body, quoted(text));                \
        assert_int_equal(arrival_time(alice, response) / SECONDS(1), time); \
    } while (0)

#define assert_answer(user, sent, text)                                         \
    do {                                                                        \
        ask(user, sent);                                                        \
        assert_slice_contains(expect_response(alice, 200)->body, quoted(text)); \
    } while (0)

/* `visit` binds x to the object "x", enters the state that the body names, and stays for a second. */
#define VISIT                                                                        \
    "function on.visit(_, state) sync.bind('x', app.object('x')) sync.enter(state) " \
    "app.sleep(1) return state end\n"

TEST(what_is_not_held_cannot_be_touched_and_the_error_says_what_to_add)
{
    open_with("{'states': {'Own': {'needs': ['message.SS', 'message.HS']}, 'Shared': {'needs': ['message.AS']},"
              "'Look': {'needs': [{'path': 'x', 'mode': 'read'}]}}}",
              "function on.none(req) return req.session.data.a end\n"
              "function on.whole(req) sync.enter('Own') req.session.data.a = 1 return req.app_session.data.a end\n"
              "function on.part(req) sync.enter('Shared') return req.session.data.a end\n"
              "function on.write() sync.bind('x', app.object('x')) sync.enter('Look') app.object('x').data.a = 1 end\n"
              "function on.stray() sync.enter('Own') return app.object('y').data.a end\n"
              "function on.linked(req) sync.enter('Shared') local d = req.app_session.data\n"
              "  d.y = app.object('y') return d.y.data.a end\n"
              "function on.stale(req) sync.enter('Shared') local d = req.app_session.data\n"
              "  sync.enter('Own') return d.y end\n"
              "function on.enter(_, state) sync.enter(state) end\n"
              "function on.empty() sync.bind('x', nil) sync.enter('Look') return sync.state() end\n"
              "function on.acquire() sync.acquire(app.object('x')) end");
    assert_answer("none", NULL, "is in no state; enter a state that has the need 'message.SS'");
    assert_answer("whole", NULL, "application session 'all' is not held in the state 'Own'; add the need 'message.AS'");
    assert_answer("part", NULL, "is not held in the state 'Shared'; add the need 'message.SS'");
    assert_answer(
        "write", NULL,
        "object 'x' is held for reading only in the state 'Look'; add the need {'path': 'x', 'mode': 'write'}");
    assert_answer("stray", NULL, "object 'y' is not held in the state 'Own'; bind it to a name");
    assert_answer("linked", NULL, "add the need 'message.AS.y'");
    assert_answer("stale", NULL, "is not held in the state 'Own'");
    assert_answer("enter", "Look", "the name 'x' is not bound");
    assert_answer("enter", "Lok", "unknown state 'Lok'; did you mean 'Look'?");
    assert_answer("empty", NULL, "Look");
    assert_answer("acquire", NULL, "an app with a contract cannot acquire");
    deploy(NULL, "function on.enter(_, state) sync.enter(state) end");
    assert_answer("enter", "Look", "the app has no contract");
    rig_free(rig);
}

TEST(modes_go_together_as_the_contract_says)
{
    open_with(
        "{'modes': {'listen': ['listen'], 'speak': []}, 'states': {'Write': {'needs': ['x']},"
        "'Read': {'needs': [{'path': 'x', 'mode': 'read'}]}, 'Speak': {'needs': [{'path': 'x', 'mode': 'speak'}]},"
        "'Listen': {'needs': [{'path': 'x', 'mode': 'listen'}]}}}",
        VISIT "function on.write() on.visit(nil, 'Speak') app.object('x').data.a = 1 end");
    static const struct {
        const char *first, *second;
        unsigned seconds;
    } pairs[] = {{"Read", "Read", 1},   {"Read", "Write", 2},   {"Write", "Write", 2}, {"Listen", "Listen", 1},
                 {"Speak", "Speak", 2}, {"Listen", "Speak", 2}, {"Speak", "Read", 1},  {"Listen", "Write", 2}};
    for (size_t i = 0; i < TD_COUNT(pairs); i++) {
        uint64_t start = stage_now(rig->stage) / SECONDS(1);
        ask("visit", pairs[i].first);
        ask("visit", pairs[i].second);
        expect_at(start + 1, "");
        expect_at(start + pairs[i].seconds, "");
    }
    assert_answer("write", NULL, "held for reading only");
    rig_free(rig);
}

TEST(a_parents_needs_are_kept_between_its_states_and_each_transition_commits)
{
    open_with("{'states': {'Both': {'needs': ['x'], 'states': {'A': {'needs': ['message.AS']}, 'B': {}}},"
              "'Shared': {'needs': ['message.AS']}}}",
              VISIT "function on.both() on.visit(nil, 'A') on.visit(nil, 'B') return 'both' end\n"
                    "function on.look(req) sync.enter('Shared') return req.app_session.data.a end\n"
                    "app.on('OPTIONS', function(req) sync.enter('Shared') req.app_session.data.a = 'kept'\n"
                    "  sync.enter('Shared') req.app_session.data.a = 'undone' error('oops') end)");
    ask("both", NULL);
    ask("look", NULL); /* first, since a waiter at a gate would delay it */
    ask("visit", "Both");
    expect_at(1, "nil");
    expect_at(2, "both");
    expect_at(3, "Both");
    send_request(alice, "OPTIONS", "sip:x@example.test");
    expect_response(alice, 500);
    assert_answer("look", NULL, "kept");
    rig_free(rig);
}

TEST(a_path_is_resolved_again_once_it_is_held)
{
    open_with("{'states': {'Point': {'needs': ['message.AS']}, 'Follow': {'needs': ['message.AS.box.item']},"
              "'Hog': {'needs': ['x']}}}",
              VISIT
              "function on.point(req, key) sync.enter('Point') app.sleep(1)\n"
              "  req.app_session.data.box = { item = key and app.object(key) } return 'pointed' end\n"
              "function on.follow(req) sync.enter('Follow') local data = req.app_session.data\n"
              "  if not data.box.item then data.plain = true return 'nothing' end\n"
              "  data.box.item.data.n = 1 return data.box.item.key .. tostring(pcall(function() data.a = 1 end)) end");
    ask("point", "x");
    ask("follow", NULL);
    expect_at(1, "pointed");
    expect_at(1, "xfalse");

    ask("visit", "Hog");
    ask("visit", "Hog");
    ask("point", "y");
    ask("follow", NULL);
    for (int i = 0; i < 4; i++) {
        td_slice body = expect_response(alice, 200)->body;
        assert_true(body.data[0] == 'H' || body.data[0] == 'p' || td_slice_equal(body, TD_S("yfalse")));
    }
    assert_answer("point", NULL, "pointed");
    assert_answer("follow", NULL, "nothing");
    rig_free(rig);
}

TEST(a_guarded_need_counts_while_its_rule_holds_and_a_write_has_it_looked_at_again)
{
    open_with("{'states': {'Hog': {'needs': ['x']}, 'Maybe': {'needs': ['message.SS',"
              "{'path': 'x', 'when': {'equal': {'message.SS.level': 2}}},"
              "{'path': 'message.AS', 'when': {'equal': {'request.uri.user': 'chosen'}}}]}}}",
              VISIT "function on.flip(req) local x = app.object('x') sync.bind('x', x) sync.enter('Maybe')\n"
                    "  local function try() return tostring((pcall(function() x.data.n = 1 end))) end\n"
                    "  local before = try() req.session.data.level = 2\n"
                    "  local during = try() req.session.data.level = 3 return before .. during .. try() end\n"
                    "function on.chosen(req) sync.enter('Maybe') req.app_session.data.a = 1 return 'held' end\n"
                    "on.other = on.chosen");
    ask("visit", "Hog");
    ask("flip", NULL);
    expect_at(1, "");
    expect_at(1, "");
    assert_answer("flip", NULL, "falsetruefalse");
    assert_answer("chosen", NULL, "held");
    assert_answer("other", NULL, "is not held");
    rig_free(rig);
}

TEST(sorting_and_moving_have_a_guard_looked_at_once_they_are_done)
{
    open_with(
        "{'states': {'Maybe': {'needs': ['message.SS', {'path': 'x', 'when': {'equal': {'message.SS.l.1': 1}}}]}}}",
        "function on.shuffle(req) local x = app.object('x') sync.bind('x', x) sync.enter('Maybe')\n"
        "  req.session.data.l = { 3, 2, 1 } local list = req.session.data.l\n"
        "  local function try() return table.concat(list) .. tostring((pcall(function() x.data.n = 1 end))) end\n"
        "  table.sort(list) local sorted = try()\n"
        "  assert(table.move({ 5, 6 }, 1, 2, 1, list) == list) return sorted .. try() end");
    assert_answer("shuffle", NULL, "123true563false");
    rig_free(rig);
}

TEST(binding_what_a_function_has_not_returned_is_binding_nil)
{
    open_with("{'states': {'One': {'needs': ['x']}}}",
              "function on.bind() sync.bind('x', (function() end)()) sync.enter('One') return sync.state() end");
    assert_answer("bind", NULL, "One");
    rig_free(rig);
}

TEST(whoever_holds_an_object_holds_what_its_kind_needs)
{
    open_with(
        "{'objects': {'link:': {'needs': ['self.next']}}, 'states': {'One': {'needs': ['x']}}}",
        "local function take(n) local x = app.object('link:' .. n) sync.bind('x', x) sync.enter('One') return x end\n"
        "function on.ring(_, size) for n = 1, size do take(n).data.next = app.object('link:' .. n % size + 1) end\n"
        "  take(1).data.next.data.next.data.mark = 'far' return take(3).data.mark end");
    assert_answer("ring", "3", "far");
    ask("ring", "70");
    expect_response(alice, 500);
    assert_logged(rig, quoted("the needs of the state 'One' come to more than 64 resources"));
    rig_free(rig);
}

TEST(one_activity_of_a_wait_cycle_fails_and_the_other_goes_on)
{
    open_with(
        "{'states': {'First': {'needs': ['a'], 'states': {'Second': {'needs': ['b']}}}}}",
        "function on.go(_, keys) sync.bind('a', app.object(keys:sub(1, 1))) sync.bind('b', app.object(keys:sub(2)))\n"
        "  sync.enter('First') app.sleep(1) sync.enter('Second') app.sleep(1) return 'done' end");
    ask("go", "pq");
    rig_advance(rig, 10);
    ask("go", "qp");
    expect_response(alice, 500);
    expect_at(2, "done");
    assert_logged(rig,
                  quoted("a wait cycle: this activity in the state 'Second' waits for the object 'p', which is kept "
                         "by an activity that is in the state 'Second' and waits for the object 'q', which this "
                         "one keeps"));
    rig_free(rig);
}

TEST(awaiting_sip_lets_go_of_everything_and_resolves_the_paths_again)
{
    open_with(
        "{'states': {'Outer': {'needs': ['message.AS.item'], 'states': {'Inner': {}}}}}",
        "function on.call(req, uri) sync.enter('Inner') app.request('OPTIONS', { to = uri }):send():await()\n"
        "  req.app_session.data.item.data.n = 1 return sync.state() .. req.app_session.data.item.key end\n"
        "function on.set(req) sync.enter('Outer') req.app_session.data.item = app.object('new') return 'set' end");
    struct phone *bob = phone_create(rig->stage, "bob");
    ask("call", bob->contact);
    const struct td_packet *request = expect_request(bob, "OPTIONS");
    assert_answer("set", NULL, "set");
    respond(bob, request, 200);
    expect_at(0, "Innernew");
    rig_free(rig);
}

TEST(versions_with_and_without_a_contract_exclude_each_other)
{
    const char *contract = "{'states': {'Own': {'needs': ['message.SS']}}}";
    const char *lua = "function on.stay(_, state) if state then sync.enter(state) end app.sleep(1) return state end";
    open_with(NULL, lua);
    ask("stay", NULL);
    deploy(contract, lua);
    ask("stay", "Own");
    ask("stay", "Own");
    expect_at(1, "nil");
    deploy(NULL, lua);
    ask("stay", NULL);
    expect_at(2, "Own");
    expect_at(2, "Own");
    expect_at(3, "nil");
    rig_free(rig);
}

TEST(initial_rules_choose_the_state_of_every_kind_of_activity)
{
    open_with(
        "{'states': {'Sip': {}, 'Busy': {}, 'Timer': {'needs': ['message.AS']}, 'Task': {}, 'Event': {}, 'Web': {}},"
        "'initial': [{'when': {'equal': {'response.status': 486}}, 'state': 'Busy'},"
        "{'when': {'equal': {'request.method': 'MESSAGE'}}, 'state': 'Sip'},"
        "{'when': {'equal': {'activity.timer': 'tick'}}, 'state': 'Timer'},"
        "{'when': {'exists': 'activity.task'}, 'state': 'Task'},"
        "{'when': {'equal': {'activity.event': 'start'}}, 'state': 'Event'},"
        "{'when': {'contains': {'request.path': '/page'}}, 'state': 'Web'}]}",
        "local function tell(what) return function() app.log.info(what .. ' in ' .. tostring(sync.state())) end end\n"
        "app.on_event('start', tell('start')) app.on_timer('tick', tell('tick')) app.on_timer('tock', tell('tock'))\n"
        "app.on_task('job', tell('job')) app.on_response('OPTIONS', tell('response'))\n"
        "app.http('GET', '/page', function() return 200, sync.state() end)\n"
        "function on.go(req, uri) local all = req.app_session all:run('job') all:timer('tick', { after = 1 })\n"
        "  all:timer('tock', { after = 1 }) app.request('OPTIONS', { to = uri }):send() return sync.state() end");
    struct phone *bob = phone_create(rig->stage, "bob");
    assert_answer("go", bob->contact, "Sip");
    respond(bob, expect_request(bob, "OPTIONS"), 486);
    http_expect_text(http_send(rig, "GET", "/app/page"), 200, "Web");
    rig_advance(rig, SECONDS(2));
    static const char *const lines[] = {"start in Event", "tick in Timer", "tock in nil", "job in Task",
                                        "response in Busy"};
    for (size_t i = 0; i < TD_COUNT(lines); i++)
        assert_logged(rig, lines[i]);
    rig_free(rig);
}

TEST(a_fork_gets_its_copy_and_ended_sessions_go_while_the_application_session_stays_busy)
{
    open_with(
        "{'states': {'Own': {'needs': ['message.SS']}, 'Other': {'needs': ['x']}},"
        "'initial': [{'state': 'Own'}]}",
        "function on.stay() app.sleep(100) end\n"
        "app.on('INVITE', function(req) req.session.data.n = 1 req:proxy(req.uri, { record_route = true }) end)\n"
        "app.on_response('INVITE', 180, function(res) local data = res.session.data\n"
        "  res:set_header('Seen', tostring(data.n)) end)\n"
        "function on.note(req) sync.bind('x', req.app_session) local own = req.session\n"
        "  sync.enter('Other') req.app_session.data.last = own return 'noted' end\n"
        "function on.peek(req) sync.bind('x', req.app_session) sync.enter('Other')\n"
        "  local last = req.app_session.data.last sync.bind('x', last) sync.enter('Other') return last.data.n end");
    struct phone *bob = phone_create(rig->stage, "bob"), *carol = phone_create(rig->stage, "carol");
    send_request(carol, "MESSAGE", "sip:stay@example.test");
    send_request(alice, "INVITE", bob->contact, .body = OFFER);
    const struct td_packet *invite = expect_request(bob, "INVITE");
    for (int fork = 0; fork < 3; fork++) {
        respond(bob, invite, 180, .tag = stage_text(rig->stage, "fork%d", fork));
        assert_header(expect_response(alice, 180), "Seen", "1");
    }
    respond(bob, invite, 486);
    expect_response(alice, 486);
    assert_answer("note", NULL, "noted");
    rig_advance(rig, SECONDS(40));
    assert_answer("peek", NULL, "has been removed");
    rig_advance(rig, SECONDS(100));
    rig_finish(rig);
}

TEST(a_library_is_held_by_one_activity_of_any_version_at_a_time)
{
    const char *contract = "{'libraries': ['libold'], 'states': {'Calling': {'needs': ['libold']}}}";
    const char *lua = "function on.alone() sync.enter('Calling') app.sleep(1) return 'called' end";
    open_with(contract, lua);
    ask("alone", NULL);
    deploy(contract, lua);
    ask("alone", NULL);
    expect_at(1, "called");
    expect_at(2, "called");
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_is_not_held_cannot_be_touched_and_the_error_says_what_to_add),
        cmocka_unit_test(modes_go_together_as_the_contract_says),
        cmocka_unit_test(a_parents_needs_are_kept_between_its_states_and_each_transition_commits),
        cmocka_unit_test(a_path_is_resolved_again_once_it_is_held),
        cmocka_unit_test(a_guarded_need_counts_while_its_rule_holds_and_a_write_has_it_looked_at_again),
        cmocka_unit_test(sorting_and_moving_have_a_guard_looked_at_once_they_are_done),
        cmocka_unit_test(binding_what_a_function_has_not_returned_is_binding_nil),
        cmocka_unit_test(whoever_holds_an_object_holds_what_its_kind_needs),
        cmocka_unit_test(one_activity_of_a_wait_cycle_fails_and_the_other_goes_on),
        cmocka_unit_test(awaiting_sip_lets_go_of_everything_and_resolves_the_paths_again),
        cmocka_unit_test(versions_with_and_without_a_contract_exclude_each_other),
        cmocka_unit_test(initial_rules_choose_the_state_of_every_kind_of_activity),
        cmocka_unit_test(a_fork_gets_its_copy_and_ended_sessions_go_while_the_application_session_stays_busy),
        cmocka_unit_test(a_library_is_held_by_one_activity_of_any_version_at_a_time),
    };
    int failed = 0;
    for (size_t i = 0; td_negotiator_at(i); i++) {
        negotiator = td_negotiator_at(i)->name;
        failed += cmocka_run_group_tests_name(negotiator, tests, NULL, NULL);
    }
    return failed;
}
