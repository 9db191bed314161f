/* How a proxied request finds its answer: forking, timeouts, redirects, the best response and CANCEL. */
#include "support/scene.h"

#define ON_INVITE(body) "app.on('INVITE', function(req) " body " end) "
#define FORKING ON_INVITE("req:proxy({ BOB, CAROL }, { record_route = true })")

static void take_cancel(struct phone *phone, const struct td_packet *invite)
{
    respond(phone, expect_request(phone, "CANCEL"), 200);
    respond(phone, invite, 487);
}

static void acknowledge_and_hang_up(struct phone *caller, struct phone *callee)
{
    struct dialog *dialog = dialog_of(caller, expect_response(caller, 200));
    send_in(dialog, "ACK");
    expect_request(callee, "ACK");
    hang_up(dialog, callee);
}

TEST(a_request_is_forwarded_as_it_came_but_for_the_proxys_own_lines)
{
    struct scene s = scene_create(ON_INVITE("req:proxy(BOB)"));
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER, .lines = "x-Odd :kept,  as it is");
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    assert_slice_equal(invite->uri.text, s.bob->contact);
    assert_slice_contains(invite->text, "\r\nx-Odd :kept,  as it is\r\n");
    assert_slice_equal(invite->body, OFFER);
    assert_int_equal(invite->max_forwards, 69);
    assert_int_equal(count_values(invite, TD_H_VIA), 2);
    assert_no_header(invite, "Record-Route");
    respond(s.bob, invite, 200, .body = ANSWER);
    assert_int_equal(count_values(expect_response(s.alice, 200), TD_H_VIA), 1);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(targets_ring_at_once_and_an_answer_cancels_the_rest_with_a_reason)
{
    struct scene s = scene_create(FORKING);
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE"), *to_carol = expect_request(s.carol, "INVITE");
    assert_header(to_bob, "Max-Breadth", "30");
    respond(s.carol, to_carol, 180);
    expect_response(s.alice, 180);
    respond(s.bob, to_bob, 200);
    const struct td_packet *cancel = expect_request(s.carol, "CANCEL");
    assert_slice_contains(header_of(cancel, "Reason"), "SIP;cause=200");
    respond(s.carol, cancel, 200);
    respond(s.carol, to_carol, 487);
    assert_int_equal(rig_counts(s.rig).calls, 1);
    acknowledge_and_hang_up(s.alice, s.bob);
    assert_int_equal(rig_counts(s.rig).calls, 0);
    rig_finish(s.rig);
}

TEST(every_answer_to_an_invite_is_forwarded)
{
    struct scene s = scene_create(FORKING);
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE"), *to_carol = expect_request(s.carol, "INVITE");
    respond(s.bob, to_bob, 200);
    struct dialog *first = dialog_of(s.alice, expect_response(s.alice, 200));
    respond(s.carol, to_carol, 200);
    acknowledge_and_hang_up(s.alice, s.carol);
    respond(s.bob, to_bob, 200, .tag = "behind-bob");
    acknowledge_and_hang_up(s.alice, s.bob);
    send_in(first, "ACK");
    expect_request(s.bob, "ACK");
    hang_up(first, s.bob);
    rig_finish(s.rig);
}

TEST(a_repeated_answer_is_forwarded_as_the_app_changed_it_and_not_shown_again)
{
    struct scene s =
        scene_create(ON_INVITE("req:proxy(BOB, { record_route = true })") "app.on_response('INVITE', function(res) "
                                                                          "app.log.info('saw', res.status) "
                                                                          "res:set_header('X-Seen', 'yes') end)");
    s.alice->options.sees_repeats = true;
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    for (unsigned status = 180; status <= 200; status += 20) {
        send_again(s.bob, respond(s.bob, invite, status));
        assert_header(expect_response(s.alice, status), "X-Seen", "yes");
        const struct td_packet *repeat = expect_response(s.alice, status);
        assert_header(repeat, "X-Seen", "yes");
        assert_int_equal(rig_count_logged(s.rig, stage_text(s.rig->stage, "saw %u", status)), 1);
        if (status == 200)
            hang_up(dialog_of(s.alice, repeat), s.bob);
    }
    rig_finish(s.rig);
}

