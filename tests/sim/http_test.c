/* HTTP routes, through the gateway. */
#include "support/browser.h"

#define APP "local app = require 'tandem'\n"
#define FORM "application/x-www-form-urlencoded"

static const char echo[] =
    APP "app.http('POST', '/echo/:first/:second', function(req)\n"
        "  return 201, { method = req.method, path = req.path, params = req.params, query = req.query,\n"
        "    json = req.json, form = req.form, body = req.body, type = req.content_type } end)\n"
        "app.http('POST', '/lists', function(req) req.query.note = 'kept'\n"
        "  return 200, { req:values('a'), req:headers('x-a'), req:header('X-A'), req.query.note } end)\n"
        "app.http('POST', '/json', function(req) return 200, { req.json, req.json == req.json } end)\n"
        "app.http('GET', '/read', function() return 200, 'read' end)";

static struct rig *rig_with(const char *lua)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "a", lua);
    return rig;
}

TEST(a_handler_sees_the_request_without_escapes)
{
    struct rig *rig = rig_with(echo);
    assert_string_equal(
        http_expect(http_send(rig, "POST", "/a/echo/x%2Fy/%C3%A9+?q=a+b%26&q=2&&flag", .body = "{\"n\": [1]}"), 201),
        "{\"body\":\"{\\\"n\\\": [1]}\",\"json\":{\"n\":[1]},\"method\":\"POST\",\"params\":{\"first\":\"x/y\","
        "\"second\":\"é+\"},\"path\":\"/echo/x/y/é+\",\"query\":{\"flag\":\"\",\"q\":\"a b&\"},"
        "\"type\":\"application/json\"}");
    http_expect_text(http_send(rig, "POST", "/a/echo/1/2", .body = "a=1%3D&b=+", .content_type = FORM), 201,
                     "\"form\":{\"a\":\"1=\",\"b\":\" \"},\"method\"");
    http_expect_text(http_send(rig, "POST", "/a/echo/1/2", .body = "{", .content_type = "text/plain"), 201,
                     "{\"body\":\"{\",\"method\"");
    assert_string_equal(http_expect(http_send(rig, "POST", "/a/lists?a=1&A=0&a=2", .headers = "X-A: x\nx-A: y",
                                              .body = "a=3", .content_type = FORM),
                                    200),
                        "[[\"1\",\"2\",\"3\"],[\"x\",\"y\"],\"x\",\"kept\"]");
    static const char *const types[] = {FORM, "Application/JSON; charset=utf-8", "application/merge-patch+json", ""};
    for (size_t i = 0; i < TD_COUNT(types); i++)
        assert_string_equal(
            http_expect(
                http_send(rig, "POST", "/a/json", .body = "\xEF\xBB\xBF {\"a\":null}", .content_type = types[i]), 200),
            "[{\"a\":null},true]");
    rig_finish(rig);
}

static const char *repeated(struct rig *rig, char letter, size_t count)
{
    return memset(stage_allocate(rig->stage, count + 1), letter, count);
}

static const char *nested(struct rig *rig, size_t depth)
{
    return stage_text(rig->stage, "%s%s", repeated(rig, '[', depth), repeated(rig, ']', depth));
}

#define PART(params, content) "--b\r\nContent-Disposition: form-data" params "\r\n\r\n" content "\r\n"

