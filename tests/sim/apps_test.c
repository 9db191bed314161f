/* Handlers, modules, deploys and versions, as phones and the operator see them. */
#include "support/check.h"
#include "support/rig.h"

#define LUA "local app = require 'tandem' "
#define SERVICE "sip:service@example.test"
#define NOTHING "function() end"

/* Answers MESSAGE with a reason phrase that tells who did. */
#define SAYS(words) LUA "app.on('MESSAGE', function(req) req:reply(200, { reason = " words " }) end) "

/* Answers calls, and tells its name and the call's data when asked inside one. */
#define ANSWERS(name)                                                                                                 \
    SAYS("'" name "'")                                                                                                \
    "app.on('INVITE', function(req) req.session.data.by = '" name "' req:reply(200) end) "                            \
    "app.on_dialog('INFO', function(req) req:reply(200, { reason = '" name " after ' .. req.session.data.by }) end) " \
    "app.on_event('start', function() app.log.info('start " name "') end) "                                           \
    "app.on_event('stop', function() app.log.info('stop " name "') end) "

/* Counts the messages that all its versions have seen. */
#define COUNTS(name)                                                      \
    LUA "app.session_key(function() return 'all' end) "                   \
        "app.on('MESSAGE', function(req) "                                \
        "  local data = req.app_session.data data.n = (data.n or 0) + 1 " \
        "  req:reply(200, { reason = '" name " ' .. data.n }) end)"

#define assert_answer(phone, method, uri, status, text)                   \
    do {                                                                  \
        send_request(phone, method, uri);                                 \
        assert_slice_equal(expect_response(phone, status)->reason, text); \
    } while (0)
#define assert_says(phone, text) assert_answer(phone, "MESSAGE", SERVICE, 200, text)

#define CHANGE(...) ((struct td_change_request){__VA_ARGS__})
#define apply(rig, ...) rig_change(rig, CHANGE(__VA_ARGS__), HERE)

static struct td_error refusal(struct rig *rig, struct td_change_request request, const char *cause)
{
    struct td_error error;
    assert_false(rig_try(rig, request, &error));
    assert_slice_contains(td_slice_of(error.message), cause);
    return error;
}

static void assert_not_deployed(struct rig *rig, const char *source, unsigned line, const char *cause)
{
    struct td_error error =
        refusal(rig, CHANGE(.kind = TD_DEPLOY_LUA, .name = "a", .body = td_slice_of(source)), cause);
    assert_string_equal(error.file, "main.lua");
    assert_int_equal(error.line, line);
}

/* "revision state sessions", the newest first. */
static void assert_versions(struct rig *rig, const char *expected)
{
    struct td_buffer text = {0};
    td_registry_turn(rig->node->registry);
    json_t *versions = td_registry_versions(rig->node->registry, "a", NULL);
    for (size_t i = 0; i < json_array_size(versions); i++) {
        int revision;
        int sessions;
        const char *state;
        assert_int_equal(json_unpack(json_array_get(versions, i), "{s:i, s:s, s:i}", "revision", &revision, "state",
                                     &state, "sessions", &sessions),
                         0);
        td_buffer_printf(&text, "%s%d %s %d", i ? ", " : "", revision, state, sessions);
    }
    assert_slice_equal(td_buffer_slice(&text), expected);
    json_decref(versions);
    td_buffer_free(&text);
}

static struct dialog *call_service(struct phone *phone)
{
    send_request(phone, "INVITE", SERVICE);
    struct dialog *dialog = dialog_of(phone, expect_response(phone, 200));
    send_in(dialog, "ACK");
    return dialog;
}

static td_slice ask_in(struct dialog *dialog, const char *method)
{
    send_in(dialog, method);
    return expect_response(dialog->phone, 200)->reason;
}

