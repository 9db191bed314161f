/* Session timers (RFC 4028) as callee, caller, bridge and proxy. */
#include "support/calling.h"

#define TIMER "Supported: timer\r\n"
#define CALLING WITH_MEDIA ON_ORDER("app.request('INVITE', media(6000, { to = BOB, session_expires = 100 })):send()")
#define PROXYING                                                                                                   \
    "app.on('INVITE', function(req) req:proxy(BOB, { record_route = true, session_expires = 300 }) end) " LOGGING( \
        "call_ended")

/* The phone's next request, which must come just so long from now. */
static const struct td_packet *expect_after(struct phone *phone, const char *method, unsigned seconds)
{
    uint64_t start = stage_now(phone->stage);
    expect_silence(phone, SECONDS(seconds - 1));
    const struct td_packet *request = expect_request(phone, method);
    assert_int_equal(arrival_time(phone, request) - start, SECONDS(seconds));
    return request;
}

TEST(a_callee_refuses_a_short_interval_and_hangs_up_when_the_callers_refreshes_stop)
{
    struct scene s = scene_create(ANSWERING);
    send_request(s.alice, "INVITE", SERVICE, .lines = TIMER "Session-Expires: 30");
    assert_header(expect_response(s.alice, 422), "Min-SE", "90");
    const struct td_packet *answer = call_service(s.alice, .lines = TIMER "Session-Expires: 120");
    assert_header(answer, "Session-Expires", "120;refresher=uac");
    assert_header(answer, "Require", "timer");
    for (int i = 0; i < 3; i++) {
        expect_silence(s.alice, SECONDS(60));
        send_in(dialog_of(s.alice, answer), "UPDATE", .lines = TIMER "Session-Expires: 120;refresher=uac");
        assert_header(expect_response(s.alice, 200), "Session-Expires", "120;refresher=uac");
    }
    respond(s.alice, expect_after(s.alice, "BYE", 88), 200);
    rig_finish(s.rig);
}

TEST(a_callee_refreshes_for_a_caller_that_cannot_and_hangs_up_if_that_gets_no_answer)
{
    struct scene s = scene_create(ANSWERING);
    const struct td_packet *answer = call_service(s.alice, .lines = "Session-Expires: 120\r\nMin-SE: 100");
    assert_header(answer, "Session-Expires", "120;refresher=uas");
    assert_no_header(answer, "Require");
    const struct td_packet *refresh = expect_after(s.alice, "INVITE", 60);
    assert_true(td_slice_equal(refresh->body, answer->body));
    assert_header(refresh, "Session-Expires", "120;refresher=uac");
    assert_header(refresh, "Min-SE", "100");
    respond(s.alice, refresh, 200, .body = OFFER);
    expect_request(s.alice, "ACK");
    expect_after(s.alice, "INVITE", 60);
    respond(s.alice, expect_after(s.alice, "BYE", 32), 200);
    rig_finish(s.rig);
}

TEST(a_callees_own_interval_is_fitted_to_the_request)
{
    static const struct {
        const char *asked, *granted;
    } cases[] = {{"", "200;refresher=uas"},
                 {TIMER "Session-Expires: 1800", "200;refresher=uac"},
                 {TIMER "Session-Expires: 100;refresher=uas", "100;refresher=uas"},
                 {TIMER "Session-Expires: 1800\r\nMin-SE: 400", "400;refresher=uac"}};
    struct scene s = scene_create(
        "app.on('INVITE', function(req) req:reply(200, { headers = { ['Session-Expires'] = '200' } }) end)");
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        const struct td_packet *answer = call_service(s.alice, .lines = cases[i].asked);
        assert_header(answer, "Session-Expires", cases[i].granted);
        assert_int_equal(count_values(answer, TD_H_SESSION_EXPIRES), 1);
        say_bye(dialog_of(s.alice, answer));
    }
    rig_finish(s.rig);
}

TEST(a_caller_raises_its_interval_after_422_and_remembers_the_minimum)
{
    struct scene s = scene_create(CALLING);
    give_order(&s, "call");
    const struct td_packet *request = expect_request(s.bob, "INVITE");
    assert_header(request, "Session-Expires", "100");
    assert_true(td_packet_lists(request, TD_H_SUPPORTED, TD_S("timer")));
    respond(s.bob, request, 422, .lines = "Min-SE: 200");
    request = expect_request(s.bob, "INVITE");
    assert_header(request, "Session-Expires", "200");
    assert_header(request, "Min-SE", "200");
    struct dialog *call = dialog_of(s.bob, respond(s.bob, request, 200, .body = ANSWER,
                                                   .lines = "Allow: UPDATE\r\nSession-Expires: 200;refresher=uac"));
    expect_request(s.bob, "ACK");
    respond(s.bob, expect_after(s.bob, "UPDATE", 100), 422, .lines = "Min-SE: 300");
    assert_header(accept_request(s.bob, "UPDATE"), "Session-Expires", "300;refresher=uac");
    request = expect_after(s.bob, "UPDATE", 150);
    assert_header(request, "Min-SE", "300");
    respond(s.bob, request, 200, .lines = "Session-Expires: 300;refresher=uas");
    respond(s.bob, expect_after(s.bob, "BYE", 268), 200);
    send_in(call, "INFO");
    expect_response(s.bob, 481);
    rig_finish(s.rig);
}

