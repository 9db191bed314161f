/* app.fetch, against web servers that the test plays. */
#include "sim/services.h"
#include "support/scene.h"

struct web {
    struct scene scene;
    struct td_sim_fetch *fetch;
    const struct td_fetch *request;
    unsigned count;
};

static void take_fetch(void *context, struct td_sim_fetch *fetch, const struct td_fetch *request)
{
    struct web *web = context;
    web->fetch = fetch;
    web->request = request;
    web->count++;
}

/* The app's reply has `report` as its body, or the error of a fetch with these arguments. */
static void begin(struct web *web, const char *arguments, const char *report)
{
    if (!web->scene.rig)
        web->scene = scene_create(NULL);
    struct rig *rig = web->scene.rig;
    td_sim_serve_fetches(rig->sim, take_fetch, web);
    scene_deploy(&web->scene, "service",
                 stage_text(rig->stage,
                            "app.on('MESSAGE', function(req) local ok, r, why = pcall(app.fetch, %s) "
                            "req:reply(200, { content_type = 'text/plain', body = not ok and 'raised ' .. r or why "
                            "or tostring(%s) }) end)",
                            arguments, report));
    send_request(web->scene.alice, "MESSAGE", SERVICE);
}

static void answer(struct web *web, unsigned status, const char *lines, const char *body)
{
    td_sim_answer_fetch(web->fetch, &(struct td_fetch_response){
                                        .status = status, .lines = td_slice_of(lines), .body = td_slice_of(body)});
    rig_advance(web->scene.rig, 0);
}

static td_slice outcome(struct web *web)
{
    return expect_response(web->scene.alice, 200)->body;
}

TEST(json_goes_out_and_comes_back_with_the_status_and_headers)
{
    struct web web = {0};
    begin(&web, "'https://crm.test/calls?a=1', { json = { to = 'bob' }, headers = { Authorization = 'Bearer x' } }",
          "table.concat({ r.status, tostring(r.ok), r.json.id, r:header('etag'), #r:headers('Link'), r.url }, ' ')");
    assert_string_equal(web.request->method, "POST");
    assert_string_equal(web.request->url, "https://crm.test/calls?a=1");
    assert_slice_equal(web.request->lines, "Authorization: Bearer x\r\nContent-Type: application/json\r\n");
    assert_slice_equal(web.request->body, "{\"to\":\"bob\"}");
    answer(&web, 201, "Content-Type: application/json; charset=utf-8\r\nETag: e\r\nLink: a\r\nlink: b\r\n",
           "{\"id\":7}");
    assert_slice_equal(outcome(&web), "201 true 7 e 2 https://crm.test/calls?a=1");

    begin(&web, "'http://crm.test'", "r.status .. tostring(r.ok) .. tostring(r.json) .. r.body");
    assert_string_equal(web.request->method, "GET");
    assert_null(web.request->body.data);
    answer(&web, 500, "Content-Type: application/json\r\n", "{oops");
    assert_slice_equal(outcome(&web), "500falsenil{oops");
    rig_finish(web.scene.rig);
}

TEST(a_fetch_parks_only_its_own_handler_and_ends_at_its_timeout)
{
    struct web web = {0};
    begin(&web, "'http://user:secret@slow.test/', { timeout = 3 }", "r.body");
    uint64_t start = stage_now(web.scene.rig->stage);
    struct td_sim_fetch *slow = web.fetch;
    send_request(web.scene.bob, "MESSAGE", SERVICE);
    answer(&web, 200, "", "quick");
    assert_slice_equal(expect_response(web.scene.bob, 200)->body, "quick");
    assert_slice_equal(outcome(&web), "cannot fetch from http://slow.test:80: it timed out");
    assert_int_equal(stage_now(web.scene.rig->stage) - start, 3000);
    td_sim_answer_fetch(slow, &(struct td_fetch_response){.status = 200});
    rig_finish(web.scene.rig);
}

