/* Two linked dialogs: what crosses between them, what does not, and what an app can do about it. */
#include "support/calling.h"

#define RELIABLE "Supported: 100rel"
#define FORKING "app.on('INVITE', function(req) req:bridge({ BOB, CAROL }) end) " LOGGING("call_ended")

/* A request crosses the bridge, and its response comes back. Returns the request as it arrived. */
static const struct td_packet *cross(struct dialog *from, struct phone *to, struct message_options request,
                                     struct message_options response)
{
    dialog_request(from, request);
    const struct td_packet *arrived = expect_request(to, request.method);
    assert_slice_equal(arrived->body, request.body ? request.body : "");
    phone_respond(to, arrived, response);
    assert_slice_equal(expect_response(from->phone, response.status)->body, response.body ? response.body : "");
    return arrived;
}

#define ASK(...) ((struct message_options){.method = __VA_ARGS__})
#define REPLY(...) ((struct message_options){.status = __VA_ARGS__})

static void assert_hidden(const struct td_packet *message, const struct td_packet *other_leg, struct stage *stage)
{
    assert_slice_lacks(message->text, stage_text(stage, "%.*s", TD_SLICE_ARGS(other_leg->call_id)));
    assert_slice_lacks(message->text, stage_text(stage, "tag=%.*s", TD_SLICE_ARGS(other_leg->from_tag)));
    assert_slice_lacks(message->text, "hidden.test");
    assert_int_equal(count_values(message, TD_H_VIA), 1);
    assert_header(message, "Contact", "<sip:192.0.2.1:5060>");
}

TEST(unknown_headers_and_bodies_cross_and_each_legs_identifiers_do_not)
{
    struct scene s = scene_create(BRIDGING LOGGING("call_ended"));
    const struct td_packet *sent = send_request(s.alice, "INVITE", SERVICE, .body = OFFER, .lines = "X-Note: out");
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    assert_hidden(invite, sent, s.rig->stage);
    assert_header(invite, "X-Note", "out");
    assert_header(invite, "Max-Forwards", "69");
    assert_slice_equal(invite->body, OFFER);
    const char *lines =
        stage_text(s.rig->stage, "X-Note: back\r\nRecord-Route: <sip:hidden.test;lr>, <sip:%s;lr>", s.bob->sent_by);
    respond(s.bob, invite, 183, .body = ANSWER, .reason = "Tones");
    const struct td_packet *early = expect_response(s.alice, 183);
    assert_slice_equal(early->body, ANSWER);
    assert_slice_equal(early->reason, "Tones");
    respond(s.bob, invite, 200, .body = ANSWER, .lines = lines);
    const struct td_packet *answer = expect_response(s.alice, 200);
    assert_hidden(answer, invite, s.rig->stage);
    assert_slice_lacks(answer->text, "tag=bob");
    assert_true(td_slice_equal(answer->to_tag, early->to_tag));
    assert_header(answer, "X-Note", "back");
    assert_int_equal(count_values(expect_request(s.bob, "ACK"), TD_H_ROUTE), 2);
    assert_int_equal(rig_counts(s.rig).calls, 1);

    struct dialog *call = dialog_of(s.alice, answer);
    send_in(call, "ACK", .hold = true);
    send_in(call, "BYE", .lines = "Reason: Q.850;cause=16");
    expect_response(s.alice, 200);
    assert_header(accept_request(s.bob, "BYE"), "Reason", "Q.850;cause=16");
    expect_silence(s.alice, SECONDS(40));
    assert_int_equal(s.alice->repeats, 0);
    assert_int_equal(rig_count_logged(s.rig, "heard call_ended"), 1);
    rig_finish(s.rig);
}

TEST(credentials_that_the_app_has_checked_stay_on_their_leg)
{
    struct scene s = scene_create("app.on('INVITE', function(req) if req:authenticate() then req:bridge(BOB) end end)");
    struct call call = establish_call(rig_user(s.rig, "dana"), s.bob, SERVICE);
    assert_no_header(call.invite, "Proxy-Authorization");
    hang_up(call.caller, s.bob);
    rig_finish(s.rig);
}