TEST(a_multipart_form_gives_its_fields_without_its_files)
{
    static const struct {
        const char *body;
        unsigned status;
        const char *text;
    } cases[] = {
        {PART("; name=\"a\"", "1%3D\r\n+") PART("; name=f; filename=\"\"", "\xFF") PART("; name=a", "2")
             PART("; name=\"é; x\"", "") "--b--\r\n",
         200, "[{\"a\":\"1%3D\\r\\n+\",\"é; x\":\"\"},[\"1%3D\\r\\n+\",\"2\"]]"},
        {"--b--\r\n", 200, "[{},{}]"},
        {PART("; name=a", "1"), 400, "ends before its last boundary"},
        {PART("", "1") "--b--", 400, "without a name"},
        {"--b\r\n\r\n--b--", 400, "without a name"},
        {PART("; name=a", "\xFF") "--b--", 400, "not UTF-8"},
        {"a=1", 400, "names no boundary, or its body has none"},
    };
    static const char type[] = "multipart/form-data; boundary=b";
    struct rig *rig = rig_create();
    rig_deploy(rig, "a", APP "app.http('POST', '/', function(req) return 200, { req.form, req:values('a') } end)");
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        http_expect_text(http_send(rig, "POST", "/a/", .body = cases[i].body, .content_type = type), cases[i].status,
                         cases[i].text);
    struct td_buffer many = {0};
    for (unsigned i = 0; i <= TD_WEB_FIELD_LIMIT; i++)
        td_buffer_add(&many, TD_S(PART("; name=a", "")));
    td_buffer_add(&many, TD_S("--b--"));
    http_expect(http_send(rig, "POST", "/a/", .body = td_buffer_text(&many), .content_type = type), 413);
    td_buffer_free(&many);
    rig_finish(rig);
}

TEST(bad_input_is_refused_before_the_handler)
{
    struct rig *rig = rig_with(echo);
    http_expect_text(http_send(rig, "POST", "/a/json", .body = "{\"a\": 1,\n  \"b\" 2}"), 400,
                     "bad JSON at line 2, column 7");
    http_expect_text(http_send(rig, "POST", "/a/json", .body = "{\"a\":1,\"a\":2}"), 400, "duplicate");
    http_expect_text(http_send(rig, "POST", "/a/json", .body = "\"\xE9\""), 400, "bad JSON at line 1");
    http_expect(http_send(rig, "POST", "/a/json", .body = nested(rig, TD_DATA_DEPTH_LIMIT)), 200);
    http_expect_text(http_send(rig, "POST", "/a/json", .body = nested(rig, TD_DATA_DEPTH_LIMIT + 1)), 400, "nested");
    http_expect_text(http_send(rig, "GET", "/a/read?a=%E9"), 400, "the query has a field");
    http_expect_text(http_send(rig, "POST", "/a/lists", .body = "a=%0", .content_type = FORM), 400, "the form has");
    http_expect(http_send(rig, "POST", "/a/echo/%00/2"), 400);
    http_expect(http_send(rig, "GET", "a/read"), 400);
    http_expect(http_send(rig, "POST", "/a/lists", .body = repeated(rig, '&', TD_WEB_FIELD_LIMIT), FORM), 413);
    http_expect(http_send(rig, "GET", "/a/read", .body = repeated(rig, 'x', TD_WEB_BODY_LIMIT), "text/plain"), 200);
    http_expect(http_send(rig, "GET", "/a/read", .body = repeated(rig, 'x', TD_WEB_BODY_LIMIT + 1), "text/plain"), 413);
    rig_finish(rig);
}

TEST(the_closest_route_or_file_wins_and_the_rest_gets_404_or_405)
{
    const char *lua = APP "for _, path in ipairs { '/:x/b', '/:x/:y', '/a/:y', '/:x', '/fixed', '/' } do\n"
                          "  app.http('GET', path, function() return 200, path end) end\n"
                          "app.http('DELETE', '/a/:y', function() end)";
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_files(rig, "a", "app.json", "{}", "web/page.js", "file", "web/fixed", "hidden", "main.lua", lua);
    static const char *const cases[][2] = {{"/a/a/b", "/a/:y"},    {"/a/c/b", "/:x/b"}, {"/a/c/d", "/:x/:y"},
                                           {"/a/fixed", "/fixed"}, {"/a/c", "/:x"},     {"/a/page.js", "file"},
                                           {"/a/", "/"},           {"/a", "/"}};
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        assert_string_equal(http_expect(http_send(rig, "GET", cases[i][0]), 200), cases[i][1]);
    http_expect(http_send(rig, "HEAD", "/a/c"), 200);
    http_expect(http_send(rig, "DELETE", "/a/a/1"), 204);
    http_expect(http_send(rig, "GET", "/a/a/"), 404);
    http_expect(http_send(rig, "GET", "/a/1/2/3/4/5/6/7/8/9/10/11/12/13/14/15/16/17/18"), 404);
    http_expect(http_send(rig, "POST", "/other/c"), 404);
    struct http_call *call = http_send(rig, "POST", "/a/a/1");
    http_expect(call, 405);
    assert_string_equal(call->headers, "Content-Type: application/problem+json\nAllow: GET, HEAD, DELETE\n");
    rig_finish(rig);
}

