/* How a request finds its application session by a cookie or a URL; and an app's own cookies. */
#include "support/browser.h"

#define APP "local app = require 'tandem'\n"
#define COUNT "local function count(session) session.data.n = (session.data.n or 0) + 1 return session.data.n end\n"

static struct rig *rig_with(const char *lua)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "a", lua);
    rig_add_user(rig, "alice", "secret", NULL);
    rig_add_user(rig, "bob", "secret", NULL);
    return rig;
}

static const char *visit(struct rig *rig, const char *target, const char *cookies)
{
    return http_expect(http_send(rig, "POST", target, .cookies = cookies), 200);
}

static const char counter[] =
    APP COUNT "app.http('POST', '/n', function(req) return 200, { count(req.http_session), req.http_session == "
              "req.app_session } end)\n"
              "app.http('POST', '/peek', function(req) return 200, { req.app_session.data.n or 0 } end)\n"
              "app.http('POST', '/end', function(req) req.http_session:invalidate() return 200 end)\n"
              "app.http('POST', '/fail', function(req) count(req.http_session) error('no') end)";

TEST(the_first_use_of_the_http_session_sets_a_cookie_that_finds_it_until_it_ends)
{
    struct rig *rig = rig_with(counter);
    assert_null(http_cookie(http_send(rig, "POST", "/a/peek"), TD_SESSION_COOKIE));
    struct http_call *first = http_send(rig, "POST", "/a/n", .is_secure = true);
    const char *cookie = http_cookie(first, TD_SESSION_COOKIE);
    assert_non_null(strstr(first->headers, "; Path=/a; SameSite=Lax; HttpOnly; Secure\n"));
    assert_string_equal(visit(rig, "/a/n", cookie), "[2,true]");
    assert_string_equal(visit(rig, "/a/n", NULL), "[1,true]");
    http_expect(http_send(rig, "POST", "/a/fail", .cookies = cookie), 500);
    assert_logged(rig, "no");
    for (unsigned i = 0; i < 3; i++) {
        rig_advance(rig, SECONDS(170));
        assert_string_equal(visit(rig, "/a/peek", cookie), "[2]");
    }
    rig_advance(rig, SECONDS(181));
    struct http_call *again = http_send(rig, "POST", "/a/n", .cookies = cookie);
    assert_string_equal(http_expect(again, 200), "[1,true]");
    cookie = http_cookie(again, TD_SESSION_COOKIE);
    visit(rig, "/a/end", cookie);
    assert_string_equal(visit(rig, "/a/peek", cookie), "[0]");
    rig_finish(rig);
}

TEST(a_session_cookie_is_good_for_its_own_user_and_app_alone)
{
    struct rig *rig = rig_with(counter);
    rig_deploy(rig, "b", counter);
    const char *alice = http_log_in(rig, "alice", "secret"), *bob = http_log_in(rig, "bob", "secret");
    const char *hers = http_cookie(http_send(rig, "POST", "/a/n", .cookies = alice), TD_SESSION_COOKIE);
    const char *planted = http_cookie(http_send(rig, "POST", "/a/n"), TD_SESSION_COOKIE);
    assert_string_equal(visit(rig, "/a/peek", stage_text(rig->stage, "%s; %s", alice, hers)), "[1]");
    assert_string_equal(visit(rig, "/a/peek", stage_text(rig->stage, "%s; %s", bob, hers)), "[0]");
    assert_string_equal(visit(rig, "/b/peek", stage_text(rig->stage, "%s; %s", alice, hers)), "[0]");
    assert_string_equal(visit(rig, "/a/peek", stage_text(rig->stage, "%s; %s", alice, planted)), "[0]");
    assert_string_equal(visit(rig, "/a/peek", hers), "[0]");
    http_expect(http_send(rig, "POST", stage_text(rig->stage, "/a/peek?sipappsessionid%s", strchr(planted, '='))), 404);
    rig_finish(rig);
}

TEST(a_handler_in_a_keyed_session_holds_the_http_session_too)
{
    struct rig *rig = rig_with(
        APP COUNT "app.session_key(function(req) return req.params.room end)\n"
                  "app.on_event('session_created', function(event) event.app_session.data.told = true end)\n"
                  "app.http('POST', '/:room', function(req) local room = count(req.app_session)\n"
                  "  local seen = req.http_session.data.n or 0\n"
                  "  if req.query.acquire then require('tandem.sync').acquire(app.object('o')) else app.sleep(1) end\n"
                  "  req.http_session.data.n = seen + 1\n"
                  "  return 200, { room, seen + 1, req.http_session.data.told or false } end)");
    struct http_call *first = http_send(rig, "POST", "/a/x"), *rival = http_send(rig, "POST", "/a/x");
    assert_string_equal(http_expect(first, 200), "[1,1,false]");
    assert_string_equal(http_expect(rival, 200), "[2,1,false]");
    const char *cookie = http_cookie(first, TD_SESSION_COOKIE);
    struct http_call *one = http_send(rig, "POST", "/a/x", .cookies = cookie),
                     *other = http_send(rig, "POST", "/a/y", .cookies = cookie);
    assert_string_equal(http_expect(one, 200), "[3,2,true]");
    assert_string_equal(http_expect(other, 200), "[1,3,true]");
    assert_string_equal(visit(rig, "/a/y?acquire", cookie), "[2,4,true]");
    rig_finish(rig);
}