TEST(redirects_are_followed_and_another_origin_gets_no_credentials)
{
    struct web web = {0};
    begin(&web, "'http://a.test/x/1', { body = 'hi', headers = { ['X-Key'] = 'k' } }", "r.url");
    answer(&web, 307, "Location: 2\r\n", "");
    assert_string_equal(web.request->url, "http://a.test/x/2");
    assert_slice_equal(web.request->lines, "X-Key: k\r\nContent-Type: text/plain; charset=utf-8\r\n");
    answer(&web, 308, "Location: https://b.test/\r\n", "");
    assert_slice_equal(web.request->lines, "Content-Type: text/plain; charset=utf-8\r\n");
    assert_slice_equal(web.request->body, "hi");
    answer(&web, 303, "Location: /done\r\n", "");
    assert_string_equal(web.request->method, "GET");
    assert_slice_equal(web.request->lines, "");
    assert_null(web.request->body.data);
    answer(&web, 200, "", "");
    assert_slice_equal(outcome(&web), "https://b.test/done");
    rig_finish(web.scene.rig);
}

TEST(a_redirect_to_less_safety_or_without_end_is_an_error)
{
    struct web web = {0};
    begin(&web, "'https://a.test/'", "r.status");
    answer(&web, 302, "Location: http://a.test/\r\n", "");
    assert_slice_contains(outcome(&web), "it redirects from https to http");
    begin(&web, "'https://a.test/'", "r.status");
    answer(&web, 302, "Location: ftp://a.test/\r\n", "");
    assert_slice_contains(outcome(&web), "it redirects to a bad URL");
    begin(&web, "'https://a.test/'", "r.status");
    for (unsigned i = 0; i < 6; i++)
        answer(&web, 302, "Location: /again\r\n", "");
    assert_slice_contains(outcome(&web), "too many redirects");
    assert_int_equal(web.count, 8);
    rig_finish(web.scene.rig);
}

TEST(a_wrong_url_or_option_raises_and_nothing_is_sent)
{
    static const char *const cases[][2] = {
        {"'ftp://a.test/'", "must begin with http:// or https://"},
        {"'a.test/path'", "must begin with http:// or https://"},
        {"'http://a.test/\\r\\nX: y'", "must be escaped"},
        {"'http://a.test/' .. ('x'):rep(9000)", "too long"},
        {"'http://a.test/', { headers = { A = 'b\\r\\nC: d' } }", "the value of A has a line break"},
        {"'http://a.test/', { headers = { ['A\\nB'] = 'c' } }", "is not the name of a header"},
        {"'http://a.test/', { headers = { ['content-length'] = 1 } }", "Content-Length is the server's to set"},
        {"'http://a.test/', { method = 'GET / HTTP/1.1\\r\\n' }", "is not a method"},
        {"'http://a.test/', { method = 'put' }", "in capitals"},
        {"'http://a.test/', { method = 'GET', body = 'x' }", "a GET has no body"},
        {"'http://a.test/', { body = 'x', json = {} }", "not both"},
        {"'http://a.test/', { body = ('x'):rep(1024 * 1024 + 1) }", "up to 1048576 bytes"},
        {"'http://a.test/', { timeout = 121 }", "from 0 to 120 seconds"},
        {"'http://a.test/', { timout = 1 }", "did you mean \"timeout\""},
    };
    struct web web = {0};
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        begin(&web, cases[i][0], "r.status");
        td_slice error = outcome(&web);
        assert_slice_contains(error, "raised");
        assert_slice_contains(error, cases[i][1]);
    }
    assert_int_equal(web.count, 0);
    rig_finish(web.scene.rig);
}

TEST(an_app_can_be_ended_and_a_server_stopped_during_a_fetch)
{
    struct web web = {0};
    begin(&web, "'http://a.test/'", "r.status");
    rig_change(web.scene.rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "service", .force = true}, HERE);
    answer(&web, 200, "", "late");
    expect_response(web.scene.alice, 480);
    begin(&web, "'http://a.test/', { timeout = 120 }", "r.status");
    assert_int_equal(web.count, 2);
    rig_free(web.scene.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(json_goes_out_and_comes_back_with_the_status_and_headers),
        cmocka_unit_test(a_fetch_parks_only_its_own_handler_and_ends_at_its_timeout),
        cmocka_unit_test(redirects_are_followed_and_another_origin_gets_no_credentials),
        cmocka_unit_test(a_redirect_to_less_safety_or_without_end_is_an_error),
        cmocka_unit_test(a_wrong_url_or_option_raises_and_nothing_is_sent),
        cmocka_unit_test(an_app_can_be_ended_and_a_server_stopped_during_a_fetch),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
