/* Digest authentication and declared constraints, as phones and Lua apps see them. */
#include "message/digest.h"
#include "service/nonce.h"
#include "service/throttle.h"
#include "support/rig.h"

#define SERVICE "sip:service@example.test"

#define REPLY_WITH_USER                                                                                     \
    "req:reply(200, {headers = {Subject = table.concat({req.user or '-', tostring(req:has_role('boss')),\n" \
    "                                                   table.unpack(req.roles)}, ' ')}})\n"

static struct rig *start_with(struct rig_options options)
{
    struct rig *rig = rig_create_with(&cmocka_host, options);
    rig_deploy(rig, "door",
               "local app = require 'tandem'\n"
               "app.on('*', function(req)\n"
               "  if not req:authenticate{as = req:header('Subject')} then return end\n"
               "  if req.uri.user ~= 'service' then return req:proxy(req.uri) end\n" REPLY_WITH_USER "end)");
    return rig;
}

static struct rig *start(void)
{
    return start_with((struct rig_options){0});
}

static const struct td_packet *ask(struct phone *phone, const char *lines, unsigned status)
{
    send_request(phone, "MESSAGE", SERVICE, .lines = lines);
    return expect_response(phone, status);
}

/* Credentials as a test wants them. The defaults are right for alice. */
struct login {
    const struct td_packet *challenge;
    enum td_digest_algorithm algorithm;
    const char *username, *password, *uri;
    td_slice nonce;
    unsigned count;
    bool without_qop;
};

#define credentials(phone, ...) credentials_with(phone, (struct login){.challenge = __VA_ARGS__})
static const char *credentials_with(struct phone *phone, struct login login)
{
    struct td_digest digest;
    struct td_digest_hash secret;
    struct td_digest_text text;
    assert_true(td_digest_parse(header_of(login.challenge, "Proxy-Authenticate"), &phone->stage->arena, &digest));
    digest.algorithm = login.algorithm;
    digest.username = td_slice_of(login.username ? login.username : "alice");
    digest.uri = td_slice_of(login.uri ? login.uri : SERVICE);
    digest.nonce = login.nonce.data ? login.nonce : digest.nonce;
    digest.cnonce = TD_S("c");
    digest.nonce_count = td_slice_of(stage_text(phone->stage, "%08x", login.count ? login.count : 1));
    digest.qop = login.without_qop ? (td_slice){0} : TD_S("auth");
    assert_true(td_digest_secret(digest.algorithm, digest.username, digest.realm,
                                 td_slice_of(login.password ? login.password : "secret"), &secret));
    td_slice response = td_digest_respond(&digest, &secret, &(struct td_packet){.method_name = TD_S("MESSAGE")}, &text);
    return stage_text(
        phone->stage,
        "Proxy-Authorization: Digest username=\"%s\", realm=\"%.*s\", nonce=\"%.*s\", uri=\"%s\", "
        "response=\"%.*s\", algorithm=%s%s%s\r\n",
        digest.username.data, TD_SLICE_ARGS(digest.realm), TD_SLICE_ARGS(digest.nonce), digest.uri.data,
        TD_SLICE_ARGS(response), td_digest_algorithm_name(digest.algorithm).data,
        login.without_qop ? "" : ", cnonce=\"c\", qop=auth, nc=", login.without_qop ? "" : digest.nonce_count.data);
}

static struct phone *add_alice(struct rig *rig)
{
    return rig_user(rig, "alice", .password = "secret");
}

static bool is_stale(struct phone *phone, const char *lines)
{
    struct td_digest digest;
    assert_true(
        td_digest_parse(header_of(ask(phone, lines, 407), "Proxy-Authenticate"), &phone->stage->arena, &digest));
    return digest.is_stale;
}