TEST(a_contract_names_the_http_session_as_message_hs)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_files(
        rig, "a", "app.json",
        "{\"name\": \"a\", \"main\": \"main.lua\", \"concurrency\": \"contract\", \"contract\": {\"states\": "
        "{\"Counting\": {\"needs\": [{\"path\": \"message.HS\", \"mode\": \"write\"}]}}}}",
        "main.lua",
        APP COUNT "app.session_key(function() return 'shared' end)\n"
                  "app.http('POST', '/n', function(req)\n"
                  "  if not req.query.early then require('tandem.sync').enter('Counting') end\n"
                  "  return 200, { count(req.http_session) } end)");
    const char *cookie = http_cookie(http_send(rig, "POST", "/a/n"), TD_SESSION_COOKIE);
    assert_string_equal(visit(rig, "/a/n", cookie), "[2]");
    assert_string_equal(visit(rig, "/a/n", NULL), "[1]");
    http_expect(http_send(rig, "POST", "/a/n?early", .cookies = cookie), 500);
    assert_logged(rig, "message.HS");
    rig_finish(rig);
}

static const char dialler[] =
    APP "app.http('POST', '/calls', { auth = true }, function(req)\n"
        "  req.app_session.data.status = app.request('INVITE', { to = req.body, from = req.user,\n"
        "    body = 'v=0\\r\\n', content_type = 'application/sdp' }):send():await().status\n"
        "  return 200, req.app_session:encode_url('/a/call'), { Id = req.app_session.id } end)\n"
        "app.http('POST', '/call', function(req) return 200, { req.app_session.data.status } end)\n"
        "app.http('DELETE', '/call', function(req) req.app_session:invalidate() end)\n"
        "app.on('MESSAGE', function(req) req.app_session.data.status = 'linked'\n"
        "  local url = req.app_session:encode_url(req.body, { user = req:header('Subject') })\n"
        "  req:reply(200, { body = url, content_type = 'text/plain' }) end)\n"
        "app.on('OPTIONS', function(req) req:reply(200, { body = app.url('/x'), content_type = 'text/plain' }) end)";

TEST(one_user_can_neither_read_nor_end_the_call_of_another_by_changing_an_id)
{
    struct rig *rig = rig_with(dialler);
    struct phone *carol = phone_create(rig->stage, "carol", .transport = TD_TCP);
    const char *alice = http_log_in(rig, "alice", "secret"), *bob = http_log_in(rig, "bob", "secret");
    struct http_call *dial =
        http_send(rig, "POST", "/a/calls", .cookies = alice, .body = carol->contact, .content_type = "text/plain");
    const struct td_packet *invite = expect_request(carol, "INVITE");
    assert_int_equal(dial->status, 0);
    respond(carol, invite, 200, .body = ANSWER);
    const char *url = http_expect(dial, 200), *id = strstr(dial->headers, "Id: ") + strlen("Id: ");
    expect_request(carol, "ACK");
    assert_string_equal(visit(rig, url, alice), "[200]");

    const char *bare = stage_text(rig->stage, "/a/call?sipappsessionid=%.32s", id);
    const char *const tries[] = {url, bare, stage_text(rig->stage, "%s0000000000000000", bare),
                                 "/a/call?sipappsessionid"};
    for (size_t i = 0; i < TD_COUNT(tries); i++) {
        http_expect(http_send(rig, "POST", tries[i], .cookies = bob), 404);
        http_expect(http_send(rig, "DELETE", tries[i], .cookies = bob), 404);
        http_expect(http_send(rig, "DELETE", tries[i]), 404);
    }
    /* Nor does the id let a SIP request in, which would have changed the status. */
    send_request(carol, "MESSAGE", stage_text(rig->stage, "sip:x@example.test;sipappsessionid=%.32s", id), .body = "/");
    expect_response(carol, 200);
    assert_string_equal(visit(rig, url, alice), "[200]");

    td_gateway_set_state(&rig->gateway, TD_GATEWAY_DRAINING);
    http_expect(http_send(rig, "POST", "/a/call", .cookies = alice), 503);
    http_expect(http_send(rig, "DELETE", url, .cookies = alice), 204);
    respond(carol, expect_request(carol, "BYE"), 200);
    http_expect(http_send(rig, "POST", url, .cookies = alice), 404);
    rig_finish(rig);
}