TEST(an_answer_that_is_repeated_after_its_ack_has_passed_still_has_the_apps_changes)
{
    struct scene s = scene_create(
        ON_INVITE("req:proxy(BOB, { record_route = true })") "app.on_response('INVITE', "
                                                             "function(res) res:set_header('X-Seen', 'yes') end)");
    s.alice->options.sees_repeats = true;
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *answer = respond(s.bob, expect_request(s.bob, "INVITE"), 200);
    struct dialog *caller = dialog_of(s.alice, expect_response(s.alice, 200));
    send_in(caller, "ACK");
    expect_request(s.bob, "ACK");
    send_again(s.bob, answer);
    assert_header(expect_response(s.alice, 200), "X-Seen", "yes");
    hang_up(caller, s.bob);
    rig_finish(s.rig);
}

TEST(the_best_failure_goes_upstream)
{
    static const unsigned cases[][3] = {{486, 404, 486}, {500, 486, 486}, {404, 407, 407}, {503, 503, 500},
                                        {408, 480, 480}, {486, 603, 603}, {404, 484, 484}, {486, 380, 380}};
    struct scene s = scene_create(FORKING);
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        send_request(s.alice, "INVITE", SERVICE);
        respond(s.bob, expect_request(s.bob, "INVITE"), cases[i][0]);
        expect_silence(s.alice, 10);
        respond(s.carol, expect_request(s.carol, "INVITE"), cases[i][1]);
        expect_response(s.alice, cases[i][2]);
    }
    rig_finish(s.rig);
}

TEST(challenges_are_merged)
{
    struct scene s = scene_create(FORKING);
    send_request(s.alice, "INVITE", SERVICE);
    respond(s.bob, expect_request(s.bob, "INVITE"), 401, .lines = "WWW-Authenticate: Digest realm=\"b\", nonce=\"1\"");
    respond(s.carol, expect_request(s.carol, "INVITE"), 407,
            .lines = "Proxy-Authenticate: Digest realm=\"c\", nonce=\"2\"");
    const struct td_packet *merged = expect_response(s.alice, 401);
    assert_header(merged, "WWW-Authenticate", "Digest realm=\"b\", nonce=\"1\"");
    assert_header(merged, "Proxy-Authenticate", "Digest realm=\"c\", nonce=\"2\"");
    rig_finish(s.rig);
}

TEST(a_global_failure_cancels_the_rest_with_a_reason)
{
    struct scene s = scene_create(FORKING);
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *ringing = expect_request(s.carol, "INVITE");
    respond(s.carol, ringing, 100);
    respond(s.bob, expect_request(s.bob, "INVITE"), 603);
    const struct td_packet *cancel = expect_request(s.carol, "CANCEL");
    assert_header(cancel, "Reason", "SIP;cause=603");
    respond(s.carol, cancel, 200);
    respond(s.carol, ringing, 487);
    expect_response(s.alice, 603);
    rig_finish(s.rig);
}

TEST(a_sequential_search_gives_each_branch_its_timeout)
{
    struct scene s = scene_create(ON_INVITE("req:proxy({ BOB, CAROL }, { parallel = false, timeout = 10 })"));
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE");
    respond(s.bob, to_bob, 180);
    expect_response(s.alice, 180);
    expect_silence(s.carol, SECONDS(10) - 1);
    take_cancel(s.bob, to_bob);
    const struct td_packet *to_carol = expect_request(s.carol, "INVITE");
    assert_int_equal(arrival_time(s.carol, to_carol) - arrival_time(s.bob, to_bob), SECONDS(10));
    respond(s.carol, to_carol, 100);
    assert_int_equal(arrival_time(s.alice, expect_response(s.alice, 408)) - arrival_time(s.bob, to_bob), SECONDS(20));
    take_cancel(s.carol, to_carol);
    rig_finish(s.rig);
}