TEST(a_registrar_challenges_with_401_a_proxy_with_407_and_md5_comes_first)
{
    struct rig *rig = start();
    struct phone *alice = add_alice(rig);
    send_request(alice, "REGISTER", "sip:example.test", .lines = "Authorization: NoOneKnowsThisScheme a=b");
    const struct td_packet *challenge = expect_response(alice, 401);
    const struct td_header *line = td_packet_first(challenge, TD_H_WWW_AUTHENTICATE);
    static const char *const endings[] = {"algorithm=MD5, qop=\"auth\"", "algorithm=SHA-256, qop=\"auth\"",
                                          "algorithm=SHA-512-256, qop=\"auth\""};
    for (size_t i = 0; i < TD_COUNT(endings); i++, line = td_packet_next(challenge, line)) {
        assert_slice_contains(td_header_value(challenge, line), "Digest realm=\"example.test\", nonce=");
        assert_slice_contains(td_header_value(challenge, line), endings[i]);
    }
    assert_null(line);
    assert_slice_contains(ask(alice, NULL, 407)->text, "SHA-512-256");
    assert_slice_lacks(ask(alice, "User-Agent: baresip v1.0.0", 407)->text, "SHA-");
    struct phone *page = phone_create(rig->stage, "alice", .transport = TD_WSS);
    assert_slice_lacks(ask(page, NULL, 407)->text, "SHA-");
    send_credentials(alice, ask(alice, "Subject: uas", 401));
    assert_header(expect_response(alice, 200), "Subject", "alice@example.test false");
    rig_finish(rig);
}

TEST(every_algorithm_logs_in_with_either_form_of_the_name_and_only_with_the_password)
{
    struct rig *rig = start();
    struct phone *alice = add_alice(rig);
    rig_add_user(rig, "alice", "secret", "boss");
    for (enum td_digest_algorithm algorithm = TD_MD5; algorithm < TD_DIGEST_ALGORITHM_COUNT; algorithm++) {
        const struct td_packet *challenge = ask(alice, NULL, 407);
        assert_false(is_stale(alice, credentials(alice, challenge, algorithm, .password = "Secret")));
        assert_false(is_stale(alice, credentials(alice, challenge, algorithm, .username = "alice@other.test")));
        assert_header(ask(alice, credentials(alice, challenge, algorithm), 200), "Subject",
                      "alice@example.test true boss");
        ask(alice, credentials(alice, challenge, algorithm, .username = "alice@example.test", .count = 2), 200);
    }
    rig_finish(rig);
}

static void allow_only_sha_256(struct td_node_options *options)
{
    options->digest_algorithms = 1 << TD_SHA_256;
}

TEST(an_algorithm_that_the_operator_has_turned_off_is_neither_offered_nor_accepted)
{
    struct rig *rig = start_with((struct rig_options){.configure = allow_only_sha_256});
    struct phone *alice = add_alice(rig);
    const struct td_packet *challenge = ask(alice, "User-Agent: baresip v1.0.0", 407);
    assert_slice_lacks(challenge->text, "MD5");
    ask(alice, credentials(alice, challenge, TD_MD5), 407);
    ask(alice, credentials(alice, challenge, TD_SHA_256), 200);
    rig_finish(rig);
}

TEST(the_right_password_with_an_expired_nonce_gets_a_fresh_stale_challenge)
{
    struct rig *rig = start();
    struct phone *alice = add_alice(rig);
    const struct td_packet *challenge = ask(alice, NULL, 407), *registrars = ask(alice, "Subject: uas", 401);
    rig_advance(rig, SECONDS(TD_NONCE_LIFETIME - 1));
    ask(alice, credentials(alice, challenge), 200);
    rig_advance(rig, SECONDS(1));
    assert_true(is_stale(alice, credentials(alice, challenge, .count = 2)));
    assert_false(is_stale(alice, credentials(alice, challenge, .count = 3, .password = "wrong")));

    send_credentials(alice, registrars);
    const struct td_packet *fresh = expect_response(alice, 401);
    assert_slice_contains(header_of(fresh, "WWW-Authenticate"), "stale=true");
    send_credentials(alice, fresh);
    expect_response(alice, 200);
    rig_finish(rig);
}