TEST(requests_cross_in_both_directions_with_their_own_responses)
{
    struct scene s = scene_create(BRIDGING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    cross(call.caller, s.bob, ASK("INFO", .body = "Signal=5"), REPLY(200, .body = "heard"));
    cross(call.callee, s.alice, ASK("MESSAGE", .body = "hello"), REPLY(202));
    cross(call.callee, s.alice, ASK("OPTIONS"), REPLY(200));
    cross(call.caller, s.bob, ASK("UPDATE", .body = NEXT_OFFER), REPLY(200, .body = NEXT_ANSWER));
    cross(call.callee, s.alice, ASK("INVITE", .body = NEXT_ANSWER), REPLY(488));
    cross(call.callee, s.alice, ASK("INVITE", .body = NEXT_ANSWER), REPLY(200, .body = NEXT_OFFER));
    expect_request(s.alice, "ACK");
    send_in(call.callee, "ACK");

    call.callee->local = "\"Dana\" <sip:dana@example.test>;tag=bob";
    const struct td_packet *update = cross(call.callee, s.alice, ASK("UPDATE"), REPLY(200));
    assert_slice_contains(header_of(update, "From"), "\"Dana\" <sip:dana@example.test>;tag=");
    assert_true(td_slice_equal(update->from_tag, call.answer->to_tag));
    hang_up(call.callee, s.alice);
    rig_finish(s.rig);
}

TEST(an_offer_in_a_2xx_is_answered_by_the_other_legs_ack)
{
    struct scene s = scene_create(BRIDGING);
    send_request(s.alice, "INVITE", SERVICE);
    struct dialog *call = NULL;
    for (int round = 0; round < 2; round++) {
        respond(s.bob, expect_request(s.bob, "INVITE"), 200, .body = OFFER);
        call = dialog_of(s.alice, expect_response(s.alice, 200));
        expect_silence(s.bob, SECONDS(1));
        send_in(call, "ACK", .body = ANSWER);
        assert_slice_equal(expect_request(s.bob, "ACK")->body, ANSWER);
        if (round == 0)
            send_in(call, "INVITE");
    }
    hang_up(call, s.bob);
    rig_finish(s.rig);
}

TEST(prack_and_an_early_update_cross_and_the_numbers_of_ack_and_bye_allow_for_them)
{
    struct scene s =
        scene_create("app.on('INVITE', function(req) req:bridge(BOB, { username = 'me', password = 'x' }) end)");
    send_request(s.alice, "INVITE", SERVICE, .lines = RELIABLE);
    respond(s.bob, expect_request(s.bob, "INVITE"), 401,
            .lines = "WWW-Authenticate: Digest realm=\"far\", nonce=\"n\", algorithm=SHA-256, qop=\"auth,auth-int\"");
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    assert_slice_contains(header_of(invite, "Authorization"), "SHA-256");
    struct dialog *callee = dialog_of(s.bob, respond(s.bob, invite, 183, .rseq = 40, .body = OFFER));
    const struct td_packet *early = expect_response(s.alice, 183);
    expect_silence(s.bob, 100);
    send_prack(s.alice, early, .body = ANSWER);
    const struct td_packet *prack = accept_request(s.bob, "PRACK");
    assert_header(prack, "RAck", "40 2 INVITE");
    assert_slice_equal(prack->body, ANSWER);
    expect_response(s.alice, 200);
    cross(callee, s.alice, ASK("UPDATE", .body = NEXT_OFFER), REPLY(200, .body = NEXT_ANSWER));
    respond(s.bob, invite, 200);
    assert_int_equal(expect_request(s.bob, "ACK")->cseq, 2);
    struct dialog *caller = dialog_of(s.alice, expect_response(s.alice, 200));
    send_in(caller, "ACK");
    assert_true(cross(caller, s.bob, ASK("BYE"), REPLY(200))->cseq > prack->cseq);
    rig_finish(s.rig);
}

TEST(forks_with_early_media_become_dialogs_of_their_own_each_with_its_prack)
{
    struct scene s = scene_create(BRIDGING LOGGING("call_ended"));
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER, .lines = RELIABLE);
    const struct td_packet *invite = expect_request(s.bob, "INVITE"), *early[2];
    const char *tags[] = {"one", "two"};
    for (unsigned i = 0; i < 2; i++) {
        respond(s.bob, invite, 183, .tag = tags[i], .rseq = 10 + i, .body = ANSWER);
        early[i] = expect_response(s.alice, 183);
    }
    assert_false(td_slice_equal(early[0]->to_tag, early[1]->to_tag));
    for (unsigned i = 0; i < 2; i++) {
        send_prack(s.alice, early[i]);
        const struct td_packet *prack = accept_request(s.bob, "PRACK");
        assert_slice_equal(prack->to_tag, tags[i]);
        assert_header(prack, "RAck", i ? "11 1 INVITE" : "10 1 INVITE");
        expect_response(s.alice, 200);
    }
    respond(s.bob, invite, 200, .tag = "two");
    expect_request(s.bob, "ACK");
    const struct td_packet *answer = expect_response(s.alice, 200);
    assert_true(td_slice_equal(answer->to_tag, early[1]->to_tag));
    send_in(dialog_of(s.alice, answer), "ACK");
    respond(s.bob, invite, 200, .tag = "one");
    assert_slice_equal(expect_request(s.bob, "ACK")->to_tag, "one");
    assert_slice_equal(accept_request(s.bob, "BYE")->to_tag, "one");
    assert_not_logged(s.rig, "call_ended");
    assert_int_equal(rig_counts(s.rig).calls, 1);
    assert_slice_equal(cross(dialog_of(s.alice, answer), s.bob, ASK("BYE"), REPLY(200))->to_tag, "two");
    rig_finish(s.rig);
}