static const char *ask_link(struct phone *phone, const char *url, const char *lines)
{
    send_request(phone, "MESSAGE", "sip:x@example.test", .body = url, .lines = lines);
    td_slice link = expect_response(phone, 200)->body;
    return stage_text(phone->stage, "%.*s", TD_SLICE_ARGS(link));
}

TEST(a_link_from_a_sip_handler_works_for_anyone_or_for_the_user_that_it_names)
{
    struct rig *rig = rig_with(dialler);
    struct phone *carol = phone_create(rig->stage, "carol", .transport = TD_TCP);
    const char *alice = http_log_in(rig, "alice", "secret"), *bob = http_log_in(rig, "bob", "secret");
    const char *open = ask_link(carol, "/a/call", NULL),
               *bobs = ask_link(carol, "/a/call", "Subject: sip:bob@EXAMPLE.test");
    assert_string_equal(visit(rig, open, NULL), "[\"linked\"]");
    assert_string_equal(visit(rig, open, alice), "[\"linked\"]");
    assert_string_equal(visit(rig, bobs, bob), "[\"linked\"]");
    http_expect(http_send(rig, "POST", bobs, .cookies = alice), 404);

    const char *whole = ask_link(carol, "https://x.test/p?a=1&sipappsessionid=old&b#top?", NULL);
    assert_memory_equal(whole, "https://x.test/p?a=1&b&sipappsessionid=", 39);
    assert_string_equal(whole + 39 + 48, "#top?");
    send_request(carol, "OPTIONS", "sip:x@example.test");
    assert_true(td_slice_equal(expect_response(carol, 200)->body, TD_S("http://example.test/a/x")));
    rig_advance(rig, SECONDS(181));
    http_expect(http_send(rig, "POST", open), 404);
    rig_finish(rig);
}

TEST(an_apps_cookie_carries_any_text_and_no_line_break_reaches_the_header)
{
    struct rig *rig = rig_with(
        APP
        "app.http('POST', '/set', function(req) req:set_cookie(req.json.name, req.json.value, req.json.options) end)\n"
        "app.http('POST', '/get', function(req) return 200, req.cookies end)");
    struct http_call *call =
        http_send(rig, "POST", "/a/set", .body = "{\"name\": \"n\", \"value\": \"é; a=b\\r\\nX: 1%\"}");
    assert_string_equal(call->headers,
                        "Set-Cookie: n=%C3%A9%3B%20a%3Db%0D%0AX%3A%201%25; Path=/a; SameSite=Lax; HttpOnly\n");
    const char *cookies =
        stage_text(rig->stage, "%s; %s; raw=5%%; bad=\xff", http_cookie(call, "n"), http_log_in(rig, "bob", "secret"));
    assert_string_equal(visit(rig, "/a/get", cookies), "{\"n\":\"é; a=b\\r\\nX: 1%\",\"raw\":\"5%\"}");
    call = http_send(rig, "POST", "/a/set",
                     .body = "{\"name\": \"n\", \"value\": \"\", \"options\": "
                             "{\"max_age\": 60, \"path\": \"/\", \"same_site\": \"strict\", \"scripts\": true}}");
    assert_string_equal(call->headers, "Set-Cookie: n=; Path=/; Max-Age=60; SameSite=Strict\n");
    assert_non_null(
        strstr(http_send(rig, "POST", "/a/set", .body = "{\"name\": \"n\"}")->headers, "n=; Path=/a; Max-Age=0"));

    const char *const refused[][2] = {
        {"{\"name\": \"a\\r\\nb\"}", "not the name of a cookie"},
        {"{\"name\": \"tandem-login\"}", "are the server's"},
        {"{\"name\": \"n\", \"options\": {\"path\": \"/\\r\\nX:1\"}}", "a cookie's path"},
        {"{\"name\": \"n\", \"options\": {\"maxage\": 1}}", "did you mean \"max_age\""},
        {stage_text(rig->stage, "{\"name\": \"n\", \"value\": \"%04096d\"}", 0), "up to 4096 bytes"},
    };
    for (size_t i = 0; i < TD_COUNT(refused); i++) {
        http_expect(http_send(rig, "POST", "/a/set", .body = refused[i][0]), 500);
        assert_logged(rig, refused[i][1]);
    }
    rig_finish(rig);
}

