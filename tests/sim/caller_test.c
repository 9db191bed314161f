/* An app that makes calls, and what the container does for it. */
#include "support/calling.h"

/* The order "call" makes the call. Any other is the method of a request in it, or "end". */
#define CALLING_WITH(options)                                                                      \
    WITH_MEDIA ONE_SESSION LOGGING("call_ended") ON_ORDER(                                         \
        "local request if order == 'end' then return sessions[1]:terminate() "                     \
        "elseif order == 'call' then request = app.request('INVITE', media(6000, " options ")) "   \
        "else request = sessions[1]:request(order, order == 'INVITE' and media(6002) or nil) end " \
        "local response = request:send():await() app.log.info(order, response.status, response.session.state)")
#define CALLING CALLING_WITH("{ to = BOB }")
#define WITH_PASSWORD CALLING_WITH("{ to = BOB, username = 'me', password = 'secret' }")
#define CHALLENGE(header, rest) header "-Authenticate: Digest realm=\"" header "\", nonce=\"n\"" rest

static struct scene start_call(const char *lua)
{
    struct scene s = scene_create(lua);
    give_order(&s, "call");
    return s;
}

TEST(the_container_acknowledges_an_answer_and_each_repeat_of_it)
{
    struct scene s = start_call(CALLING);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    const struct td_packet *answer = respond(s.bob, invite, 200, .body = ANSWER);
    s.bob->options.sees_repeats = true;
    for (int i = 0; i < 3; i++) {
        const struct td_packet *ack = expect_request(s.bob, "ACK");
        assert_int_equal(ack->cseq, invite->cseq);
        assert_slice_equal(ack->uri.text, s.bob->contact);
        send_again(s.bob, answer);
    }
    expect_request(s.bob, "ACK");
    assert_logged(s.rig, "call 200 confirmed");
    say_bye(dialog_of(s.bob, answer));
    assert_int_equal(rig_count_logged(s.rig, "heard call_ended"), 1);
    rig_finish(s.rig);
}

TEST(an_ack_waits_for_the_apps_answer_to_an_offer_and_refuses_the_streams_if_none_comes)
{
    struct scene s = scene_create(
        WITH_MEDIA ON_ORDER("local session = app.request('INVITE', { to = BOB }):send():await().session app.sleep(2) "
                            "if order == 'answer' then session:request('ACK', media(6000)):send() end"));
    give_order(&s, "answer");
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    assert_false(td_packet_lists(invite, TD_H_SUPPORTED, TD_S("100rel")));
    const struct td_packet *answer = respond(s.bob, invite, 200, .body = OFFER);
    send_again(s.bob, answer);
    expect_silence(s.bob, SECONDS(1));
    assert_slice_contains(expect_request(s.bob, "ACK")->body, "m=audio 6000");

    respond(s.bob, invite, 200, .body = OFFER, .tag = "second");
    assert_slice_contains(expect_request(s.bob, "ACK")->body, "m=audio 0 ");
    assert_slice_equal(accept_request(s.bob, "BYE")->to_tag, "second");
    say_bye(dialog_of(s.bob, answer));

    give_order(&s, "forget");
    respond(s.bob, expect_request(s.bob, "INVITE"), 200, .body = OFFER);
    assert_slice_contains(expect_request(s.bob, "ACK")->body, "m=audio 0 ");
    accept_request(s.bob, "BYE");
    rig_finish(s.rig);
}

TEST(a_failure_is_acknowledged_and_leaves_the_session_ready_for_another_try)
{
    struct scene s = start_call(CALLING);
    const struct td_packet *first = expect_request(s.bob, "INVITE");
    respond(s.bob, first, 180);
    respond(s.bob, first, 486);
    expect_request(s.bob, "ACK");
    assert_logged(s.rig, "call 486 initial");
    give_order(&s, "INVITE");
    const struct td_packet *second = expect_request(s.bob, "INVITE");
    assert_true(td_slice_equal(second->call_id, first->call_id) && td_slice_equal(second->from_tag, first->from_tag));
    assert_int_equal(second->cseq, first->cseq + 1);
    assert_int_equal(second->to_tag.length, 0);
    struct dialog *call = dialog_of(s.bob, respond(s.bob, second, 200, .body = ANSWER, .tag = "new"));
    assert_slice_equal(expect_request(s.bob, "ACK")->to_tag, "new");
    assert_logged(s.rig, "INVITE 200 confirmed");
    say_bye(call);
    rig_finish(s.rig);
}