TEST(cancel_crosses_and_an_answer_that_crosses_it_gets_ack_and_bye_by_the_route_set)
{
    struct scene s = scene_create(BRIDGING LOGGING("cancelled") LOGGING("call_ended"));
    const struct td_packet *sent = send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    respond(s.bob, invite, 180);
    expect_response(s.alice, 180);
    send_cancel(s.alice, sent, .lines = "Reason: Q.850;cause=19");
    expect_response_to(s.alice, "CANCEL", 200);
    expect_response_to(s.alice, "INVITE", 487);
    assert_header(accept_request(s.bob, "CANCEL"), "Reason", "Q.850;cause=19");
    respond(s.bob, invite, 200, .body = ANSWER,
            .lines = stage_text(s.rig->stage, "Record-Route: <sip:%s;lr>", s.carol->sent_by));
    expect_request(s.carol, "ACK");
    accept_request(s.carol, "BYE");
    expect_silence(s.alice, SECONDS(1));
    assert_logged(s.rig, "heard cancelled");
    assert_not_logged(s.rig, "call_ended");
    rig_finish(s.rig);
}

TEST(of_several_targets_the_first_to_answer_gets_the_call)
{
    struct scene s = scene_create(FORKING);
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE"), *to_carol = expect_request(s.carol, "INVITE");
    respond(s.carol, to_carol, 180, .reason = "Buzzing");
    respond(s.bob, to_bob, 180);
    assert_true(td_slice_equal(expect_response(s.alice, 180)->to_tag, expect_response(s.alice, 180)->to_tag));
    respond(s.carol, to_carol, 200, .body = ANSWER);
    expect_request(s.carol, "ACK");
    struct dialog *call = dialog_of(s.alice, expect_response(s.alice, 200));
    send_in(call, "ACK");
    assert_slice_contains(header_of(accept_request(s.bob, "CANCEL"), "Reason"), "cause=200");
    respond(s.bob, to_bob, 200, .body = ANSWER);
    expect_request(s.bob, "ACK");
    accept_request(s.bob, "BYE");
    expect_silence(s.alice, SECONDS(1));
    hang_up(call, s.carol);
    assert_int_equal(rig_count_logged(s.rig, "heard call_ended"), 1);
    rig_finish(s.rig);
}