TEST(a_filter_beats_none_and_a_method_beats_any)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a",
               LUA "local function say(words) return function(req) req:reply(200, { reason = words }) end end "
                   "local vip = { equal = { ['request.uri.user'] = 'vip' } } "
                   "app.on('*', say 'any') app.on('MESSAGE', say 'method') app.on('INFO', say 'info') "
                   "app.on('*', vip, say 'any vip') app.on('MESSAGE', vip, say 'method vip')");
    assert_answer(alice, "PING", SERVICE, 200, "any");
    assert_answer(alice, "MESSAGE", SERVICE, 200, "method");
    assert_answer(alice, "INFO", "sip:vip@example.test", 200, "any vip");
    assert_answer(alice, "MESSAGE", "sip:vip@example.test", 200, "method vip");
    rig_finish(rig);
}

TEST(a_code_beats_a_narrow_range_which_beats_a_wide_one)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    struct phone *bob = phone_create(rig->stage, "bob");
    rig_deploy(rig, "a",
               LUA "local function mark(words) return function(res) res:set_header('X-By', words) end end "
                   "app.on('MESSAGE', function(req) req:proxy(req.uri) end) "
                   "app.on_response('MESSAGE', mark 'none') app.on_response('MESSAGE', { 400, 699 }, mark 'wide') "
                   "app.on_response('*', 486, mark 'code') app.on_response('MESSAGE', { 480, 489 }, mark 'narrow')");
    const struct {
        unsigned status;
        const char *handler;
    } cases[] = {{200, "none"}, {404, "wide"}, {480, "narrow"}, {486, "code"}};
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        send_request(alice, "MESSAGE", bob->contact);
        respond(bob, expect_request(bob, "MESSAGE"), cases[i].status);
        assert_header(expect_response(alice, cases[i].status), "X-By", cases[i].handler);
    }
    rig_finish(rig);
}

TEST(handlers_that_cannot_be_told_apart_fail_the_deploy_with_both_places)
{
    struct rig *rig = rig_create();
    assert_not_deployed(rig, LUA "\napp.on('INVITE', " NOTHING ")\napp.on('INVITE', " NOTHING ")", 3,
                        "cannot be told from the one at main.lua:2");
    assert_not_deployed(
        rig, LUA "app.on_response('*', {400, 499}, " NOTHING ")\napp.on_response('*', {450, 549}, " NOTHING ")", 2,
        "main.lua:1");
    assert_not_deployed(
        rig, LUA "app.on('*', {exists = 'request.to'}, " NOTHING ")\napp.on('*', {exists = 'request.to'}, " NOTHING ")",
        2, "main.lua:1");
    assert_not_deployed(rig, LUA "app.on_timer('t', " NOTHING ")\npcall(app.on_timer, 't', " NOTHING ")", 2,
                        "main.lua:1");
    rig_deploy(rig, "a",
               LUA "app.on_response('*', {400, 499}, " NOTHING ") app.on_response('*', {500, 599}, " NOTHING ")");
    rig_finish(rig);
}

TEST(a_handler_that_could_never_run_fails_the_deploy)
{
    struct rig *rig = rig_create();
    assert_not_deployed(rig, LUA "\napp.on('invite', " NOTHING ")", 2, "did you mean \"INVITE\"?");
    assert_not_deployed(rig, LUA "\napp.on('CANCEL', " NOTHING ")", 2, "\"cancelled\"");
    assert_not_deployed(rig, LUA "\napp.on_event('strat', " NOTHING ")", 2, "did you mean \"start\"?");
    assert_not_deployed(rig, LUA "\napp.on_response('*', {500, 400}, " NOTHING ")", 2, "no range of status codes");
    assert_not_deployed(rig, LUA "\n\napp.on('*', {exists = 'request.form'}, " NOTHING ")", 3, "request.from");
    rig_finish(rig);
}