TEST(a_request_that_makes_no_dialog_leaves_no_session_once_it_has_succeeded)
{
    struct scene s = scene_create(
        ON_ORDER("local attempt = app.request(order, { to = BOB, headers = { Event = 'presence' } }):send() "
                 "app.log.info(attempt.session.role, attempt:await():header('SIP-ETag'))"));
    give_order(&s, "PUBLISH");
    respond(s.bob, expect_request(s.bob, "PUBLISH"), 200, .lines = "SIP-ETag: e1");
    assert_logged(s.rig, "uac e1");
    give_order(&s, "NOTIFY");
    assert_header(accept_request(s.bob, "NOTIFY"), "Contact", "<sip:192.0.2.1:5060>");
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(a_failure_inside_a_dialog_leaves_it_alone_except_408_and_481)
{
    const unsigned endings[] = {408, 481, 0};
    for (size_t i = 0; i < TD_COUNT(endings); i++) {
        struct scene s = start_call(CALLING);
        pick_up(s.bob);
        give_order(&s, "INVITE");
        respond(s.bob, expect_request(s.bob, "INVITE"), 488);
        give_order(&s, "INFO");
        respond(s.bob, expect_request(s.bob, "INFO"), 500);
        assert_logged(s.rig, "INVITE 488 confirmed");
        assert_logged(s.rig, "INFO 500 confirmed");
        give_order(&s, "INFO");
        const struct td_packet *info = expect_request(s.bob, "INFO");
        if (endings[i])
            respond(s.bob, info, endings[i]);
        accept_request(s.bob, "BYE");
        assert_logged(s.rig, endings[i] == 481 ? "INFO 481 terminated" : "INFO 408 terminated");
        rig_finish(s.rig);
    }
}

TEST(an_answer_that_crosses_our_cancel_gets_ack_and_bye_by_the_route_set)
{
    struct scene s = start_call(CALLING);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    give_order(&s, "end");
    expect_silence(s.bob, 100);
    respond(s.bob, invite, 180);
    accept_request(s.bob, "CANCEL");
    respond(s.bob, invite, 200, .body = ANSWER,
            .lines = stage_text(s.rig->stage, "Record-Route: <sip:%s;lr>", s.carol->sent_by));
    assert_slice_equal(expect_request(s.carol, "ACK")->uri.text, s.bob->contact);
    assert_int_equal(count_values(accept_request(s.carol, "BYE"), TD_H_ROUTE), 1);
    assert_logged(s.rig, "call 487");
    assert_not_logged(s.rig, "call_ended");
    rig_finish(s.rig);
}

TEST(a_target_that_answers_after_its_time_is_hung_up_and_the_search_goes_on)
{
    struct scene s = start_call(CALLING_WITH("{ to = { BOB, CAROL }, parallel = false, timeout = 5 }"));
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    respond(s.bob, invite, 180);
    accept_request(s.bob, "CANCEL");
    respond(s.bob, invite, 200, .body = ANSWER);
    expect_request(s.bob, "ACK");
    accept_request(s.bob, "BYE");
    struct dialog *call = pick_up(s.carol);
    assert_logged(s.rig, "call 200 confirmed");
    assert_int_equal(rig_counts(s.rig).calls, 1);
    say_bye(call);
    assert_int_equal(rig_count_logged(s.rig, "heard call_ended"), 1);
    rig_finish(s.rig);
}

TEST(each_fork_is_a_session_with_a_copy_of_the_data_and_ending_one_leaves_the_other)
{
    struct scene s = start_call(WITH_MEDIA ON_ORDER(
        "local invite = app.request('INVITE', media(6000, { to = BOB })) "
        "invite.session.data.note = 'first' invite:send()") "app.on_response('INVITE', 200, function(res) local "
                                                            "session = res.session "
                                                            "app.log.info(res.to.params.tag, session.data.note, "
                                                            "#session.forks, #session.app_session.sessions) "
                                                            "if res.to.params.tag == 'two' then session.data.note = "
                                                            "'second' session.forks[1]:terminate() end end) "
                                                            "app.on_dialog('BYE', function(req) app.log.info('bye', "
                                                            "req.session.data.note) end) "
                                                            "app.on_event('call_ended', function(e) "
                                                            "app.log.info('ended', e.session.data.note) end)");
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    respond(s.bob, invite, 200, .body = ANSWER, .tag = "one");
    expect_request(s.bob, "ACK");
    struct dialog *second = dialog_of(s.bob, respond(s.bob, invite, 200, .body = ANSWER, .tag = "two"));
    assert_slice_equal(expect_request(s.bob, "ACK")->to_tag, "two");
    assert_slice_equal(accept_request(s.bob, "BYE")->to_tag, "one");
    assert_logged(s.rig, "two first 2 2");
    assert_logged(s.rig, "ended first");
    expect_silence(s.bob, SECONDS(60));
    assert_int_equal(rig_counts(s.rig).calls, 1);
    say_bye(second);
    assert_logged(s.rig, "bye second");
    rig_finish(s.rig);
}

TEST(a_second_answer_that_nobody_handles_is_hung_up_unannounced)
{
    struct scene s = start_call(CALLING);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    struct dialog *call = dialog_of(s.bob, respond(s.bob, invite, 200, .body = ANSWER));
    expect_request(s.bob, "ACK");
    respond(s.bob, invite, 200, .body = ANSWER, .tag = "late");
    assert_slice_equal(expect_request(s.bob, "ACK")->to_tag, "late");
    assert_slice_equal(accept_request(s.bob, "BYE")->to_tag, "late");
    assert_not_logged(s.rig, "call_ended");
    say_bye(call);
    rig_finish(s.rig);
}

TEST(the_route_set_comes_from_the_answer_and_not_from_the_ringing)
{
    struct scene s = start_call(CALLING);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    respond(s.bob, invite, 180);
    respond(s.bob, invite, 200, .body = ANSWER,
            .lines = stage_text(s.rig->stage, "Record-Route: <sip:far.test;lr>, <sip:%s;lr>", s.carol->sent_by));
    assert_int_equal(count_values(expect_request(s.carol, "ACK"), TD_H_ROUTE), 2);
    give_order(&s, "end");
    assert_int_equal(count_values(accept_request(s.carol, "BYE"), TD_H_ROUTE), 2);
    rig_finish(s.rig);
}

TEST(each_fork_gets_its_own_pracks_and_the_numbers_of_ack_and_bye_allow_for_them)
{
    struct scene s = start_call(CALLING);
    const struct td_packet *invite = expect_request(s.bob, "INVITE"), *prack = NULL;
    static const struct {
        const char *tag;
        uint32_t rseq;
    } steps[] = {{"one", 10}, {"two", 10}, {"one", 11}, {"two", 11}};
    for (size_t i = 0; i < TD_COUNT(steps); i++) {
        send_again(s.bob, respond(s.bob, invite, 183, .tag = steps[i].tag, .rseq = steps[i].rseq));
        prack = accept_request(s.bob, "PRACK");
        assert_slice_equal(prack->to_tag, steps[i].tag);
        assert_header(prack, "RAck", stage_text(s.rig->stage, "%u %u INVITE", steps[i].rseq, invite->cseq));
    }
    respond(s.bob, invite, 180, .tag = "two", .rseq = 13);
    expect_silence(s.bob, 100);
    respond(s.bob, invite, 200, .tag = "one", .body = ANSWER);
    assert_int_equal(expect_request(s.bob, "ACK")->cseq, invite->cseq);
    give_order(&s, "end");
    assert_true(accept_request(s.bob, "BYE")->cseq > invite->cseq + 2);
    rig_finish(s.rig);
}

TEST(challenges_are_answered_also_inside_the_dialog_and_rack_names_the_new_number)
{
    struct scene s = start_call(WITH_PASSWORD);
    respond(s.bob, expect_request(s.bob, "INVITE"), 407, .lines = CHALLENGE("Proxy", ", qop=\"auth,auth-int\""));
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    assert_slice_contains(header_of(invite, "Proxy-Authorization"), "qop=auth");
    respond(s.bob, invite, 401, .lines = CHALLENGE("WWW", ", algorithm=SHA-256"));
    invite = expect_request(s.bob, "INVITE");
    assert_int_equal(invite->cseq, 3);
    assert_slice_contains(header_of(invite, "Authorization"), "algorithm=SHA-256");
    assert_slice_contains(header_of(invite, "Proxy-Authorization"), "username=\"me\"");
    respond(s.bob, invite, 183, .rseq = 7, .body = ANSWER);
    assert_header(accept_request(s.bob, "PRACK"), "RAck", "7 3 INVITE");
    respond(s.bob, invite, 200);
    assert_true(
        td_slice_equal(header_of(expect_request(s.bob, "ACK"), "Authorization"), header_of(invite, "Authorization")));
    give_order(&s, "end");
    respond(s.bob, expect_request(s.bob, "BYE"), 401, .lines = CHALLENGE("WWW", ""));
    assert_slice_contains(header_of(accept_request(s.bob, "BYE"), "Authorization"), "username=\"me\"");
    rig_finish(s.rig);
}

TEST(a_refused_password_is_not_tried_again)
{
    struct scene s = start_call(WITH_PASSWORD);
    for (int i = 0; i < 2; i++)
        respond(s.bob, expect_request(s.bob, "INVITE"), 401, .lines = CHALLENGE("WWW", ""));
    expect_silence(s.bob, SECONDS(1));
    assert_logged(s.rig, "call 401 initial");
    rig_finish(s.rig);
}

TEST(an_offer_that_crosses_ours_gets_491_and_after_a_491_we_wait_and_try_again)
{
    struct scene s = start_call(CALLING);
    struct dialog *call = pick_up(s.bob);
    give_order(&s, "INVITE");
    const struct td_packet *ours = expect_request(s.bob, "INVITE");
    send_in(call, "UPDATE", .body = NEXT_ANSWER);
    expect_response(s.bob, 491);
    send_in(call, "INVITE", .body = NEXT_ANSWER);
    expect_response(s.bob, 491);
    uint64_t refused = stage_now(s.rig->stage);
    respond(s.bob, ours, 491);
    send_in(call, "INVITE", .body = NEXT_ANSWER);
    assert_slice_contains(expect_response(s.bob, 200)->body, "m=audio 6000");
    send_in(call, "ACK");
    const struct td_packet *again = expect_request(s.bob, "INVITE");
    assert_in_range(arrival_time(s.bob, again) - refused, 2100, 4000);
    assert_true(again->cseq > ours->cseq);
    assert_slice_contains(again->body, "m=audio 6002");
    respond(s.bob, again, 200, .body = NEXT_ANSWER, .contact = stage_text(s.rig->stage, "<%s>", s.carol->contact));
    expect_request(s.carol, "ACK");
    assert_logged(s.rig, "INVITE 200 confirmed");
    give_order(&s, "end");
    accept_request(s.carol, "BYE");
    rig_finish(s.rig);
}

TEST(a_callee_tries_again_sooner_after_a_491_and_may_say_who_has_answered)
{
    struct scene s = scene_create(ANSWERING ONE_SESSION ON_ORDER(
        "local request = sessions[1]:request(order, order == 'INVITE' and media(6002) or nil) "
        "if order == 'INVITE' then request:set_header('From', '<sip:dana@example.test>') end request:send()"));
    const struct td_packet *answer = call_service(s.alice);
    give_order(&s, "INVITE");
    const struct td_packet *first = expect_request(s.alice, "INVITE");
    respond(s.alice, first, 491);
    pick_up(s.alice);
    assert_in_range(stage_now(s.rig->stage) - arrival_time(s.alice, first), 0, 2000);
    give_order(&s, "BYE");
    assert_header(accept_request(s.alice, "BYE"), "From",
                  stage_text(s.rig->stage, "<sip:dana@example.test>;tag=%.*s", TD_SLICE_ARGS(answer->to_tag)));
    rig_finish(s.rig);
}

#define CONNECTING ON_ORDER("app.log.info('connected', app.connect(ALICE, BOB):await().status)") LOGGING("call_ended")

TEST(connect_takes_the_first_partys_offer_to_the_second_and_the_answer_back)
{
    struct scene s = start_call(CONNECTING "app.on_response('INVITE', function() end)");
    const struct td_packet *first = expect_request(s.alice, "INVITE");
    assert_int_equal(first->body.length, 0);
    assert_slice_contains(header_of(first, "From"), "sip:bob@");
    struct dialog *call = dialog_of(s.alice, respond(s.alice, first, 200, .body = OFFER));
    const struct td_packet *second = expect_request(s.bob, "INVITE");
    assert_slice_equal(second->body, OFFER);
    respond(s.alice, first, 200, .body = OFFER, .tag = "fork");
    assert_slice_equal(expect_request(s.alice, "ACK")->to_tag, "fork");
    accept_request(s.alice, "BYE");
    respond(s.bob, second, 200, .body = ANSWER);
    expect_request(s.bob, "ACK");
    assert_slice_equal(expect_request(s.alice, "ACK")->body, ANSWER);
    assert_logged(s.rig, "connected 200");
    assert_int_equal(rig_counts(s.rig).calls, 1);
    hang_up(call, s.bob);
    assert_int_equal(rig_count_logged(s.rig, "heard call_ended"), 1);
    rig_finish(s.rig);
}

TEST(connect_parks_the_first_party_while_the_second_rings_long_and_then_negotiates_anew)
{
    struct scene s = start_call(CONNECTING);
    respond(s.alice, expect_request(s.alice, "INVITE"), 200, .body = OFFER);
    const struct td_packet *second = expect_request(s.bob, "INVITE");
    respond(s.bob, second, 180);
    assert_slice_contains(expect_request(s.alice, "ACK")->body, "a=inactive");
    struct dialog *call = dialog_of(s.bob, respond(s.bob, second, 200, .body = ANSWER));
    expect_request(s.bob, "ACK");
    const struct td_packet *question = expect_request(s.alice, "INVITE");
    assert_int_equal(question->body.length, 0);
    respond(s.alice, question, 200, .body = NEXT_OFFER);
    const struct td_packet *offer = expect_request(s.bob, "INVITE");
    assert_slice_equal(offer->body, NEXT_OFFER);
    respond(s.bob, offer, 200, .body = NEXT_ANSWER);
    td_slice answer = expect_request(s.alice, "ACK")->body;
    assert_slice_contains(answer, "o=- 1 2 ");
    assert_slice_contains(answer, "m=audio 5002");
    expect_request(s.bob, "ACK");
    hang_up(call, s.alice);
    rig_finish(s.rig);
}

TEST(connect_ends_cleanly_when_either_party_refuses_or_the_first_hangs_up)
{
    struct scene s = start_call(ON_ORDER("app.log.info('connected', app.connect(ALICE, BOB, "
                                         "{ username = 'me', password = 'secret' }):await().status)"));
    respond(s.alice, expect_request(s.alice, "INVITE"), 603);
    expect_silence(s.bob, SECONDS(1));
    assert_logged(s.rig, "connected 603");

    give_order(&s, "call");
    respond(s.alice, expect_request(s.alice, "INVITE"), 200, .body = OFFER);
    respond(s.bob, expect_request(s.bob, "INVITE"), 486);
    assert_slice_contains(expect_request(s.alice, "ACK")->body, "m=audio 0 ");
    assert_header(accept_request(s.alice, "BYE"), "Reason", "SIP;cause=486");

    give_order(&s, "call");
    struct dialog *call = dialog_of(s.alice, respond(s.alice, expect_request(s.alice, "INVITE"), 200, .body = OFFER));
    respond(s.bob, expect_request(s.bob, "INVITE"), 401, .lines = CHALLENGE("WWW", ""));
    const struct td_packet *second = expect_request(s.bob, "INVITE");
    respond(s.bob, second, 180);
    expect_request(s.alice, "ACK");
    say_bye(call);
    accept_request(s.bob, "CANCEL");
    respond(s.bob, second, 487);
    assert_logged(s.rig, "connected 487");
    rig_finish(s.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_container_acknowledges_an_answer_and_each_repeat_of_it),
        cmocka_unit_test(an_ack_waits_for_the_apps_answer_to_an_offer_and_refuses_the_streams_if_none_comes),
        cmocka_unit_test(a_failure_is_acknowledged_and_leaves_the_session_ready_for_another_try),
        cmocka_unit_test(a_request_that_makes_no_dialog_leaves_no_session_once_it_has_succeeded),
        cmocka_unit_test(a_failure_inside_a_dialog_leaves_it_alone_except_408_and_481),
        cmocka_unit_test(an_answer_that_crosses_our_cancel_gets_ack_and_bye_by_the_route_set),
        cmocka_unit_test(a_target_that_answers_after_its_time_is_hung_up_and_the_search_goes_on),
        cmocka_unit_test(each_fork_is_a_session_with_a_copy_of_the_data_and_ending_one_leaves_the_other),
        cmocka_unit_test(a_second_answer_that_nobody_handles_is_hung_up_unannounced),
        cmocka_unit_test(the_route_set_comes_from_the_answer_and_not_from_the_ringing),
        cmocka_unit_test(each_fork_gets_its_own_pracks_and_the_numbers_of_ack_and_bye_allow_for_them),
        cmocka_unit_test(challenges_are_answered_also_inside_the_dialog_and_rack_names_the_new_number),
        cmocka_unit_test(a_refused_password_is_not_tried_again),
        cmocka_unit_test(an_offer_that_crosses_ours_gets_491_and_after_a_491_we_wait_and_try_again),
        cmocka_unit_test(a_callee_tries_again_sooner_after_a_491_and_may_say_who_has_answered),
        cmocka_unit_test(connect_takes_the_first_partys_offer_to_the_second_and_the_answer_back),
        cmocka_unit_test(connect_parks_the_first_party_while_the_second_rings_long_and_then_negotiates_anew),
        cmocka_unit_test(connect_ends_cleanly_when_either_party_refuses_or_the_first_hangs_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
