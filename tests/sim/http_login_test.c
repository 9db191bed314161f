/* Logins on the web, and on the SIP WebSocket. */
#include "service/throttle.h"
#include "support/browser.h"

#define APP "local app = require 'tandem'\n"
#define FORM "application/x-www-form-urlencoded"
#define BASIC_ALICE "Authorization: Basic YWxpY2U6cGE/Pz86cw==" /* alice:pa???:s */
#define BASIC_WRONG "Authorization: Basic YWxpY2U6bm8="

static const char lua[] =
    APP "local function who(req) return 200, (req.user or 'nobody') .. ' ' .. table.concat(req.roles, ',') end\n"
        "app.http('GET', '/open', who) app.http('GET', '/own', { auth = true }, who)\n"
        "app.http('POST', '/own', { auth = true }, who)\n"
        "app.http('GET', '/boss', { roles = { 'chief', 'boss' } }, function(req)\n"
        "  return 200, { req:has_role('boss'), req:has_role('chief') } end)\n"
        "app.http('GET', '/client', function(req) return 200, req.client .. ' ' .. tostring(req.secure) end)\n"
        "app.on('*', function(req) local user = req:authenticate()\n"
        "  if user then req:reply(200, { headers = { Subject = user } }) end end)";

static struct rig *rig_with_users(void)
{
    struct rig *rig = rig_create(.seed = 1, .trusted = "192.0.2.77");
    rig_deploy(rig, "a", lua);
    rig_add_user(rig, "alice",
                 "pa??"
                 "?:s",
                 "boss");
    rig_add_user(rig, "bob", "other", NULL);
    return rig;
}

static const char *log_alice_in(struct rig *rig)
{
    return http_log_in(rig, "alice@EXAMPLE.test",
                       "pa??"
                       "?:s");
}

static void expect_login(struct rig *rig, const char *cookie, bool holds)
{
    http_expect(http_send(rig, "GET", "/a/own", .cookies = cookie), holds ? 200 : 401);
}

TEST(a_login_names_its_user_and_roles_on_every_route)
{
    struct rig *rig = rig_with_users();
    const char *alice = log_alice_in(rig), *bob = http_log_in(rig, "bob", "other");
    assert_string_equal(http_expect(http_send(rig, "GET", "/a/open"), 200), "nobody ");
    assert_string_equal(http_expect(http_send(rig, "GET", "/a/open", .cookies = alice), 200),
                        "alice@example.test boss");
    assert_string_equal(http_expect(http_send(rig, "POST", "/a/own", .cookies = bob), 200), "bob@example.test ");
    assert_string_equal(http_expect(http_send(rig, "GET", "/a/boss", .cookies = alice), 200), "[true,false]");
    http_expect_text(http_send(rig, "GET", "/a/boss", .cookies = bob), 403, "none of the roles");
    http_expect(http_send(rig, "GET", "/a/boss"), 401);
    http_expect(http_send(rig, "POST", "/a/own", .cookies = alice, .headers = "Origin: http://other.test"), 403);
    http_expect_text(http_send(rig, "GET", "/.tandem/me", .cookies = alice), 200,
                     "{\"user\":\"alice@example.test\",\"uri\":\"sip:alice@example.test\",\"roles\":[\"boss\"],"
                     "\"websocket\":\"ws://example.test:5066\",\"ice_servers\":[]}");
    http_expect_text(http_send(rig, "GET", "/.tandem/me", .cookies = bob, .is_secure = true), 200,
                     "wss://example.test:7443");
    http_expect(http_send(rig, "GET", "/.tandem/me"), 401);
    rig_finish(rig);
}