TEST(a_bye_in_one_early_dialog_cancels_only_its_target)
{
    struct scene s = scene_create(FORKING);
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *to_bob = expect_request(s.bob, "INVITE"), *to_carol = expect_request(s.carol, "INVITE");
    respond(s.bob, to_bob, 183, .body = ANSWER);
    struct dialog *first = dialog_of(s.alice, expect_response(s.alice, 183));
    respond(s.carol, to_carol, 183, .body = ANSWER);
    expect_response(s.alice, 183);
    say_bye(first);
    accept_request(s.bob, "CANCEL");
    respond(s.bob, to_bob, 487);
    expect_silence(s.carol, SECONDS(1));
    respond(s.carol, to_carol, 200, .body = ANSWER);
    expect_request(s.carol, "ACK");
    struct dialog *call = dialog_of(s.alice, expect_response(s.alice, 200));
    send_in(call, "ACK");
    hang_up(call, s.carol);
    rig_finish(s.rig);
}

TEST(a_target_that_answers_after_its_time_does_not_end_the_hunt)
{
    struct scene s =
        scene_create("app.on('INVITE', function(req) "
                     "if req:bridge(BOB, { timeout = 5 }):await().status >= 300 then req:bridge(CAROL) end end)");
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    respond(s.bob, invite, 180);
    expect_response(s.alice, 180);
    accept_request(s.bob, "CANCEL");
    respond(s.bob, invite, 200, .body = ANSWER);
    expect_request(s.bob, "ACK");
    accept_request(s.bob, "BYE");
    respond(s.carol, expect_request(s.carol, "INVITE"), 486, .lines = "X-Why: lunch");
    assert_header(expect_response(s.alice, 486), "X-Why", "lunch");
    rig_finish(s.rig);
}

