/* Server-sent events. */
#include "service/channels.h"
#include "support/browser.h"

static const char lua[] =
    "local app = require 'tandem'\n"
    "app.session_key(function(req) return req.path and req.query.key or not req.path and req.uri.user or nil end)\n"
    "app.http('GET', '/names', function(req) req:stream(table.unpack(req:values('name'))) end)\n"
    "app.http('GET', '/session', function(req) req:stream() req:push('state', req.app_session.data.last)\n"
    "  if req.query.slow then app.sleep(1) end end)\n"
    "app.http('GET', '/fail', function(req) req:stream('x') require('tandem.sync').acquire() return 200, 'both' end)\n"
    "app.http('POST', '/push', function(req) app.push(req.json.to, req.json.event, req.json.data or "
    "('x'):rep(req.json.size))\n"
    "  assert(not req.json.fail, 'failed on purpose') end)\n"
    "app.http('POST', '/end', function(req) req.app_session:invalidate() end)\n"
    "app.http('POST', '/alone', function(req) req:push('a') end)\n"
    "app.on('MESSAGE', function(req) req.app_session.data.last = req.body\n"
    "  req.app_session:push('state', req.body) app.push('all', 'message', { text = req.body }) req:reply(200) end)";

static struct rig *rig_with_app(void)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "a", lua);
    return rig;
}

static struct http_call *follow(struct rig *rig, const char *target, const char *cookies)
{
    struct http_call *call = http_send(rig, "GET", target, .cookies = cookies);
    http_expect(call, 200);
    assert_non_null(call->feed);
    return call;
}

static void say(struct phone *phone, const char *uri, const char *text)
{
    send_request(phone, "MESSAGE", uri, .body = text);
    expect_response(phone, 200);
}

static void expect_ended(struct http_call *call, bool is_ended)
{
    rig_advance(call->rig, TD_FOLLOWER_CHECK_INTERVAL);
    assert_int_equal(td_feed_is_open(call->feed), !is_ended);
    if (is_ended)
        http_leave(call);
}

TEST(a_sip_handler_pushes_to_the_pages_of_its_session_and_of_a_name_and_text_stays_text)
{
    struct rig *rig = rig_with_app();
    rig_deploy(rig, "b", "require('tandem').http('GET', '/all', function(req) req:stream('all') end)");
    struct phone *alice = phone_create(rig->stage, "alice", .transport = TD_TCP);
    struct http_call *pages[] = {follow(rig, "/a/session?key=lobby", NULL), follow(rig, "/a/session?key=attic", NULL),
                                 follow(rig, "/a/names?name=all&name=lobby&name=all", NULL),
                                 follow(rig, "/b/all", NULL)};
    say(alice, "sip:lobby@example.test", "<b>\r\n\nevent: x");
    assert_string_equal(http_events(pages[0]),
                        "event: state\ndata: null\n\nevent: state\ndata: \"<b>\\r\\n\\nevent: x\"\n\n");
    assert_string_equal(http_events(pages[1]), "event: state\ndata: null\n\n");
    assert_string_equal(http_events(pages[2]), "event: message\ndata: {\"text\":\"<b>\\r\\n\\nevent: x\"}\n\n");
    assert_string_equal(http_events(pages[3]), "");
    for (size_t i = 0; i < TD_COUNT(pages); i++)
        http_leave(pages[i]);
    rig_finish(rig);
}

TEST(a_page_that_opens_during_a_change_sees_it_once)
{
    struct rig *rig = rig_with_app();
    struct phone *alice = phone_create(rig->stage, "alice", .transport = TD_TCP);
    say(alice, "sip:lobby@example.test", "1");
    struct http_call *page = http_send(rig, "GET", "/a/session?key=lobby&slow");
    say(alice, "sip:lobby@example.test", "2");
    assert_string_equal(http_events(page), "event: state\ndata: \"1\"\n\nevent: state\ndata: \"2\"\n\n");
    http_leave(page);
    rig_finish(rig);
}

TEST(a_handler_that_fails_pushes_nothing_and_mistakes_are_named)
{
    static const char *const refused[][2] = {
        {"{\"to\": \"x\", \"event\": \"a\", \"data\": 1, \"fail\": true}", "failed on purpose"},
        {"{\"to\": \"x\", \"event\": \"a\\ndata: b\", \"data\": 1}", "must be one line"},
        {"{\"to\": \"x\", \"event\": \"a\", \"size\": 262144}", "up to 262144 bytes"},
        {"{\"event\": \"a\", \"data\": 1}", "a channel"},
    };
    struct rig *rig = rig_with_app();
    struct http_call *page = follow(rig, "/a/names?name=x", NULL);
    for (size_t i = 0; i < TD_COUNT(refused); i++) {
        http_expect(http_send(rig, "POST", "/a/push", .body = refused[i][0]), 500);
        assert_logged(rig, refused[i][1]);
    }
    assert_string_equal(http_events(page), "");
    http_expect(http_send(rig, "POST", "/a/alone"), 500);
    assert_logged(rig, "has no stream");
    http_expect(http_send(rig, "GET", "/a/fail"), 500);
    assert_logged(rig, "the reply is a stream");
    http_leave(page);
    rig_finish(rig);
}