TEST(requests_reach_modules_by_mapping_forwarding_and_handing_over)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy_files(
        rig, "a", "app.json",
        "{\"modules\": {\"mail\": \"mail.lua\", \"room\": {\"main\": \"./room.lua\","
        " \"match\": {\"equal\": {\"request.uri.user\": \"room\"}}}}}",
        "main.lua",
        ANSWERS("main") "app.on('PING', function(req) req:forward('mail') end) "
                        "app.on_dialog('NUDGE', function(req) req.session:set_module('mail') req:reply(200) end)",
        "room.lua", "require 'lib.greeting'", "lib/greeting.lua", SAYS("'room'"), "mail.lua",
        LUA "local function mail(req) req:reply(200, { reason = 'mail' }) end "
            "app.on('PING', mail) app.on('PONG', mail) app.on_dialog('INFO', mail)");
    assert_says(alice, "main");
    assert_answer(alice, "MESSAGE", "sip:room@example.test", 200, "room");
    assert_answer(alice, "PING", SERVICE, 200, "mail");
    send_request(alice, "PONG", SERVICE);
    expect_response(alice, 404);

    struct dialog *call = call_service(alice);
    assert_slice_equal(ask_in(call, "INFO"), "main after main");
    ask_in(call, "NUDGE");
    assert_slice_equal(ask_in(call, "INFO"), "mail");
    ask_in(call, "BYE");
    rig_finish(rig);
}

TEST(an_app_with_a_sip_xml_runs_its_servlets_and_listeners)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy_files(
        rig, "a", "WEB-INF/sip.xml",
        "<sip-app><listener><listener-class>org.Events</listener-class></listener>"
        "<servlet><servlet-name>desk</servlet-name><servlet-class>org.Desk</servlet-class>"
        " <init-param><param-name>words</param-name><param-value>hello</param-value></init-param></servlet>"
        "<servlet><servlet-name>safe</servlet-name><servlet-class>org.Safe</servlet-class></servlet>"
        "<servlet-mapping><servlet-name>desk</servlet-name><pattern>"
        " <equal><var>request.uri.user</var><value>desk</value></equal></pattern></servlet-mapping>"
        "<servlet-mapping><servlet-name>safe</servlet-name><pattern>"
        " <equal><var>request.uri.user</var><value>safe</value></equal></pattern></servlet-mapping>"
        "<security-constraint><resource-collection><servlet-name>safe</servlet-name></resource-collection>"
        " <auth-constraint/></security-constraint></sip-app>",
        "org/Desk.lua", SAYS("app.params['desk.words']"), "WEB-INF/classes/org/Safe.lua", SAYS("'open'"),
        "org/Events.lua", LUA "app.on_event('start', function() app.log.info('listening') end)");
    rig_deploy(rig, "b", SAYS("'next app'"));
    assert_logged(rig, "listening");
    assert_answer(alice, "MESSAGE", "sip:desk@example.test", 200, "hello");
    assert_says(alice, "next app");
    send_request(alice, "MESSAGE", "sip:safe@example.test");
    expect_response(alice, 403);
    rig_finish(rig);
}

TEST(the_timeouts_of_a_sip_xml_end_branches_and_sessions)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    rig_deploy_files(rig, "timed", "WEB-INF/sip.xml",
                     ("<sip-app><proxy-config><proxy-timeout>7</proxy-timeout></proxy-config>"
                      "<session-config><session-timeout>1</session-timeout></session-config></sip-app>"),
                     "main.lua",
                     "require('tandem').on('INVITE', function(req) req.app_session:keep() req:proxy(req.uri) end)");
    uint64_t start = stage_now(rig->stage);
    send_request(alice, "INVITE", bob->contact);
    const struct td_packet *invite = expect_request(bob, "INVITE");
    respond(bob, invite, 100);
    const struct td_packet *cancel = expect_request(bob, "CANCEL");
    assert_int_equal(arrival_time(bob, cancel) - start, SECONDS(7));
    respond(bob, cancel, 200);
    respond(bob, invite, 487);
    expect_response(alice, 408);
    rig_advance(rig, SECONDS(50));
    assert_int_equal(rig_count_app_sessions(rig), 1);
    rig_advance(rig, SECONDS(15));
    assert_int_equal(rig_count_app_sessions(rig), 0);
    rig_finish(rig);
}