TEST(a_script_uses_basic_and_a_browser_is_never_asked_to)
{
    struct rig *rig = rig_with_users();
    struct http_call *call = http_send(rig, "POST", "/a/own", .headers = BASIC_ALICE);
    http_expect_text(call, 200, "alice@example.test");
    assert_null(strstr(call->headers, "Set-Cookie"));
    call = http_send(rig, "GET", "/a/own", .headers = BASIC_WRONG);
    http_expect(call, 401);
    assert_non_null(strstr(call->headers, "WWW-Authenticate: Basic"));
    http_expect(http_send(rig, "GET", "/a/own", .headers = "Authorization: Basic !!!"), 401);
    http_expect(http_send(rig, "GET", "/a/own", .headers = "Authorization: Basic YWxpY2U="), 401);
    call = http_send(rig, "GET", "/a/own", .headers = "User-Agent: Mozilla/5.0");
    http_expect(call, 401);
    assert_null(strstr(call->headers, "WWW-Authenticate: Basic"));
    rig_finish(rig);
}

TEST(a_browser_is_led_through_the_login_page_and_back_but_never_to_another_site)
{
    struct rig *rig = rig_with_users();
    struct http_call *call = http_send(rig, "GET", "/a/own?x=1&y=%22", .headers = "Accept: text/html,*/*");
    http_expect(call, 303);
    assert_non_null(strstr(call->headers, "Location: /.tandem/login?next=/a/own%3Fx%3D1%26y%3D%2522\n"));
    http_expect_text(http_send(rig, "GET", "/.tandem/login?next=/a/%22%3E%3Cb%3E"), 200,
                     "value=\"/a/&#34;&#62;&#60;b&#62;\"");
    http_expect_text(
        http_send(rig, "POST", "/.tandem/login", .content_type = FORM, .body = "user=%22%3Cb%3E&password=x"), 401,
        "value=\"&#34;&#60;b&#62;\"");
    call = http_send(rig, "POST", "/.tandem/login", .content_type = FORM, .is_secure = true,
                     .body = "user=bob&password=other&next=/a/own%3Fx%3D1");
    http_expect(call, 303);
    assert_non_null(strstr(call->headers, "Location: /a/own?x=1\n"));
    assert_non_null(strstr(call->headers, "; Path=/; Max-Age=604800; SameSite=Lax; HttpOnly; Secure\n"));

    static const char *const elsewhere[] = {"//other.test", "/%5Cother.test", "http://other.test", "/%09/other.test",
                                            "/a%0D%0AX:+1"};
    for (size_t i = 0; i < TD_COUNT(elsewhere); i++) {
        call = http_send(rig, "POST", "/.tandem/login", .content_type = FORM,
                         .body = stage_text(rig->stage, "user=bob&password=other&next=%s", elsewhere[i]));
        assert_non_null(strstr(call->headers, "Location: /.tandem/me\n"));
    }
    http_expect(http_send(rig, "POST", "/.tandem/login", .content_type = FORM, .body = "user=bob&password=other",
                          .headers = "Origin: http://other.test"),
                403);
    http_expect(http_send(rig, "POST", "/.tandem/login", .body = "{\"user\": \"bob\"}"), 400);
    http_expect(http_send(rig, "GET", "/.tandem/logout"), 405);
    http_expect(http_send(rig, "GET", "/.tandem/other"), 404);
    rig_finish(rig);
}

TEST(an_app_can_ask_a_login_for_its_files_and_routes)
{
    struct rig *rig = rig_with_users();
    rig_deploy_files(rig, "b", "app.json", "{\"name\": \"b\", \"main\": \"main.lua\", \"login\": true}",
                     "web/index.html", "page", "main.lua",
                     (APP "app.http('GET', '/x', function() end) "
                          "app.http('GET', '/y', { auth = false }, function() end)"));
    http_expect(http_send(rig, "GET", "/b/", .headers = "Accept: text/html"), 303);
    http_expect(http_send(rig, "GET", "/b/index.html"), 401);
    http_expect(http_send(rig, "GET", "/b/x"), 401);
    http_expect(http_send(rig, "GET", "/b/y"), 204);
    struct http_call *call = http_send(rig, "GET", "/b/", .cookies = log_alice_in(rig));
    http_expect_text(call, 200, "page");
    assert_non_null(strstr(call->headers, "Cache-Control: private"));
    rig_finish(rig);
}