TEST(credentials_cannot_be_replayed_on_any_worker_from_elsewhere_or_after_a_restart)
{
    struct rig *rig = start_with((struct rig_options){.workers = 4});
    struct phone *alice = add_alice(rig), *thief = phone_create(rig->stage, "alice");
    const struct td_packet *challenge = ask(alice, NULL, 407), *old_style = ask(alice, NULL, 407);
    ask(thief, credentials(alice, challenge), 407);
    ask(alice, credentials(alice, challenge), 200);
    ask(alice, credentials(alice, old_style, .without_qop = true), 200);
    for (unsigned i = 0; i < 12; i++) {
        assert_true(is_stale(alice, credentials(alice, challenge)));
        assert_true(is_stale(alice, credentials(alice, old_style, .without_qop = true)));
    }
    ask(alice, credentials(alice, challenge, .count = 2), 200);
    rig_restart(rig);
    assert_true(is_stale(alice, credentials(alice, challenge)));
    ask(alice, credentials(alice, ask(alice, NULL, 407)), 200);
    rig_finish(rig);
}

TEST(a_nonce_that_is_changed_anywhere_is_not_ours)
{
    struct rig *rig = start();
    struct phone *alice = add_alice(rig);
    const struct td_packet *challenge = ask(alice, NULL, 407);
    struct td_digest digest;
    assert_true(td_digest_parse(header_of(challenge, "Proxy-Authenticate"), &rig->stage->arena, &digest));
    for (size_t i = 0; i < digest.nonce.length; i++) {
        char *forged = td_arena_copy(&rig->stage->arena, digest.nonce);
        forged[i] = forged[i] == '0' ? '1' : '0';
        assert_false(is_stale(alice, credentials(alice, challenge, .nonce = td_slice_of(forged))));
    }
    ask(alice, credentials(alice, challenge), 200);
    rig_finish(rig);
}

TEST(credentials_count_only_for_their_own_from_and_for_a_uri_of_ours)
{
    struct rig *rig = start();
    struct phone *alice = add_alice(rig), *bob = rig_user(rig, "bob");
    ask(bob, credentials(bob, ask(bob, NULL, 407)), 403);
    ask(alice, credentials(alice, ask(alice, NULL, 407), .uri = "sip:service@elsewhere.test"), 403);
    ask(alice, credentials(alice, ask(alice, NULL, 407), .uri = "sip:192.0.2.1:5060"), 200);
    send_request(alice, "MESSAGE", SERVICE, .from = "\"Alice\" <sips:%61lice@EXAMPLE.test:5061>");
    send_credentials(alice, expect_response(alice, 407));
    expect_response(alice, 200);
    rig_finish(rig);
}

TEST(the_realm_is_a_domain_of_ours_or_of_our_users_and_never_a_strangers)
{
    struct rig *rig = start();
    add_alice(rig);
    struct phone *guest = phone_create(rig->stage, "alice", .domain = "Guests.test", .password = "secret");
    const struct td_packet *challenge = ask(guest, NULL, 407);
    assert_slice_contains(challenge->text, "realm=\"example.test\"");
    ask(guest, credentials(guest, challenge), 403);
    rig_add_user(rig, "alice@guests.test", "secret", NULL);
    assert_header(ask(guest, credentials(guest, ask(guest, NULL, 407)), 200), "Subject", "alice@guests.test false");
    rig_finish(rig);
}

TEST(guessing_is_slowed_down_alike_for_real_and_unknown_users_and_only_where_it_comes_from)
{
    struct rig *rig = start();
    struct phone *alice = add_alice(rig), *guesser = phone_create(rig->stage, "alice");
    const struct td_packet *challenge = ask(guesser, NULL, 407);
    static const char *const names[] = {"alice", "nobody"};
    for (size_t name = 0; name < TD_COUNT(names); name++) {
        const char *guess = credentials(guesser, challenge, .username = names[name], .password = "guess");
        for (unsigned i = 0; i < TD_USER_FAILURE_BURST; i++)
            assert_false(is_stale(guesser, guess));
        assert_header(ask(guesser, guess, 403), "Retry-After", "30");

        /* As if the guesser had forged alice's source address. */
        for (unsigned i = 0; i <= TD_USER_FAILURE_BURST; i++)
            ask(alice, guess, 407);
    }
    ask(guesser, credentials(guesser, challenge, .username = "alice@example.test"), 403);
    ask(alice, credentials(alice, ask(alice, NULL, 407)), 200);
    rig_advance(rig, TD_USER_FAILURE_INTERVAL);
    ask(guesser, credentials(guesser, challenge), 200);
    rig_finish(rig);
}