TEST(a_bad_version_is_refused_and_the_old_one_goes_on)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", ANSWERS("one"));
    assert_not_deployed(rig, SAYS("'two'") "\n\nend", 3, "near 'end'");
    assert_not_deployed(rig, SAYS("'two'") "\nerror('at load')", 2, "at load");
    assert_not_deployed(rig, SAYS("'two'") "app.on_event('start', function()\napp.sleep(1)\nerror('no trunk') end)", 3,
                        "no trunk");
    assert_not_deployed(rig, SAYS("'two'") "\napp.on_event('start', function() app.sleep(60) end)", 2,
                        "limit of 10 seconds");
    assert_says(alice, "one");
    assert_not_logged(rig, "stop one");
    assert_versions(rig, "1 active 0");
    rig->expects_errors = true;
    rig_finish(rig);
}

TEST(a_failed_deploy_leaves_nothing_running)
{
    struct rig *rig = rig_create();
    assert_not_deployed(rig,
                        LUA "app.on_timer('tick', function() app.log.info('tick') end) "
                            "app.on_event('start', function(event) event.app_session:timer('tick', { every = 1 }) "
                            "  app.session('k'):timer('tick', { every = 1 }) end)\n"
                            "app.on_event('start', function() error('second listener') end)",
                        2, "second listener");
    rig_advance(rig, 5000);
    assert_not_logged(rig, "tick");
    assert_int_equal(rig_count_app_sessions(rig), 0);
    assert_null(td_registry_app(rig->node->registry, "a", NULL));
    rig->expects_errors = true;
    rig_finish(rig);
}

static void note_done(void *context, const struct td_error *error, json_t *report)
{
    assert_null(error);
    assert_true(json_is_false(json_object_get(report, "created")));
    *(bool *)context = true;
}

TEST(a_version_takes_no_traffic_until_it_has_started)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", SAYS("'one'"));
    bool is_done = false;
    td_slice source = TD_S(SAYS("'two'") "app.on_event('start', function() app.sleep(5) end)");
    assert_true(td_registry_submit(rig->node->registry, &CHANGE(.kind = TD_DEPLOY_LUA, .name = "a", .body = source),
                                   note_done, &is_done, NULL));
    for (int second = 0; second < 4; second++) {
        td_registry_turn(rig->node->registry);
        assert_says(alice, "one");
        rig_advance(rig, 1000);
    }
    for (int second = 0; second < 10 && !is_done; second++) {
        rig_advance(rig, 1000);
        td_registry_turn(rig->node->registry);
    }
    assert_true(is_done);
    assert_says(alice, "two");
    rig_finish(rig);
}

TEST(a_dry_run_starts_and_changes_nothing)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", ANSWERS("one"));
    apply(rig, .kind = TD_DEPLOY_LUA, .name = "a", .body = TD_S(ANSWERS("two")), .dry_run = true);
    refusal(rig, CHANGE(.kind = TD_DEPLOY_LUA, .name = "a", .body = TD_S("end"), .dry_run = true), "near 'end'");
    assert_not_logged(rig, "start two");
    assert_says(alice, "one");
    assert_versions(rig, "1 active 0");
    rig_finish(rig);
}

TEST(a_call_finishes_on_the_version_that_it_began_on_which_is_then_unloaded)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", ANSWERS("one"));
    struct dialog *call = call_service(alice);
    rig_deploy(rig, "a", ANSWERS("two"));
    assert_logged(rig, "stop one");
    assert_versions(rig, "2 active 0, 1 draining 1");
    assert_says(alice, "two");
    assert_slice_equal(ask_in(call, "INFO"), "one after one");
    ask_in(call, "BYE");
    rig_advance(rig, 40000);
    assert_versions(rig, "2 active 0, 1 stored 0");
    assert_int_equal(rig_count_logged(rig, "stop one"), 1);
    rig_finish(rig);
}

TEST(a_version_that_adopts_takes_over_the_calls_of_all_before_it)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", ANSWERS("one"));
    struct dialog *first = call_service(alice);
    rig_deploy(rig, "a", ANSWERS("two"));
    struct dialog *second = call_service(alice);
    rig_deploy_files(rig, "a", "app.json", "{\"upgrade\": \"adopt\"}", "main.lua", ANSWERS("three"));
    assert_versions(rig, "3 active 2, 2 stored 0, 1 stored 0");
    assert_slice_equal(ask_in(first, "INFO"), "three after one");
    assert_slice_equal(ask_in(second, "INFO"), "three after two");
    ask_in(first, "BYE");
    ask_in(second, "BYE");
    rig_finish(rig);
}