TEST(a_bad_route_fails_the_deploy_at_its_line)
{
    static const char *const cases[][2] = {
        {"'GET', '/a/:other'", "handler for GET /a/:other cannot be told from the one at main.lua:2"},
        {"'PSOT', '/b'", "did you mean \"POST\""},
        {"'GET', 'b'", "begin with a slash"},
        {"'GET', '/b?c=1'", "cannot have \"?\""},
        {"'GET', '/{id}'", "plain text or :name"},
        {"'GET', '/:id.json'", "letters, digits and _"},
        {"'GET', '/:id/:id'", "\":id\" twice"},
        {"'GET', ('/x'):rep(17)", "16 segments"},
        {"'GET', '/b', { auth = false, roles = { 'x' } }", "cannot be false"},
        {"'GET', '/b', { roles = {} }", "from 1 to 32 roles"},
        {"'GET', '/b', { roles = { 1 } }", "a role must be a string"},
        {"'GET', '/b', { auht = true }", "did you mean \"auth\""},
    };
    struct rig *rig = rig_create(.seed = 1);
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct td_error error = {0};
        const char *lua =
            stage_text(rig->stage, APP "app.http('GET', '/a/:id', print)\napp.http(%s, print)", cases[i][0]);
        assert_false(rig_try(
            rig, (struct td_change_request){.kind = TD_DEPLOY_LUA, .name = "a", .body = td_slice_of(lua)}, &error));
        if (!strstr(error.message, cases[i][1]) || error.line != 3)
            fail_msg("%s: line %u: %s", cases[i][0], error.line, error.message);
    }
    rig_finish(rig);
}

static struct http_call *reply_with(struct rig *rig, const char *results)
{
    rig_deploy(rig, "a", stage_text(rig->stage, APP "app.http('GET', '/', function() return %s end)", results));
    return http_send(rig, "GET", "/a/");
}

TEST(what_a_handler_returns_is_the_reply)
{
    static const char *const cases[][3] = {
        {"200, '<b>'", "Content-Type: text/plain; charset=utf-8\n", "<b>"},
        {"200, {}", "Content-Type: application/json\n", "{}"},
        {"200, '<b>', { ['content-type'] = 'text/html' }", "content-type: text/html\n", "<b>"},
        {"200, { 1 }, { ['Content-Type'] = 'a/b+json' }", "Content-Type: a/b+json\n", "[1]"},
        {"200, nil, { Link = { 'a', 'b' }, Age = 5 }", "Age: 5\nLink: a\nLink: b\n", ""},
    };
    struct rig *rig = rig_create(.seed = 1);
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct http_call *call = reply_with(rig, cases[i][0]);
        assert_string_equal(http_expect(call, 200), cases[i][2]);
        assert_string_equal(call->headers, cases[i][1]);
    }
    rig_finish(rig);
}

TEST(a_reply_that_cannot_be_sent_is_an_error_of_the_handler)
{
    static const char *const cases[][2] = {
        {"302, nil, { Location = '/x\\r\\nSet-Cookie: a=b' }", "the value of Location has a line break"},
        {"200, nil, { A = 'x\\ny' }", "the value of A has a line break"},
        {"200, nil, { B = 'x\\0y' }", "the value of B has a line break"},
        {"200, nil, { ['A: b\\nC'] = 'x' }", "is not the name of a header"},
        {"200, 'x', { ['content-length'] = 0 }", "Content-Length is the server's"},
        {"200, nil, { A = ('x'):rep(9000) }", "up to 64 headers"},
        {"100", "from 200 to 599"},
        {"{ ok = true }", "main.lua:2: the status that the handler returns"},
        {"204, 'x'", "a 204 has no body"},
        {"200, true", "must be a string"},
        {"error('the secret')", "main.lua:2: the secret"},
    };
    struct rig *rig = rig_create(.seed = 1);
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct http_call *call = reply_with(rig, cases[i][0]);
        assert_null(strstr(http_expect(call, 500), "secret"));
        assert_string_equal(call->headers, "Content-Type: application/problem+json\n");
        assert_logged(rig, cases[i][1]);
    }
    rig_finish(rig);
}