TEST(timer_c_is_over_three_minutes_and_restarts_with_each_ringing)
{
    struct scene s = scene_create(ON_INVITE("req:proxy(BOB)"));
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    for (unsigned status = 180; status <= 182; status++) {
        respond(s.bob, invite, status);
        expect_response(s.alice, status);
        expect_silence(s.bob, SECONDS(180));
    }
    take_cancel(s.bob, invite);
    expect_response(s.alice, 408);
    rig_finish(s.rig);
}

TEST(a_redirect_is_followed_once_unless_the_app_says_no)
{
    struct scene s = scene_create(ON_INVITE("req:proxy(BOB, { recurse = req.uri.user ~= 'plain' })"));
    const char *both = stage_text(s.rig->stage, "<%s>, <%s>", s.bob->contact, s.carol->contact);
    send_request(s.alice, "INVITE", SERVICE);
    respond(s.bob, expect_request(s.bob, "INVITE"), 302, .contact = both);
    respond(s.carol, expect_request(s.carol, "INVITE"), 486);
    expect_response(s.alice, 486);
    expect_silence(s.bob, 100);

    send_request(s.alice, "INVITE", "sip:plain@example.test");
    respond(s.bob, expect_request(s.bob, "INVITE"), 302, .contact = both);
    assert_header(expect_response(s.alice, 302), "Contact", both);
    rig_finish(s.rig);
}

static struct scene with_two_devices(const char *bobs_params, const char *carols_params)
{
    struct scene s = scene_create("app.on('REGISTER', function(req) location.save(req) end) "
                                  "app.on('*', function(req) req:proxy(location.lookup(req.uri)) end)");
    phone_register(s.bob, .contact = stage_text(s.rig->stage, "<%s>%s", s.bob->contact, bobs_params));
    phone_register(s.carol, .from = "<sip:bob@example.test>", .to = "<sip:bob@example.test>",
                   .contact = stage_text(s.rig->stage, "<%s>%s", s.carol->contact, carols_params));
    return s;
}

static void expect_order(struct scene s, const char *lines, struct phone *first, struct phone *second)
{
    send_request(s.alice, "INVITE", s.bob->aor, .lines = lines);
    const struct td_packet *invite = expect_request(first, "INVITE");
    expect_silence(first == s.bob ? s.carol : s.bob, 10);
    respond(first, invite, 486);
    if (second)
        respond(second, expect_request(second, "INVITE"), 486);
    expect_response(s.alice, 486);
    expect_silence(first == s.bob ? s.carol : s.bob, 10);
}

TEST(contacts_go_by_q_value)
{
    struct scene s = with_two_devices(";q=0.5", ";q=0.9");
    expect_order(s, NULL, s.carol, s.bob);
    expect_order(s, "Request-Disposition: no-fork", s.carol, NULL);
    rig_finish(s.rig);
}

TEST(contacts_go_by_the_callers_preferences)
{
    struct scene s = with_two_devices(";audio;methods=\"INVITE,BYE\";+level=\"#1:3\"", ";audio;video;+level=\"#=7\"");
    expect_order(s, "Accept-Contact: *;audio;video", s.carol, s.bob);
    expect_order(s, "Accept-Contact: *;video;require;explicit", s.carol, NULL);
    expect_order(s, "Accept-Contact: *;+level=\"#<=2\";require", s.bob, NULL);
    expect_order(s, "Reject-Contact: *;video", s.bob, NULL);
    send_request(s.alice, "INVITE", s.bob->aor, .lines = "Reject-Contact: *;audio");
    expect_response(s.alice, 480);

    send_request(s.alice, "MESSAGE", s.bob->aor);
    respond(s.carol, expect_request(s.carol, "MESSAGE"), 200);
    expect_response(s.alice, 200);
    expect_silence(s.bob, 10);
    rig_finish(s.rig);
}