TEST(behind_a_bridge_failures_still_count_against_the_callers_own_address)
{
    struct rig *rig = start();
    rig_deploy(rig, "before", "require('tandem').on('MESSAGE', function(req) req:bridge(req.uri) end)");
    struct phone *alice = add_alice(rig), *guesser = phone_create(rig->stage, "alice");
    const char *guess = credentials(guesser, ask(guesser, NULL, 407), .password = "guess");
    for (unsigned i = 0; i < TD_USER_FAILURE_BURST; i++)
        ask(guesser, guess, 407);
    ask(guesser, guess, 403);
    ask(alice, credentials(alice, ask(alice, NULL, 407)), 200);
    rig_finish(rig);
}

TEST(our_credentials_do_not_travel_on_and_those_for_others_do)
{
    struct rig *rig = start();
    struct phone *alice = add_alice(rig), *bob = phone_create(rig->stage, "bob");
    const char *theirs = "Proxy-Authorization: Digest username=\"a\", realm=\"carrier.test\", nonce=\"n\"\r\n";
    const char *ours = credentials(alice, ask(alice, NULL, 407), .uri = bob->contact);
    send_request(alice, "MESSAGE", bob->contact, .lines = stage_text(rig->stage, "%s%s", ours, theirs));
    const struct td_packet *message = expect_request(bob, "MESSAGE");
    assert_slice_contains(message->text, theirs);
    assert_slice_lacks(message->text, "response=");
    respond(bob, message, 200);
    expect_response(alice, 200);
    rig_finish(rig);
}

TEST(a_request_that_an_earlier_app_authenticated_or_made_passes)
{
    struct rig *rig = start();
    rig_deploy(
        rig, "before",
        "local app = require 'tandem'\n"
        "app.on('MESSAGE', function(req) if req:authenticate() then req:proxy(req.uri) end end)\n"
        "app.on('INFO', function(req) if req:authenticate() then req:bridge(req.uri) end end)\n"
        "app.on('PING', function(req) req:proxy(req.uri) end)\n"
        "app.on('PONG', function(req) req:bridge(req.uri) end)\n"
        "app.on('OPTIONS', function(req)\n"
        "  req:reply(app.request('MESSAGE', {to = req.uri, from = 'sip:robot@example.test'}):send():await().status)\n"
        "end)");
    struct phone *alice = add_alice(rig);
    static const char *const methods[] = {"MESSAGE", "INFO", "PING", "PONG"};
    for (size_t i = 0; i < TD_COUNT(methods); i++) {
        send_request(alice, methods[i], SERVICE);
        const struct td_packet *challenge = expect_response(alice, 407);
        send_credentials(alice, challenge);
        assert_header(expect_response(alice, 200), "Subject", "alice@example.test false");
    }
    send_request(alice, "OPTIONS", SERVICE);
    expect_response(alice, 200);
    rig_finish(rig);
}

static unsigned status_after_login(struct phone *phone, const char *method, const char *user, unsigned challenge)
{
    send_request(phone, method, stage_text(phone->stage, "sip:%s@example.test", user));
    if (challenge)
        send_credentials(phone, expect_response(phone, challenge));
    return expect_message(phone)->status;
}