#define PBX(verb)                                                                                  \
    LUA "local location = require 'tandem.location' "                                              \
        "app.on('REGISTER', function(req) if req:authenticate() then location.save(req) end end) " \
        "app.on('INVITE', function(req) req:" verb " end)"

TEST(calls_connections_and_registrations_outlive_a_deploy)
{
    const char *const sources[] = {PBX("proxy(location.lookup(req.uri), { record_route = true })"),
                                   PBX("bridge(location.lookup(req.uri))")};
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    struct phone *bob = rig_user(rig, "bob", .transport = TD_TCP, .behind_nat = true);
    rig_deploy(rig, "a", sources[0]);
    phone_register(bob);
    for (size_t i = 1; i <= 4; i++) {
        struct call call = establish_call(alice, bob, bob->aor);
        rig_deploy(rig, "a", sources[i % 2]);
        hang_up(i <= 2 ? call.caller : call.callee, i <= 2 ? bob : alice);
    }
    rig_finish(rig);
}

TEST(keyed_sessions_belong_to_the_app_and_not_to_a_version)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", COUNTS("one"));
    assert_says(alice, "one 1");
    rig_deploy(rig, "a", COUNTS("two"));
    assert_says(alice, "two 2");
    rig_advance(rig, 40000);
    assert_versions(rig, "2 active 0, 1 stored 0");
    apply(rig, .kind = TD_UNDEPLOY, .name = "a");
    rig_deploy(rig, "a", COUNTS("anew"));
    assert_says(alice, "anew 1");
    rig_finish(rig);
}

#define TICKS(name)                                                           \
    LUA "app.on_timer('tick', function() app.log.info('tick " name "') end) " \
        "app.on_event('start', function(event) event.app_session:timer('tick', { every = 10 }) end)"

TEST(the_timers_of_start_run_until_the_version_is_replaced)
{
    struct rig *rig = rig_create();
    rig_deploy(rig, "a", TICKS("one"));
    rig_advance(rig, 605000);
    rig_deploy(rig, "a", TICKS("two"));
    rig_advance(rig, 25000);
    assert_int_equal(rig_count_logged(rig, "tick one"), 60);
    assert_int_equal(rig_count_logged(rig, "tick two"), 2);
    assert_versions(rig, "2 active 0, 1 stored 0");
    apply(rig, .kind = TD_UNDEPLOY, .name = "a");
    rig_finish(rig);
}

TEST(a_timer_without_a_handler_is_logged)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a",
               LUA "app.on_timer('old', function() end) "
                   "app.on('MESSAGE', function(req) app.session('k'):timer('old', { after = 5 }) req:reply(200) end)");
    assert_says(alice, "OK");
    rig_deploy(rig, "a", SAYS("'two'"));
    rig_advance(rig, 6000);
    assert_logged(rig, "the timer \"old\" has no handler");
    rig_finish(rig);
}

TEST(an_undeploy_lets_calls_finish_and_force_ends_them)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", ANSWERS("one"));
    struct dialog *call = call_service(alice);
    apply(rig, .kind = TD_UNDEPLOY, .name = "a");
    assert_logged(rig, "stop one");
    send_request(alice, "MESSAGE", SERVICE);
    expect_response(alice, 404);
    assert_slice_equal(ask_in(call, "INFO"), "one after one");
    assert_int_equal(refusal(rig, CHANGE(.kind = TD_UNDEPLOY, .name = "a"), "unknown app").code, TD_NOT_FOUND);

    rig_deploy(rig, "a", ANSWERS("two"));
    call_service(alice);
    apply(rig, .kind = TD_UNDEPLOY, .name = "a", .force = true);
    respond(alice, expect_request(alice, "BYE"), 200);
    respond(alice, expect_request(alice, "BYE"), 200);
    rig_finish(rig);
}