TEST(branches_are_edited_added_and_cancelled_one_by_one)
{
    struct scene s = scene_create(ON_INVITE("local branch = req:branch() branch:set_header('X-For', 'bob') "
                                            "local first = branch:proxy(BOB) app.sleep(5) req:proxy(CAROL) "
                                            "app.sleep(5) first:cancel(BOB)"));
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE");
    assert_header(to_bob, "X-For", "bob");
    respond(s.bob, to_bob, 100);
    const struct td_packet *to_carol = expect_request(s.carol, "INVITE");
    assert_no_header(to_carol, "X-For");
    respond(s.carol, to_carol, 100);
    take_cancel(s.bob, to_bob);
    expect_silence(s.carol, SECONDS(5));
    respond(s.carol, to_carol, 486);
    expect_response(s.alice, 486);
    rig_finish(s.rig);
}

TEST(an_app_sees_each_branchs_response_and_may_drop_one_or_add_a_branch)
{
    struct scene s = scene_create(ON_INVITE(
        "req:proxy(BOB)") "app.on_response('INVITE', 183, function(res) res:drop() end) "
                          "app.on_response('INVITE', 486, function(res) app.log.info('busy', res.target.user) "
                          "if res.target.user == 'bob' then res.request:proxy(CAROL) "
                          "else res:set_reason('All Busy') end end)");
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE");
    respond(s.bob, to_bob, 183);
    respond(s.bob, to_bob, 486);
    respond(s.carol, expect_request(s.carol, "INVITE"), 200);
    expect_response(s.alice, 200);
    assert_logged(s.rig, "busy bob");
    rig_finish(s.rig);
}

TEST(an_app_may_answer_as_one_more_branch)
{
    struct scene s = scene_create(ON_INVITE("req:proxy(BOB, { record_route = true }) app.sleep(5) req:reply(200)"));
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    respond(s.bob, invite, 180);
    expect_response(s.alice, 180);
    struct dialog *dialog = dialog_of(s.alice, expect_response(s.alice, 200));
    take_cancel(s.bob, invite);
    send_in(dialog, "ACK");
    send_in(dialog, "BYE");
    expect_response(s.alice, 200);
    expect_silence(s.bob, 100);
    rig_finish(s.rig);
}

TEST(an_awaited_failure_is_held_so_that_the_app_can_try_elsewhere_or_reply)
{
    struct scene s = scene_create(ON_INVITE("local res = req:proxy(BOB):await() app.sleep(1) "
                                            "if res.status == 486 then req:proxy(CAROL) "
                                            "elseif res.status == 404 then req:reply(604) end"));
    static const unsigned cases[][2] = {{486, 488}, {404, 604}, {480, 480}};
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        send_request(s.alice, "INVITE", SERVICE);
        respond(s.bob, expect_request(s.bob, "INVITE"), cases[i][0]);
        expect_silence(s.alice, 999);
        if (cases[i][0] == 486)
            respond(s.carol, expect_request(s.carol, "INVITE"), 488);
        expect_response(s.alice, cases[i][1]);
    }
    rig_finish(s.rig);
}

TEST(a_cancel_is_answered_at_once_and_waits_for_each_branchs_provisional)
{
    struct scene s = scene_create(FORKING "app.on_event('cancelled', function(e) app.log.info('told', e.reason) end)");
    const struct td_packet *invite = send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE"), *to_carol = expect_request(s.carol, "INVITE");
    respond(s.bob, to_bob, 100);
    send_cancel(s.alice, invite, .lines = "Reason: Q.850;cause=16");
    expect_response_to(s.alice, "CANCEL", 200);
    const struct td_packet *cancel = expect_request(s.bob, "CANCEL");
    assert_header(cancel, "Reason", "Q.850;cause=16");
    respond(s.bob, cancel, 200);
    respond(s.bob, to_bob, 487);
    expect_silence(s.carol, 400);
    respond(s.carol, to_carol, 180);
    take_cancel(s.carol, to_carol);
    expect_response(s.alice, 487);
    assert_logged(s.rig, "told Q.850;cause=16");
    rig_finish(s.rig);
}