TEST(another_sites_page_cannot_reach_a_handler)
{
    static const struct {
        const char *headers;
        unsigned post, get;
    } cases[] = {
        {"", 200, 200},
        {"Origin: http://example.test", 200, 200},
        {"Origin: https://EXAMPLE.test\nCookie: a=b", 200, 200},
        {"Origin: https://public.test\nSec-Fetch-Site: same-origin", 200, 200},
        {"Cookie: a=b\nReferer: http://example.test/a/", 200, 200},
        {"Origin: http://other.test", 403, 403},
        {"Origin: null", 403, 403},
        {"Origin: http://example.test:81", 403, 403},
        {"Origin: http://example.test.other.test\nReferer: http://example.test/", 403, 403},
        {"Origin: http://example.test\nSec-Fetch-Site: cross-site", 403, 403},
        {"Origin: http://www.example.test\nSec-Fetch-Site: same-site", 403, 403},
        {"Cookie: a=b", 403, 200},
        {"Cookie: a=b\nReferer: http://other.test/example.test", 403, 200},
    };
    struct rig *rig = rig_with(APP "app.http('POST', '/', function() print('changed') return 200 end)\n"
                                   "app.http('GET', '/', function() return 200 end)");
    unsigned changes = 0;
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        http_expect(http_send(rig, "POST", "/a/", .headers = cases[i].headers), cases[i].post);
        http_expect(http_send(rig, "GET", "/a/", .headers = cases[i].headers), cases[i].get);
        changes += cases[i].post == 200;
        assert_int_equal(rig_count_logged(rig, "changed"), changes);
    }
    rig_finish(rig);
}

static const char rooms[] =
    APP "app.session_key(function(req) if req.path then return req.params.room end return req.uri.user end)\n"
        "local function count(req, seconds) local data = req.app_session.data\n"
        "  local seen = data.count or 0 app.sleep(seconds) data.count = seen + 1 return tostring(seen + 1) end\n"
        "app.on('MESSAGE', function(req) req:reply(200, { reason = count(req, 0) }) end)\n"
        "app.http('POST', '/:room', function(req) local text = count(req, tonumber(req.query.sleep or 0))\n"
        "  assert(not req.query.fail, 'as asked') return 200, text end)\n"
        "app.http('POST', '/', function(req) return 200, count(req, 0) end)";

TEST(http_and_sip_share_an_application_session_and_its_lock)
{
    struct rig *rig = rig_with(rooms);
    struct phone *alice = phone_create(rig->stage, "alice", .transport = TD_TCP);
    struct http_call *slow = http_send(rig, "POST", "/a/red?sleep=5");
    send_request(alice, "MESSAGE", "sip:red@example.test");
    expect_silence(alice, SECONDS(1));
    struct http_call *behind = http_send(rig, "POST", "/a/red");
    assert_string_equal(http_expect(http_send(rig, "POST", "/a/blue"), 200), "1");
    assert_int_equal(slow->status + behind->status, 0);
    assert_string_equal(http_expect(slow, 200), "1");
    assert_true(td_slice_equal(expect_response(alice, 200)->reason, TD_S("2")));
    assert_string_equal(http_expect(behind, 200), "3");

    http_expect(http_send(rig, "POST", "/a/red?fail"), 500);
    assert_logged(rig, "as asked");
    assert_string_equal(http_expect(http_send(rig, "POST", "/a/red"), 200), "4");
    for (int i = 0; i < 2; i++)
        assert_string_equal(http_expect(http_send(rig, "POST", "/a/"), 200), "1");
    rig_finish(rig);
}