TEST(a_reinvite_and_a_pending_info_both_complete_and_an_old_ack_acknowledges_nothing)
{
    struct scene s = scene_create(BRIDGING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    uint32_t first_cseq = call.caller->invite_cseq;
    send_in(call.caller, "INFO");
    const struct td_packet *info = expect_request(s.bob, "INFO");
    cross(call.caller, s.bob, ASK("INVITE"), REPLY(200, .body = NEXT_ANSWER));
    send_in(call.caller, "ACK", .cseq = first_cseq);
    expect_silence(s.bob, 100);
    respond(s.bob, info, 415);
    expect_response_to(s.alice, "INFO", 415);
    send_in(call.caller, "ACK", .body = NEXT_OFFER);
    assert_slice_equal(expect_request(s.bob, "ACK")->body, NEXT_OFFER);
    hang_up(call.caller, s.bob);
    rig_finish(s.rig);
}

TEST(glare_gives_both_parties_491_and_the_call_stays)
{
    struct scene s = scene_create(BRIDGING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    send_in(call.caller, "INVITE", .body = NEXT_OFFER);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    send_in(call.callee, "UPDATE", .body = NEXT_ANSWER);
    expect_response(s.bob, 491);
    respond(s.bob, invite, 491);
    expect_response(s.alice, 491);
    expect_silence(s.bob, SECONDS(5));
    cross(call.callee, s.alice, ASK("UPDATE", .body = NEXT_ANSWER), REPLY(200, .body = NEXT_OFFER));
    hang_up(call.caller, s.bob);
    rig_finish(s.rig);
}

TEST(a_pending_reinvite_can_be_cancelled_and_a_bye_ends_it)
{
    struct scene s = scene_create(BRIDGING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    const struct td_packet *sent = send_in(call.caller, "INVITE", .body = NEXT_OFFER);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    respond(s.bob, invite, 100);
    send_cancel(s.alice, sent);
    accept_request(s.bob, "CANCEL");
    respond(s.bob, invite, 487);
    expect_response_to(s.alice, "CANCEL", 200);
    expect_response_to(s.alice, "INVITE", 487);

    send_in(call.caller, "INVITE", .body = NEXT_OFFER);
    invite = expect_request(s.bob, "INVITE");
    hang_up(call.caller, s.bob);
    expect_response(s.alice, 487);
    respond(s.bob, invite, 200, .body = NEXT_ANSWER);
    expect_request(s.bob, "ACK");
    rig_finish(s.rig);
}

TEST(a_leg_that_is_lost_or_never_acknowledged_takes_the_other_with_it)
{
    struct scene s = scene_create(BRIDGING LOGGING("no_ack"));
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    send_in(call.caller, "INFO");
    respond(s.bob, expect_request(s.bob, "INFO"), 481);
    accept_request(s.bob, "BYE");
    accept_request(s.alice, "BYE");
    expect_response(s.alice, 481);

    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    pick_up(s.bob);
    expect_response(s.alice, 200);
    accept_request(s.alice, "BYE");
    accept_request(s.bob, "BYE");
    assert_logged(s.rig, "heard no_ack");
    rig_finish(s.rig);
}

TEST(an_app_can_answer_edit_or_drop_what_would_cross)
{
    struct scene s = scene_create(
        "app.on('INVITE', function(req) req:bridge(BOB, { from = 'sip:mask@example.test', contact_user = 'leg', "
        "headers = { ['X-Added'] = 'yes' } }) end) "
        "app.on_response('INVITE', 180, function(res) res:drop() end) "
        "app.on_response('*', 200, function(res) res:set_header('X-Seen', res.method) end) "
        "app.on_dialog('*', function(req) if req.body == 'mine' then req:reply(202) "
        "else req:set_header('X-Leg', req.session.peer.role) end end)");
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER, .lines = RELIABLE);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    assert_slice_contains(header_of(invite, "From"), "<sip:mask@example.test>");
    assert_header(invite, "Contact", "<sip:leg@192.0.2.1:5060>");
    assert_header(invite, "X-Added", "yes");
    respond(s.bob, invite, 180, .rseq = 1);
    accept_request(s.bob, "PRACK");
    respond(s.bob, invite, 200, .body = ANSWER);
    expect_request(s.bob, "ACK");
    const struct td_packet *answer = expect_response(s.alice, 200);
    assert_header(answer, "X-Seen", "INVITE");
    struct dialog *call = dialog_of(s.alice, answer);
    send_in(call, "ACK");
    send_in(call, "INFO", .body = "mine");
    expect_response(s.alice, 202);
    send_in(call, "INFO", .body = "theirs");
    assert_header(accept_request(s.bob, "INFO"), "X-Leg", "uac");
    assert_header(expect_response(s.alice, 200), "X-Seen", "INFO");
    assert_header(cross(call, s.bob, ASK("BYE"), REPLY(200)), "X-Leg", "uac");
    rig_finish(s.rig);
}

TEST(an_app_can_keep_a_leg_when_the_other_hangs_up_and_link_it_to_a_new_one)
{
    struct scene s = scene_create(
        BRIDGING "app.on_dialog('BYE', function(req) if req.session.role ~= 'uac' then return end "
                 "local caller = req.session.peer caller:unlink() req:reply(200) "
                 "local offer = app.request('INVITE', { to = CAROL }):send():await() "
                 "local answer = caller:request('INVITE', { body = offer.body, content_type = offer.content_type "
                 "}):send():await() "
                 "offer.session:request('ACK', { body = answer.body, content_type = answer.content_type }):send() "
                 "caller:link(offer.session) end)");
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    say_bye(call.callee);
    struct dialog *third =
        dialog_of(s.carol, respond(s.carol, expect_request(s.carol, "INVITE"), 200, .body = SDP("carol", "1", "7000")));
    const struct td_packet *reinvite = expect_request(s.alice, "INVITE");
    assert_slice_equal(reinvite->body, SDP("answerer", "2", "7000"));
    respond(s.alice, reinvite, 200, .body = OFFER);
    expect_request(s.alice, "ACK");
    assert_slice_equal(expect_request(s.carol, "ACK")->body, OFFER);
    assert_int_equal(rig_counts(s.rig).calls, 1);
    cross(third, s.alice, ASK("INFO"), REPLY(200));
    hang_up(call.caller, s.carol);
    rig_finish(s.rig);
}

TEST(terminate_on_either_leg_ends_both_ringing_or_answered)
{
    struct scene s = scene_create(BRIDGING ONE_SESSION ON_ORDER("sessions[tonumber(order)]:terminate()"));
    for (int leg = 0; leg < 2; leg++) {
        send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
        const struct td_packet *invite = expect_request(s.bob, "INVITE");
        respond(s.bob, invite, 180);
        expect_response(s.alice, 180);
        give_order(&s, leg ? "2" : "1");
        accept_request(s.bob, "CANCEL");
        respond(s.bob, invite, 487);
        expect_response(s.alice, 487);

        establish_call(s.alice, s.bob, SERVICE);
        give_order(&s, leg ? "2" : "1");
        accept_request(s.alice, "BYE");
        accept_request(s.bob, "BYE");
        assert_int_equal(rig_counts(s.rig).sessions, 0);
    }
    rig_finish(s.rig);
}

TEST(terminate_ends_a_proxied_dialog_for_both_parties)
{
    struct scene s = scene_create(
        "app.on('INVITE', function(req) req:proxy(BOB, { record_route = true }) end) " ONE_SESSION ON_ORDER(
            "sessions[1]:terminate()"));
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    respond(s.bob, invite, 180);
    expect_response(s.alice, 180);
    give_order(&s, "end");
    accept_request(s.bob, "CANCEL");
    respond(s.bob, invite, 487);
    expect_response(s.alice, 487);
    establish_call(s.alice, s.bob, SERVICE);
    give_order(&s, "end");
    assert_slice_equal(accept_request(s.alice, "BYE")->from_tag, "bob");
    assert_int_equal(accept_request(s.bob, "BYE")->cseq, 2);
    rig_finish(s.rig);
}

TEST(a_request_that_is_lost_with_a_former_leg_does_not_end_the_leg_that_was_kept)
{
    struct scene s = scene_create(BRIDGING ONE_SESSION ON_ORDER("sessions[1]:unlink()"));
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    send_in(call.caller, "INFO");
    const struct td_packet *info = expect_request(s.bob, "INFO");
    give_order(&s, "unlink");
    assert_int_equal(rig_counts(s.rig).calls, 2);
    respond(s.bob, info, 481);
    accept_request(s.bob, "BYE");
    expect_response(s.alice, 500);
    expect_silence(s.alice, SECONDS(40));
    say_bye(call.caller);
    rig_finish(s.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(unknown_headers_and_bodies_cross_and_each_legs_identifiers_do_not),
        cmocka_unit_test(credentials_that_the_app_has_checked_stay_on_their_leg),
        cmocka_unit_test(requests_cross_in_both_directions_with_their_own_responses),
        cmocka_unit_test(an_offer_in_a_2xx_is_answered_by_the_other_legs_ack),
        cmocka_unit_test(prack_and_an_early_update_cross_and_the_numbers_of_ack_and_bye_allow_for_them),
        cmocka_unit_test(forks_with_early_media_become_dialogs_of_their_own_each_with_its_prack),
        cmocka_unit_test(cancel_crosses_and_an_answer_that_crosses_it_gets_ack_and_bye_by_the_route_set),
        cmocka_unit_test(of_several_targets_the_first_to_answer_gets_the_call),
        cmocka_unit_test(a_bye_in_one_early_dialog_cancels_only_its_target),
        cmocka_unit_test(a_target_that_answers_after_its_time_does_not_end_the_hunt),
        cmocka_unit_test(a_reinvite_and_a_pending_info_both_complete_and_an_old_ack_acknowledges_nothing),
        cmocka_unit_test(glare_gives_both_parties_491_and_the_call_stays),
        cmocka_unit_test(a_pending_reinvite_can_be_cancelled_and_a_bye_ends_it),
        cmocka_unit_test(a_leg_that_is_lost_or_never_acknowledged_takes_the_other_with_it),
        cmocka_unit_test(an_app_can_answer_edit_or_drop_what_would_cross),
        cmocka_unit_test(an_app_can_keep_a_leg_when_the_other_hangs_up_and_link_it_to_a_new_one),
        cmocka_unit_test(terminate_on_either_leg_ends_both_ringing_or_answered),
        cmocka_unit_test(terminate_ends_a_proxied_dialog_for_both_parties),
        cmocka_unit_test(a_request_that_is_lost_with_a_former_leg_does_not_end_the_leg_that_was_kept),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