TEST(no_changed_cookie_passes)
{
    struct rig *rig = rig_with_users();
    const char *cookie = log_alice_in(rig);
    for (size_t i = strlen("tandem-login="); cookie[i]; i++) {
        expect_login(rig,
                     stage_text(rig->stage, "%.*s%c%s", (int)i, cookie, cookie[i] == 'a' ? 'b' : 'a', cookie + i + 1),
                     false);
        expect_login(rig, stage_text(rig->stage, "%.*s", (int)i, cookie), false);
    }
    expect_login(rig, stage_text(rig->stage, "x; y=1;%s ; z=", cookie), true);
    rig_finish(rig);
}

TEST(a_login_outlasts_a_restart_but_not_a_logout_a_new_password_or_a_week)
{
    struct rig *rig = rig_with_users();
    const char *home = log_alice_in(rig), *office = log_alice_in(rig), *bob = http_log_in(rig, "bob", "other");
    struct http_call *logout = http_send(rig, "POST", "/.tandem/logout", .cookies = office);
    http_expect(logout, 204);
    assert_non_null(strstr(logout->headers, "Set-Cookie: tandem-login=; Path=/; Max-Age=0"));
    expect_login(rig, office, false);
    rig_restart(rig);
    expect_login(rig, office, false);
    expect_login(rig, home, true);
    rig_add_user(rig, "alice", "new", NULL);
    expect_login(rig, home, false);
    rig_advance(rig, SECONDS(TD_DEFAULT_LOGIN_LIFETIME - 600));
    expect_login(rig, bob, true);
    rig_advance(rig, SECONDS(600));
    expect_login(rig, bob, false);
    rig_finish(rig);
}

TEST(past_the_limit_on_logouts_older_logins_end_and_none_comes_back)
{
    struct rig *rig = rig_with_users();
    const char *oldest = log_alice_in(rig), *ended[TD_LOGOUT_LIMIT + 2];
    for (size_t i = 0; i < TD_COUNT(ended); i++) {
        rig_advance(rig, 1);
        expect_login(rig, oldest, i <= TD_LOGOUT_LIMIT);
        ended[i] = log_alice_in(rig);
        http_expect(http_send(rig, "POST", "/.tandem/logout", .cookies = ended[i]), 204);
    }
    rig_restart(rig);
    for (size_t i = 0; i < TD_COUNT(ended); i++)
        expect_login(rig, ended[i], false);
    expect_login(rig, log_alice_in(rig), true);
    rig_finish(rig);
}

TEST(wrong_passwords_are_throttled_by_where_they_come_from)
{
    struct rig *rig = rig_with_users();
    for (unsigned i = 0; i < TD_USER_FAILURE_BURST; i++)
        http_expect(
            i % 2 ? http_send(rig, "GET", "/a/open", .headers = BASIC_WRONG)
                  : http_send(rig, "POST", "/.tandem/login", .body = "{\"user\": \"alice\", \"password\": \"no\"}"),
            i % 2 ? 200 : 401);
    struct http_call *call = http_send(rig, "GET", "/a/own", .headers = BASIC_ALICE);
    http_expect(call, 429);
    assert_non_null(strstr(call->headers, "Retry-After: 30\n"));
    http_expect_text(http_send(rig, "POST", "/.tandem/login", .content_type = FORM, .body = "user=alice&password=no"),
                     429, "Too many");
    http_expect(http_send(rig, "GET", "/a/own", .headers = BASIC_ALICE "\nX-Forwarded-For: 203.0.113.2"), 429);
    http_expect(http_send(rig, "GET", "/a/own", .headers = BASIC_ALICE, .client = "203.0.113.2"), 200);
    rig_advance(rig, TD_USER_FAILURE_INTERVAL);
    http_expect(http_send(rig, "GET", "/a/own", .headers = BASIC_ALICE), 200);
    rig_finish(rig);
}