TEST(an_app_can_take_the_cancel_over)
{
    struct scene s = scene_create(
        ON_INVITE("req:proxy(BOB, { takes_cancel = true })") "app.on_event('cancelled', function(e) app.sleep(3) "
                                                             "e.message.attempt:cancel() end)");
    const struct td_packet *invite = send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE");
    respond(s.bob, to_bob, 100);
    send_cancel(s.alice, invite);
    expect_response_to(s.alice, "CANCEL", 200);
    expect_silence(s.bob, 2999);
    take_cancel(s.bob, to_bob);
    expect_response(s.alice, 487);
    rig_finish(s.rig);
}

TEST(a_cancel_does_not_wait_for_the_handler_whose_later_orders_ring_nobody)
{
    struct scene s = scene_create("app.session_key(function() return 'one lock' end) " ON_INVITE(
        "app.sleep(5) local attempt = req.uri.user == 'bridge' and req:bridge(BOB) or req:proxy(BOB) "
        "app.log.info('outcome', attempt:await().status, req:reply(200))"));
    const struct td_packet *invites[] = {send_request(s.alice, "INVITE", "sip:proxy@example.test"),
                                         send_request(s.alice, "INVITE", "sip:bridge@example.test")};
    uint64_t start = stage_now(s.rig->stage);
    for (size_t i = 0; i < TD_COUNT(invites); i++) {
        send_cancel(s.alice, invites[i]);
        expect_response_to(s.alice, "CANCEL", 200);
        assert_int_equal(arrival_time(s.alice, expect_response(s.alice, 487)), start);
    }
    expect_silence(s.bob, SECONDS(20));
    assert_int_equal(rig_count_logged(s.rig, "outcome 487 false"), 2);
    rig_finish(s.rig);
}

TEST(what_must_not_be_proxied_is_refused)
{
    struct scene s = scene_create(FORKING);
    send_request(s.alice, "INVITE", SERVICE, .max_forwards = "0");
    expect_response(s.alice, 483);
    send_request(s.alice, "INVITE", SERVICE, .lines = "Max-Breadth: 1");
    expect_response(s.alice, 440);
    send_request(s.alice, "INVITE", SERVICE, .lines = "Proxy-Require: timer, unheard-of\r\nRequire: not-ours-to-judge");
    assert_header(expect_response(s.alice, 420), "Unsupported", "unheard-of");
    expect_silence(s.bob, 100);
    rig_finish(s.rig);
}

/* Sends a request back to the server as a further proxy would. */
static void send_back(struct phone *phone, const struct td_packet *request, const char *uri)
{
    td_slice rest = request->text;
    td_slice_cut(&rest, '\n');
    send_raw(phone, stage_text(phone->stage, "INVITE %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK-back-%u\r\n%.*s",
                               uri, phone->sent_by, phone->stage->serial++, TD_SLICE_ARGS(rest)));
}

TEST(a_loop_is_refused_and_a_spiral_is_not)
{
    struct scene s = scene_create(ON_INVITE("req:proxy(req.uri.user == 'carol' and CAROL or BOB)"));
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    send_back(s.bob, invite, SERVICE);
    expect_response(s.bob, 482);
    send_back(s.bob, invite, s.carol->aor);
    assert_int_equal(count_values(expect_request(s.carol, "INVITE"), TD_H_VIA), 4);
    rig_finish(s.rig);
}

TEST(no_target_is_480_and_an_unreachable_one_is_500)
{
    struct scene s =
        scene_create(ON_INVITE("req:proxy(req.uri.user == 'none' and {} or 'sip:x@198.51.100.99;transport=tcp')"));
    send_request(s.alice, "INVITE", "sip:none@example.test");
    expect_response(s.alice, 480);
    send_request(s.alice, "INVITE", SERVICE);
    expect_response(s.alice, 500);
    rig_finish(s.rig);
}