TEST(a_refresh_by_update_that_is_not_understood_is_made_again_by_invite)
{
    struct scene s = scene_create(CALLING);
    give_order(&s, "call");
    struct dialog *call = pick_up(s.bob, .lines = "Allow: UPDATE");
    respond(s.bob, expect_after(s.bob, "UPDATE", 50), 501);
    pick_up(s.bob);
    respond(s.bob, expect_after(s.bob, "INVITE", 50), 491);
    pick_up(s.bob);
    say_bye(call);
    rig_finish(s.rig);
}

TEST(each_leg_of_a_bridge_has_its_own_timer_and_a_refresh_does_not_repeat_a_refused_offer)
{
    struct scene s = scene_create("app.on('INVITE', function(req) req:bridge(BOB, { session_expires = 200 }) end)");
    struct call call = establish_call(s.alice, s.bob, SERVICE, .lines = TIMER "Session-Expires: 180");
    assert_header(call.invite, "Session-Expires", "200");
    assert_header(call.answer, "Session-Expires", "180;refresher=uac");
    send_in(call.caller, "INVITE", .body = NEXT_OFFER, .lines = TIMER "Session-Expires: 180");
    respond(s.bob, expect_request(s.bob, "INVITE"), 488);
    expect_response(s.alice, 488);
    const struct td_packet *refresh = expect_after(s.bob, "INVITE", 100);
    assert_slice_equal(refresh->body, OFFER);
    respond(s.bob, refresh, 200, .body = ANSWER);
    expect_request(s.bob, "ACK");
    send_in(call.caller, "UPDATE", .lines = TIMER "Session-Expires: 180");
    assert_header(expect_response(s.alice, 200), "Session-Expires", "180;refresher=uac");
    expect_after(s.bob, "INVITE", 100);
    accept_request(s.bob, "BYE");
    accept_request(s.alice, "BYE");
    rig_finish(s.rig);
}

TEST(a_proxy_asks_for_a_timer_and_forgets_a_call_that_is_not_refreshed)
{
    struct scene s = scene_create(PROXYING);
    send_request(s.alice, "INVITE", SERVICE, .lines = TIMER "Session-Expires: 30");
    assert_header(expect_response(s.alice, 422), "Min-SE", "90");
    struct call call = establish_call(s.alice, s.bob, SERVICE, .lines = TIMER);
    assert_header(call.invite, "Session-Expires", "300");
    assert_header(call.answer, "Session-Expires", "300;refresher=uac");
    assert_header(call.answer, "Require", "timer");
    rig_advance(s.rig, SECONDS(200));
    send_in(call.caller, "UPDATE", .lines = TIMER "Session-Expires: 1800;refresher=uac");
    assert_header(accept_request(s.bob, "UPDATE"), "Session-Expires", "300;refresher=uac");
    expect_response(s.alice, 200);
    rig_advance(s.rig, SECONDS(299));
    assert_int_equal(rig_counts(s.rig).calls, 1);
    expect_silence(s.alice, SECONDS(2));
    expect_silence(s.bob, 0);
    assert_int_equal(rig_counts(s.rig).calls, 0);
    assert_logged(s.rig, "heard call_ended");
    rig_finish(s.rig);
}

TEST(a_proxy_raises_a_short_interval_for_a_caller_without_timers_and_runs_none_if_nobody_refreshes)
{
    struct scene s = scene_create(PROXYING);
    struct call call = establish_call(s.alice, s.bob, SERVICE, .lines = "Session-Expires: 30");
    assert_header(call.invite, "Session-Expires", "90");
    assert_header(call.invite, "Min-SE", "90");
    assert_no_header(call.answer, "Session-Expires");
    rig_advance(s.rig, SECONDS(1000));
    assert_int_equal(rig_counts(s.rig).calls, 1);
    hang_up(call.caller, s.bob);
    rig_finish(s.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_callee_refuses_a_short_interval_and_hangs_up_when_the_callers_refreshes_stop),
        cmocka_unit_test(a_callee_refreshes_for_a_caller_that_cannot_and_hangs_up_if_that_gets_no_answer),
        cmocka_unit_test(a_callees_own_interval_is_fitted_to_the_request),
        cmocka_unit_test(a_caller_raises_its_interval_after_422_and_remembers_the_minimum),
        cmocka_unit_test(a_refresh_by_update_that_is_not_understood_is_made_again_by_invite),
        cmocka_unit_test(each_leg_of_a_bridge_has_its_own_timer_and_a_refresh_does_not_repeat_a_refused_offer),
        cmocka_unit_test(a_proxy_asks_for_a_timer_and_forgets_a_call_that_is_not_refreshed),
        cmocka_unit_test(a_proxy_raises_a_short_interval_for_a_caller_without_timers_and_runs_none_if_nobody_refreshes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