TEST(a_rollback_goes_to_the_revision_that_the_active_one_replaced)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", SAYS("'good'"));
    refusal(rig, CHANGE(.kind = TD_ROLLBACK, .name = "a"), "no earlier revision");
    for (int i = 0; i < TD_APP_HISTORY_LIMIT + 2; i++) {
        rig_deploy(rig, "a", SAYS("'bad'"));
        apply(rig, .kind = TD_ROLLBACK, .name = "a");
    }
    assert_says(alice, "good");
    refusal(rig, CHANGE(.kind = TD_ROLLBACK, .name = "a", .revision = 4), "no revision 4");
    apply(rig, .kind = TD_ROLLBACK, .name = "a", .revision = 5);
    assert_says(alice, "bad");
    rig_finish(rig);
}

#define WITH_PARAMS(params) \
    "app.json", "{\"params\": " params "}", "main.lua", SAYS("app.params.word .. app.params.count")

TEST(the_operators_params_are_checked_and_outlive_deploys)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy_files(rig, "a", WITH_PARAMS("{\"word\": \"default\", \"count\": 1}"));
    rig_set_params(rig, "a", "{\"word\": \"set\"}");
    assert_says(alice, "set1");
    assert_int_equal(refusal(rig, CHANGE(.kind = TD_SET_PARAMS, .name = "a", .body = TD_S("{\n\"wrod\": \"x\"}")),
                             "did you mean \"word\"?")
                         .line,
                     2);
    refusal(rig, CHANGE(.kind = TD_SET_PARAMS, .name = "a", .body = TD_S("{\"count\": \"2\"}")), "must be a number");
    json_t *stale = json_pack("{s:s, s:i}", "word", "default", "count", 1);
    refusal(rig, CHANGE(.kind = TD_SET_PARAMS, .name = "a", .body = TD_S("{}"), .expected = stale), "has been changed");
    json_decref(stale);

    rig_deploy_files(rig, "a", WITH_PARAMS("{\"word\": \"default\", \"count\": 2}"));
    assert_says(alice, "set2");
    rig_deploy_files(rig, "a", WITH_PARAMS("{\"word\": 7, \"count\": 3}"));
    assert_says(alice, "73");
    apply(rig, .kind = TD_ROLLBACK, .name = "a");
    assert_says(alice, "set2");
    rig_set_params(rig, "a", "{}");
    assert_says(alice, "default2");
    rig_finish(rig);
}

TEST(apps_params_history_and_router_are_there_after_a_restart)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "0first", ANSWERS("first"));
    rig_deploy(rig, "gone", SAYS("'gone'"));
    apply(rig, .kind = TD_UNDEPLOY, .name = "gone");
    rig_deploy(rig, "a", SAYS("'old'"));
    rig_deploy_files(rig, "a", WITH_PARAMS("{\"word\": \"default\", \"count\": 1}"));
    rig_set_params(rig, "a", "{\"word\": \"set\"}");
    apply(rig, .kind = TD_SET_ROUTER_PROPERTIES,
          .body = TD_S("MESSAGE: (\"a\", \"DAR:From\", \"ORIGINATING\", \"\", \"NO_ROUTE\", \"0\")"));
    struct td_key secret = rig->node->settings.secret;

    rig_restart(rig);
    assert_int_equal(rig_count_logged(rig, "stop first"), 1);
    assert_int_equal(rig_count_logged(rig, "start first"), 2);
    assert_memory_equal(&secret, &rig->node->settings.secret, sizeof secret);
    assert_null(td_registry_app(rig->node->registry, "gone", NULL));
    assert_says(alice, "set1");
    apply(rig, .kind = TD_ROLLBACK, .name = "a");
    assert_says(alice, "old");
    rig_finish(rig);
}

TEST(a_stored_app_that_no_longer_starts_is_reported_and_kept)
{
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    rig_deploy(rig, "a", SAYS("'lasting'"));
    rig_deploy(
        rig, "a",
        SAYS("'brief'") "\napp.on_event('start', function() assert(app.now() < 1893456060, 'licence over') end)");
    rig_deploy(rig, "b", SAYS("'other'"));
    rig_advance(rig, 120000);
    rig_restart(rig);
    assert_logged(rig, "the stored app is kept, but does not run: main.lua:2: licence over");
    assert_versions(rig, "2 failed 0, 1 stored 0");
    assert_says(alice, "other");
    apply(rig, .kind = TD_ROLLBACK, .name = "a");
    assert_says(alice, "lasting");
    rig_finish(rig);
}