/* Each way in which an app might put what a page has sent into a SIP message. */
static const char relayer[] = APP
    "local ways = {\n"
    "  function(o, text) o.headers = { Subject = text } end,\n"
    "  function(o, text) o.headers = { ['X-' .. text] = '1' } end,\n"
    "  function(o, text) o.content_type = 'text/' .. text end,\n"
    "  function(o, text) o.from = 'sip:' .. text .. '@example.test' end,\n"
    "  function(o, text) o.from = '\"' .. text .. '\" <sip:a@example.test>' end,\n"
    "  function(o, text) o.from = app.address { uri = o.from, display_name = text } end,\n"
    "  function(o, text) o.from = app.address { uri = o.from, params = { p = text } } end,\n"
    "  function(o, text) o.from = app.uri { user = text, host = 'example.test' } end,\n"
    "  function(o, text) o.from = app.uri { user = 'a', host = text } end,\n"
    "  function(o, text) o.to = o.to .. ';p=' .. text end,\n"
    "  function(o, text) o.to = o.to .. '?Subject=' .. text:gsub('%c', function(c) return ('%%%02X'):format(c:byte()) "
    "end)\n"
    "    :gsub(': ', '%%3A') end,\n"
    "  function(o, text) o.headers = { Event = app.format_value('e', { id = text }) } end,\n"
    "  function(o, text) o.body = text end }\n"
    "app.http('POST', '/:way', function(req) local way = ways[tonumber(req.params.way)]\n"
    "  if not way then return 404 end\n"
    "  local options = { to = req.json.to, from = 'sip:a@example.test', body = 'hi', content_type = 'text/plain' }\n"
    "  local is_sent = pcall(function() way(options, req.json.text) app.request('MESSAGE', options):send() end)\n"
    "  return is_sent and 200 or 422 end)";

TEST(a_line_break_from_a_page_is_refused_or_escaped_and_never_makes_a_sip_header)
{
    static const char *const texts[] = {"plain", "a\\r\\nX-Injected: 1", "a\\nX-Injected: 1", "a\\rX-Injected: 1"};
    struct rig *rig = rig_with(relayer);
    struct phone *carol = phone_create(rig->stage, "carol", .transport = TD_TCP);
    for (unsigned way = 1; way <= 13; way++) {
        for (size_t i = 0; i < TD_COUNT(texts); i++) {
            struct http_call *call = http_send(
                rig, "POST", stage_text(rig->stage, "/a/%u", way),
                .body = stage_text(rig->stage, "{\"to\": \"%s\", \"text\": \"%s\"}", carol->contact, texts[i]));
            if (i > 0 && call->status == 422) {
                expect_silence(carol, 100);
                continue;
            }
            http_expect(call, 200);
            const struct td_packet *message = expect_request(carol, "MESSAGE");
            assert_null(header_of(message, "X-Injected").data);
            for (unsigned line = 0; line < message->header_count; line++) {
                td_slice value = td_header_value(message, &message->headers[line]);
                assert_true(!memchr(value.data, '\r', value.length) && !memchr(value.data, '\n', value.length));
            }
            respond(carol, message, 200);
        }
    }
    rig_finish(rig);
}

TEST(a_file_is_served_in_ranges)
{
    static const struct {
        const char *headers, *body;
        unsigned status;
    } cases[] = {
        {"Range: bytes=2-4", "234", 206},        {"Range: bytes=7-", "789", 206},
        {"Range: bytes=-2", "89", 206},          {"Range: bytes=8-99", "89", 206},
        {"Range: bytes=10-", "", 416},           {"Range: bytes=-0", "", 416},
        {"Range: bytes=4-2", "0123456789", 200}, {"Range: bytes=0-1,4-5", "0123456789", 200},
        {"Range: bytes=-", "0123456789", 200},   {"Range: bytes=2-4\nIf-Range: \"old\"", "0123456789", 200},
    };
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_files(rig, "a", "app.json", "{\"name\": \"a\", \"main\": \"main.lua\"}", "main.lua", "", "web/a.wav",
                     "0123456789");
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        assert_string_equal(
            http_expect(http_send(rig, "GET", "/a/a.wav", .headers = cases[i].headers), cases[i].status),
            cases[i].body);
    assert_non_null(strstr(http_send(rig, "GET", "/a/a.wav", .headers = "Range: bytes=2-4")->headers,
                           "Content-Range: bytes 2-4/10\n"));
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_use_of_the_http_session_sets_a_cookie_that_finds_it_until_it_ends),
        cmocka_unit_test(a_session_cookie_is_good_for_its_own_user_and_app_alone),
        cmocka_unit_test(a_handler_in_a_keyed_session_holds_the_http_session_too),
        cmocka_unit_test(a_contract_names_the_http_session_as_message_hs),
        cmocka_unit_test(one_user_can_neither_read_nor_end_the_call_of_another_by_changing_an_id),
        cmocka_unit_test(a_link_from_a_sip_handler_works_for_anyone_or_for_the_user_that_it_names),
        cmocka_unit_test(an_apps_cookie_carries_any_text_and_no_line_break_reaches_the_header),
        cmocka_unit_test(a_line_break_from_a_page_is_refused_or_escaped_and_never_makes_a_sip_header),
        cmocka_unit_test(a_file_is_served_in_ranges),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