TEST(silence_is_a_408_that_only_an_invites_sender_hears)
{
    struct scene s =
        scene_create("app.on('*', function(req) app.log.info(req.method, req:proxy(BOB):await().status) end)");
    send_request(s.alice, "MESSAGE", SERVICE);
    expect_silence(s.alice, SECONDS(60));
    assert_logged(s.rig, "MESSAGE 408");
    send_request(s.alice, "INVITE", SERVICE);
    expect_response(s.alice, 408);
    rig_finish(s.rig);
}

TEST(a_tel_uri_leaves_for_where_enum_says)
{
    struct rig *rig = rig_create(.enum_domain = "e164.test");
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    rig_deploy(rig, "gateway", "require('tandem').on('MESSAGE', function(req) req:proxy(req.uri) end)");
    struct td_dns_record record = {.ttl = 60,
                                   .target = "",
                                   .flags = "u",
                                   .service = "E2U+sip",
                                   .regexp = stage_text(rig->stage, "!^.*$!%s!", bob->contact)};
    assert_true(td_sim_add_record(rig->sim, "0.0.1.0.5.5.5.1.e164.test", TD_DNS_NAPTR, &record));
    send_request(alice, "MESSAGE", "tel:+1-555-0100");
    respond(bob, expect_request(bob, "MESSAGE"), 200);
    expect_response(alice, 200);
    send_request(alice, "MESSAGE", "tel:+1-555-0199");
    expect_response(alice, 404);
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_request_is_forwarded_as_it_came_but_for_the_proxys_own_lines),
        cmocka_unit_test(targets_ring_at_once_and_an_answer_cancels_the_rest_with_a_reason),
        cmocka_unit_test(every_answer_to_an_invite_is_forwarded),
        cmocka_unit_test(a_repeated_answer_is_forwarded_as_the_app_changed_it_and_not_shown_again),
        cmocka_unit_test(an_answer_that_is_repeated_after_its_ack_has_passed_still_has_the_apps_changes),
        cmocka_unit_test(the_best_failure_goes_upstream),
        cmocka_unit_test(challenges_are_merged),
        cmocka_unit_test(a_global_failure_cancels_the_rest_with_a_reason),
        cmocka_unit_test(a_sequential_search_gives_each_branch_its_timeout),
        cmocka_unit_test(timer_c_is_over_three_minutes_and_restarts_with_each_ringing),
        cmocka_unit_test(a_redirect_is_followed_once_unless_the_app_says_no),
        cmocka_unit_test(contacts_go_by_q_value),
        cmocka_unit_test(contacts_go_by_the_callers_preferences),
        cmocka_unit_test(branches_are_edited_added_and_cancelled_one_by_one),
        cmocka_unit_test(an_app_sees_each_branchs_response_and_may_drop_one_or_add_a_branch),
        cmocka_unit_test(an_app_may_answer_as_one_more_branch),
        cmocka_unit_test(an_awaited_failure_is_held_so_that_the_app_can_try_elsewhere_or_reply),
        cmocka_unit_test(a_cancel_is_answered_at_once_and_waits_for_each_branchs_provisional),
        cmocka_unit_test(an_app_can_take_the_cancel_over),
        cmocka_unit_test(a_cancel_does_not_wait_for_the_handler_whose_later_orders_ring_nobody),
        cmocka_unit_test(what_must_not_be_proxied_is_refused),
        cmocka_unit_test(a_loop_is_refused_and_a_spiral_is_not),
        cmocka_unit_test(no_target_is_480_and_an_unreachable_one_is_500),
        cmocka_unit_test(silence_is_a_408_that_only_an_invites_sender_hears),
        cmocka_unit_test(a_tel_uri_leaves_for_where_enum_says),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