TEST(explain_reads_a_pasted_request)
{
    struct rig *rig = rig_create();
    rig_deploy(rig, "other", SAYS("'other'"));
    rig_deploy_files(rig, "a", "app.json", "{\"priority\": 1, \"match\": {\"exists\": \"request.top-route\"}}",
                     "main.lua", (SAYS("'a'")));
    json_t *explanation =
        td_registry_explain(rig->node->registry,
                            TD_S("\nMESSAGE sip:bob@example.test SIP/2.0\nRoute: <sip:example.test;lr>, "
                                 "<sip:next.test;lr>\nFrom: <sip:a@example.test>;tag=1"),
                            NULL);
    const char *first;
    const char *second;
    assert_int_equal(json_unpack(explanation, "{s:[{s:s}, {s:s}!]}", "visits", "app", &first, "app", &second), 0);
    assert_string_equal(first, "a");
    assert_string_equal(second, "other");
    json_decref(explanation);
    struct td_error error;
    assert_null(td_registry_explain(rig->node->registry, TD_S("SIP/2.0 200 OK\n\n"), &error));
    assert_slice_contains(td_slice_of(error.message), "not a SIP request");
    static const char *const later[] = {"ACK sip:b@example.test SIP/2.0", "CANCEL sip:b@example.test SIP/2.0",
                                        "MESSAGE sip:b@example.test SIP/2.0\nTo: <sip:b@example.test>;tag=2"};
    for (size_t i = 0; i < TD_COUNT(later); i++) {
        assert_null(td_registry_explain(rig->node->registry, td_slice_of(later[i]), &error));
        assert_slice_contains(td_slice_of(error.message), "is not routed");
    }
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_filter_beats_none_and_a_method_beats_any),
        cmocka_unit_test(a_code_beats_a_narrow_range_which_beats_a_wide_one),
        cmocka_unit_test(handlers_that_cannot_be_told_apart_fail_the_deploy_with_both_places),
        cmocka_unit_test(a_handler_that_could_never_run_fails_the_deploy),
        cmocka_unit_test(requests_reach_modules_by_mapping_forwarding_and_handing_over),
        cmocka_unit_test(an_app_with_a_sip_xml_runs_its_servlets_and_listeners),
        cmocka_unit_test(the_timeouts_of_a_sip_xml_end_branches_and_sessions),
        cmocka_unit_test(a_bad_version_is_refused_and_the_old_one_goes_on),
        cmocka_unit_test(a_failed_deploy_leaves_nothing_running),
        cmocka_unit_test(a_version_takes_no_traffic_until_it_has_started),
        cmocka_unit_test(a_dry_run_starts_and_changes_nothing),
        cmocka_unit_test(a_call_finishes_on_the_version_that_it_began_on_which_is_then_unloaded),
        cmocka_unit_test(a_version_that_adopts_takes_over_the_calls_of_all_before_it),
        cmocka_unit_test(calls_connections_and_registrations_outlive_a_deploy),
        cmocka_unit_test(keyed_sessions_belong_to_the_app_and_not_to_a_version),
        cmocka_unit_test(the_timers_of_start_run_until_the_version_is_replaced),
        cmocka_unit_test(a_timer_without_a_handler_is_logged),
        cmocka_unit_test(an_undeploy_lets_calls_finish_and_force_ends_them),
        cmocka_unit_test(a_rollback_goes_to_the_revision_that_the_active_one_replaced),
        cmocka_unit_test(the_operators_params_are_checked_and_outlive_deploys),
        cmocka_unit_test(apps_params_history_and_router_are_there_after_a_restart),
        cmocka_unit_test(a_stored_app_that_no_longer_starts_is_reported_and_kept),
        cmocka_unit_test(explain_reads_a_pasted_request),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