TEST(a_contract_chooses_the_first_state_by_method_and_path)
{
    const char *descriptor =
        "{\"contract\": {\"states\": {\"Paying\": {}, \"Other\": {}}, \"initial\": ["
        "{\"when\": {\"and\": [{\"equal\": {\"request.method\": \"POST\"}}, "
        "{\"equal\": {\"request.path\": \"/pay\"}}]}, \"state\": \"Paying\"}, {\"state\": \"Other\"}]}}";
    const char *lua = APP "local function tell() return 200, require('tandem.sync').state() end\n"
                          "app.http('POST', '/:any', tell) app.http('GET', '/:any', tell)";
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_files(rig, "a", "app.json", descriptor, "main.lua", lua);
    assert_string_equal(http_expect(http_send(rig, "POST", "/a/p%61y?x=1"), 200), "Paying");
    assert_string_equal(http_expect(http_send(rig, "GET", "/a/pay"), 200), "Other");
    assert_string_equal(http_expect(http_send(rig, "POST", "/a/ask"), 200), "Other");
    rig_finish(rig);
}

TEST(a_failing_key_function_gives_500)
{
    struct rig *rig = rig_with(APP "app.session_key(function(req) return req.uri.user end)\n"
                                   "app.http('GET', '/', function() print('reached') end)");
    http_expect(http_send(rig, "GET", "/a/"), 500);
    assert_logged(rig, "main.lua:2: unknown web request field \"uri\"");
    assert_not_logged(rig, "reached");
    rig_finish(rig);
}

TEST(a_handler_can_send_sip_and_wait_for_the_outcome)
{
    struct rig *rig = rig_with(APP "app.http('POST', '/', function(req)\n"
                                   "  local res = app.request('MESSAGE', { to = req.query.to,\n"
                                   "    from = 'sip:web@example.test' }):send():await()\n"
                                   "  return 200, { status = res.status } end)");
    struct phone *bob = phone_create(rig->stage, "bob");
    struct http_call *call = http_send(rig, "POST", stage_text(rig->stage, "/a/?to=%s", bob->contact));
    const struct td_packet *message = expect_request(bob, "MESSAGE");
    assert_int_equal(call->status, 0);
    respond(bob, message, 486);
    assert_string_equal(http_expect(call, 200), "{\"status\":486}");

    call = http_send(rig, "POST", stage_text(rig->stage, "/a/?to=%s", bob->contact));
    expect_request(bob, "MESSAGE");
    rig_restart(rig);
    assert_int_equal(call->status, 503);
    rig_finish(rig);
}

TEST(a_waiting_request_outlasts_a_deploy_and_an_undeploy_but_not_force)
{
    struct rig *rig = rig_with(rooms);
    struct http_call *call = http_send(rig, "POST", "/a/red?sleep=5");
    rig_deploy(rig, "a", rooms);
    struct http_call *behind = http_send(rig, "POST", "/a/red?sleep=5");
    assert_string_equal(http_expect(call, 200), "1");
    rig_change(rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "a"}, HERE);
    http_expect(http_send(rig, "POST", "/a/red"), 404);
    assert_string_equal(http_expect(behind, 200), "2");

    rig_deploy(rig, "a", rooms);
    call = http_send(rig, "POST", "/a/red?sleep=500");
    behind = http_send(rig, "POST", "/a/red?sleep=500");
    rig_change(rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "a", .force = true}, HERE);
    assert_int_equal(call->status, 503);
    assert_int_equal(behind->status, 503);
    assert_logged(rig, "the app is being ended");
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_handler_sees_the_request_without_escapes),
        cmocka_unit_test(a_multipart_form_gives_its_fields_without_its_files),
        cmocka_unit_test(bad_input_is_refused_before_the_handler),
        cmocka_unit_test(the_closest_route_or_file_wins_and_the_rest_gets_404_or_405),
        cmocka_unit_test(a_bad_route_fails_the_deploy_at_its_line),
        cmocka_unit_test(what_a_handler_returns_is_the_reply),
        cmocka_unit_test(a_reply_that_cannot_be_sent_is_an_error_of_the_handler),
        cmocka_unit_test(another_sites_page_cannot_reach_a_handler),
        cmocka_unit_test(http_and_sip_share_an_application_session_and_its_lock),
        cmocka_unit_test(a_contract_chooses_the_first_state_by_method_and_path),
        cmocka_unit_test(a_failing_key_function_gives_500),
        cmocka_unit_test(a_handler_can_send_sip_and_wait_for_the_outcome),
        cmocka_unit_test(a_waiting_request_outlasts_a_deploy_and_an_undeploy_but_not_force),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