TEST(a_page_that_does_not_read_is_cut_off_and_the_others_go_on)
{
    struct rig *rig = rig_with_app();
    struct http_call *slow = follow(rig, "/a/names?name=x", NULL), *quick = follow(rig, "/a/names?name=x", NULL);
    for (unsigned i = 0; i < 11; i++) {
        assert_true(td_feed_is_open(slow->feed));
        http_expect(http_send(rig, "POST", "/a/push", .body = "{\"to\": \"x\", \"event\": \"a\", \"size\": 100000}"),
                    204);
        assert_int_equal(strlen(http_events(quick)), 100019);
    }
    assert_int_equal(strlen(http_events(slow)), 10 * 100019);
    expect_ended(slow, true);
    expect_ended(quick, false);
    http_leave(quick);
    rig_finish(rig);
}

TEST(a_stream_keeps_its_session_alive_and_ends_with_it)
{
    struct rig *rig = rig_with_app();
    struct http_call *kept = follow(rig, "/a/session?key=lobby", NULL), *left = follow(rig, "/a/session", NULL);
    rig_advance(rig, SECONDS(600));
    assert_int_equal(rig_count_app_sessions(rig), 2);
    http_leave(left);
    rig_advance(rig, SECONDS(182));
    assert_int_equal(rig_count_app_sessions(rig), 1);
    expect_ended(kept, false);
    http_expect(http_send(rig, "POST", "/a/end?key=lobby"), 204);
    expect_ended(kept, true);
    rig_finish(rig);
}

TEST(a_stream_outlasts_a_deploy_but_not_its_login_its_app_or_the_server)
{
    struct rig *rig = rig_with_app();
    rig_add_user(rig, "alice", "secret", "boss");
    const char *home = http_log_in(rig, "alice", "secret"), *office = http_log_in(rig, "alice", "secret");
    struct http_call *at_home = follow(rig, "/a/names?name=x", home),
                     *at_office = follow(rig, "/a/names?name=x", office);
    struct http_call *stranger = follow(rig, "/a/names?name=x", NULL);
    http_expect(http_send(rig, "POST", "/.tandem/logout", .cookies = office), 204);
    expect_ended(at_office, true);
    expect_ended(at_home, false);
    rig_add_user(rig, "alice", "secret", NULL);
    expect_ended(at_home, true);

    rig_deploy(rig, "a", stage_text(rig->stage, "%s\n-- the next version", lua));
    expect_ended(stranger, false);
    http_expect(http_send(rig, "POST", "/a/push", .body = "{\"to\": \"x\", \"event\": \"a\", \"data\": [1]}"), 204);
    assert_string_equal(http_events(stranger), "event: a\ndata: [1]\n\n");
    rig_restart(rig);
    expect_ended(stranger, true);
    stranger = follow(rig, "/a/names?name=x", NULL);
    rig_change(rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "a"}, HERE);
    expect_ended(stranger, true);
    rig_finish(rig);
}

TEST(each_line_of_an_events_data_is_a_field_of_its_own)
{
    struct td_buffer event = {0};
    td_event_print((td_slice){0}, TD_S("a\r\nb\rc\n\nd\n"), &event);
    assert_string_equal(td_buffer_text(&event), "data: a\ndata: b\ndata: c\ndata: \ndata: d\ndata: \n\n");
    td_buffer_free(&event);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sip_handler_pushes_to_the_pages_of_its_session_and_of_a_name_and_text_stays_text),
        cmocka_unit_test(a_page_that_opens_during_a_change_sees_it_once),
        cmocka_unit_test(a_handler_that_fails_pushes_nothing_and_mistakes_are_named),
        cmocka_unit_test(a_page_that_does_not_read_is_cut_off_and_the_others_go_on),
        cmocka_unit_test(a_stream_keeps_its_session_alive_and_ends_with_it),
        cmocka_unit_test(a_stream_outlasts_a_deploy_but_not_its_login_its_app_or_the_server),
        cmocka_unit_test(each_line_of_an_events_data_is_a_field_of_its_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