TEST(only_a_trusted_proxy_may_say_who_the_client_is)
{
    struct rig *rig = rig_with_users();
    const char *said = "X-Forwarded-For: 10.0.0.1, 2001:db8::5\nX-Forwarded-Proto: https";
    http_expect_text(http_send(rig, "GET", "/a/client", .headers = said), 200, "203.0.113.1 false");
    http_expect_text(http_send(rig, "GET", "/a/client", .headers = said, .client = "192.0.2.77"), 200,
                     "2001:db8::5 true");
    rig_finish(rig);
}

static struct phone *open_socket(struct rig *rig, const char *cookie, const char *origin)
{
    return phone_create(rig->stage, "alice", .transport = TD_WS,
                        .handshake =
                            stage_text(rig->stage, "host: sip.example.test:5066\r\ncookie: a=1; %s\r\n%s%s%s", cookie,
                                       origin ? "origin: " : "", origin ? origin : "", origin ? "\r\n" : ""));
}

TEST(a_socket_that_is_opened_with_the_cookie_passes_as_that_user_alone_until_the_logout)
{
    struct rig *rig = rig_with_users();
    const char *cookie = log_alice_in(rig);
    struct phone *page = open_socket(rig, cookie, "http://example.test");
    assert_true(td_slice_equal(header_of(phone_register(page), "Subject"), TD_S("alice@example.test")));
    send_request(page, "MESSAGE", "sip:bob@example.test");
    expect_response(page, 200);
    send_request(page, "MESSAGE", "sip:carol@example.test", .from = "<sip:bob@example.test>");
    expect_response(page, 407);
    phone_register(page, .to = "<sip:bob@example.test>", .status = 401);
    http_expect(http_send(rig, "POST", "/.tandem/logout", .cookies = cookie), 204);
    send_request(page, "MESSAGE", "sip:bob@example.test");
    expect_response(page, 407);
    rig_finish(rig);
}

TEST(the_cookie_counts_on_a_socket_only_for_our_own_pages)
{
    static const char *const listed[] = {"https://partner.test", NULL};
    static const struct {
        const char *origin;
        unsigned status;
    } cases[] = {
        {"http://example.test", 200},
        {"https://sip.example.test:8443", 200},
        {"https://partner.test", 200},
        {NULL, 200},
        {"http://example.test:3000", 401},
        {"http://sip.example.test:8443", 401},
        {"https://other.test:8443", 401},
        {"http://example.test.other.test", 401},
        {"null", 401},
        {"http://", 401},
    };
    struct rig *rig = rig_with_users();
    rig->node->site = (struct td_site){.http_port = 8080, .https_port = 8443, .origins = listed};
    const char *cookie = log_alice_in(rig);
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        phone_register(open_socket(rig, cookie, cases[i].origin), .status = cases[i].status);
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_login_names_its_user_and_roles_on_every_route),
        cmocka_unit_test(a_script_uses_basic_and_a_browser_is_never_asked_to),
        cmocka_unit_test(a_browser_is_led_through_the_login_page_and_back_but_never_to_another_site),
        cmocka_unit_test(an_app_can_ask_a_login_for_its_files_and_routes),
        cmocka_unit_test(no_changed_cookie_passes),
        cmocka_unit_test(a_login_outlasts_a_restart_but_not_a_logout_a_new_password_or_a_week),
        cmocka_unit_test(past_the_limit_on_logouts_older_logins_end_and_none_comes_back),
        cmocka_unit_test(wrong_passwords_are_throttled_by_where_they_come_from),
        cmocka_unit_test(only_a_trusted_proxy_may_say_who_the_client_is),
        cmocka_unit_test(a_socket_that_is_opened_with_the_cookie_passes_as_that_user_alone_until_the_logout),
        cmocka_unit_test(the_cookie_counts_on_a_socket_only_for_our_own_pages),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