TEST(declared_constraints_hold_by_method_and_module_before_any_handler_runs)
{
    struct rig *rig = rig_create();
    rig_deploy_files(
        rig, "guarded", "app.json",
        "{\"name\": \"guarded\", \"main\": \"main.lua\", \"modules\": {\"vault\": \"vault.lua\"}, \"security\": ["
        "{\"methods\": [\"MESSAGE\"], \"roles\": [\"*\"], \"challenge\": \"uas\"},"
        "{\"methods\": [\"INFO\"], \"roles\": [\"auditor\", \"boss\"], \"challenge\": \"proxy\"},"
        "{\"methods\": [\"PUBLISH\"], \"roles\": []},"
        "{\"methods\": [\"INFO\"], \"secure\": true},"
        "{\"modules\": [\"vault\"], \"roles\": [\"boss\"]}]}",
        "main.lua",
        "local app = require 'tandem'\n"
        "app.on('*', function(req)\n"
        "  if req.uri.user == 'vault' then return req:forward('vault') end\n"
        "  app.log.info('handled')\n" REPLY_WITH_USER "end)",
        "vault.lua", "require('tandem').on('*', function(req) req:reply(202) end)");
    struct phone *alice = rig_user(rig, "alice", .transport = TD_TLS), *plain = phone_create(rig->stage, "boss");
    struct phone *boss = phone_create(rig->stage, "boss", .transport = TD_WSS, .password = "secret");
    rig_add_user(rig, "boss", "secret", "boss");
    assert_int_equal(status_after_login(plain, "INFO", "service", 0), 403);
    assert_int_equal(status_after_login(alice, "INFO", "service", 407), 403);
    assert_int_equal(status_after_login(boss, "PUBLISH", "service", 0), 403);
    assert_int_equal(status_after_login(alice, "OPTIONS", "vault", 407), 403);
    assert_not_logged(rig, "handled");
    assert_int_equal(status_after_login(plain, "OPTIONS", "service", 0), 200);
    assert_int_equal(status_after_login(alice, "MESSAGE", "service", 401), 200);
    assert_int_equal(status_after_login(boss, "OPTIONS", "vault", 407), 202);
    send_request(boss, "INFO", SERVICE);
    send_credentials(boss, expect_response(boss, 407));
    assert_header(expect_response(boss, 200), "Subject", "boss@example.test true boss");
    rig_finish(rig);
}

TEST(an_asserted_identity_is_believed_from_trusted_peers_only)
{
    struct rig *rig = rig_create(.trusted = "203.0.113.0/24");
    rig_deploy(rig, "echo",
               "require('tandem').on('MESSAGE', function(req)\n"
               "  req:reply(200, {headers = {Subject = req:header('P-Asserted-Identity') or 'none'}})\n"
               "end)");
    struct phone *peer = phone_create(rig->stage, "peer", .ip = "203.0.113.1"),
                 *stranger = phone_create(rig->stage, "eve");
    assert_header(ask(peer, "P-Asserted-Identity: <tel:+15551234>", 200), "Subject", "<tel:+15551234>");
    assert_header(ask(stranger, "P-Asserted-Identity: <tel:+15551234>", 200), "Subject", "none");
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_registrar_challenges_with_401_a_proxy_with_407_and_md5_comes_first),
        cmocka_unit_test(every_algorithm_logs_in_with_either_form_of_the_name_and_only_with_the_password),
        cmocka_unit_test(an_algorithm_that_the_operator_has_turned_off_is_neither_offered_nor_accepted),
        cmocka_unit_test(the_right_password_with_an_expired_nonce_gets_a_fresh_stale_challenge),
        cmocka_unit_test(credentials_cannot_be_replayed_on_any_worker_from_elsewhere_or_after_a_restart),
        cmocka_unit_test(a_nonce_that_is_changed_anywhere_is_not_ours),
        cmocka_unit_test(credentials_count_only_for_their_own_from_and_for_a_uri_of_ours),
        cmocka_unit_test(the_realm_is_a_domain_of_ours_or_of_our_users_and_never_a_strangers),
        cmocka_unit_test(guessing_is_slowed_down_alike_for_real_and_unknown_users_and_only_where_it_comes_from),
        cmocka_unit_test(behind_a_bridge_failures_still_count_against_the_callers_own_address),
        cmocka_unit_test(our_credentials_do_not_travel_on_and_those_for_others_do),
        cmocka_unit_test(a_request_that_an_earlier_app_authenticated_or_made_passes),
        cmocka_unit_test(declared_constraints_hold_by_method_and_module_before_any_handler_runs),
        cmocka_unit_test(an_asserted_identity_is_believed_from_trusted_peers_only),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
