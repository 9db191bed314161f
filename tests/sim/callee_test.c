/* An app that answers calls, and what the container does for it. */
#include "support/calling.h"

#define RELIABLE "Supported: 100rel"
#define FORK .body = OFFER, .call_id = "forked", .from = "<sip:alice@example.test>;tag=one", .cseq = 1
#define EARLY_MEDIA WITH_MEDIA "app.on('INVITE', function(req) req:reply(183, media(6000, { reliable = true })) "

TEST(an_answer_is_repeated_until_its_ack_and_the_app_sees_ack_then_bye)
{
    struct scene s =
        scene_create(ANSWERING "app.on_dialog('*', function(req) app.sleep(req.method == 'ACK' and 1 or 0) "
                               "req.session.data.seen = (req.session.data.seen or 'saw') .. ' ' .. req.method "
                               "app.log.info(req.session.data.seen) end)");
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    struct dialog *call = dialog_of(s.alice, expect_response(s.alice, 200));
    rig_advance(s.rig, SECONDS(4));
    assert_int_equal(s.alice->repeats, 3);
    send_in(call, "ACK", .hold = true);
    say_bye(call);
    expect_silence(s.alice, SECONDS(40));
    assert_int_equal(s.alice->repeats, 3);
    assert_logged(s.rig, "saw ACK BYE");
    rig_finish(s.rig);
}

TEST(without_an_ack_the_app_is_told_and_the_call_is_hung_up)
{
    struct scene s = scene_create(ANSWERING LOGGING(
        "call_ended") "app.on_event('no_ack', function(e) app.log.info('no ack for', e.message.status) end)");
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *answer = expect_response(s.alice, 200), *bye = accept_request(s.alice, "BYE");
    assert_int_equal(arrival_time(s.alice, bye) - arrival_time(s.alice, answer), SECONDS(32));
    assert_logged(s.rig, "no ack for 200");
    assert_int_equal(rig_count_logged(s.rig, "heard call_ended"), 1);
    rig_finish(s.rig);
}

TEST(a_repeated_ack_of_the_first_invite_does_not_acknowledge_a_later_one)
{
    struct scene s = scene_create(ANSWERING);
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *answer = expect_response(s.alice, 200);
    struct dialog *call = dialog_of(s.alice, answer);
    const struct td_packet *ack = send_in(call, "ACK");
    send_in(call, "INVITE", .body = OFFER);
    assert_true(td_slice_equal(expect_response(s.alice, 200)->body, answer->body));
    send_again(s.alice, ack);
    rig_advance(s.rig, 600);
    assert_int_equal(s.alice->repeats, 1);
    send_in(call, "ACK");
    expect_silence(s.alice, SECONDS(40));
    assert_int_equal(s.alice->repeats, 1);
    say_bye(call);
    rig_finish(s.rig);
}

TEST(cancel_or_an_early_bye_gives_200_and_487_and_the_app_is_told)
{
    struct scene s = scene_create(
        "app.on('INVITE', function(req) req:reply(180) app.sleep(2) app.log.info('late', req:reply(200)) end) "
        "app.on_event('cancelled', function(e) app.log.info('cancelled:', e.reason or 'no reason') end)" LOGGING(
            "call_ended"));
    const struct td_packet *invite = send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    expect_response(s.alice, 180);
    send_cancel(s.alice, invite, .lines = "Reason: Q.850;cause=16");
    expect_response_to(s.alice, "CANCEL", 200);
    expect_response_to(s.alice, "INVITE", 487);
    expect_silence(s.alice, SECONDS(3));
    assert_logged(s.rig, "cancelled: Q.850;cause=16");
    assert_logged(s.rig, "late false");

    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    say_bye(dialog_of(s.alice, expect_response(s.alice, 180)));
    expect_response(s.alice, 487);
    expect_silence(s.alice, SECONDS(3));
    assert_logged(s.rig, "cancelled: no reason");
    assert_not_logged(s.rig, "call_ended");
    rig_finish(s.rig);
}

TEST(reliable_responses_go_one_at_a_time_and_the_answer_waits_for_the_prack_of_a_description)
{
    struct scene s = scene_create(EARLY_MEDIA "req:reply(180, { reliable = true }) req:reply(200) end)");
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER, .lines = RELIABLE);
    const struct td_packet *first = expect_response(s.alice, 183);
    assert_header(first, "Require", "100rel");
    expect_silence(s.alice, 1600);
    assert_int_equal(s.alice->repeats, 2);
    struct dialog *call = dialog_of(s.alice, first);
    send_in(call, "PRACK", .lines = "RAck: 999999 1 INVITE");
    expect_response(s.alice, 481);
    send_prack(s.alice, first);
    expect_response_to(s.alice, "PRACK", 200);
    const struct td_packet *second = expect_response(s.alice, 180);
    uint32_t numbers[2];
    assert_true(td_packet_number(first, TD_H_RSEQ, &numbers[0]) && td_packet_number(second, TD_H_RSEQ, &numbers[1]));
    assert_int_equal(numbers[1], numbers[0] + 1);
    send_in(dialog_of(s.alice, expect_response(s.alice, 200)), "ACK");
    send_prack(s.alice, second);
    expect_response_to(s.alice, "PRACK", 200);
    say_bye(call);
    rig_finish(s.rig);
}

TEST(without_a_prack_the_app_is_told_and_the_invite_is_refused)
{
    struct scene s = scene_create("app.on('INVITE', function(req) req:reply(180) end) " LOGGING("no_prack"));
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER, .lines = "Require: 100rel");
    assert_header(expect_response(s.alice, 180), "Require", "100rel");
    expect_response(s.alice, 504);
    assert_logged(s.rig, "heard no_prack");
    rig_finish(s.rig);
}

TEST(a_bye_while_the_answer_waits_for_a_prack_ends_the_invite_at_once)
{
    struct scene s = scene_create(EARLY_MEDIA "req:reply(200) end)");
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER, .lines = RELIABLE);
    say_bye(dialog_of(s.alice, expect_response(s.alice, 183)));
    expect_response(s.alice, 487);
    rig_finish(s.rig);
}

TEST(an_offer_in_a_prack_or_an_early_update_is_answered_and_an_answer_in_a_prack_is_not)
{
    struct scene s = scene_create(EARLY_MEDIA "app.sleep(0) end)");
    const struct td_packet *invite = send_request(s.alice, "INVITE", SERVICE, .body = OFFER, .lines = RELIABLE);
    const struct td_packet *early = expect_response(s.alice, 183);
    send_prack(s.alice, early, .body = NEXT_OFFER);
    assert_slice_contains(expect_response(s.alice, 200)->body, "m=audio 6000");
    send_in(dialog_of(s.alice, early), "UPDATE", .body = NEXT_OFFER);
    assert_slice_contains(expect_response(s.alice, 200)->body, "m=audio 6000");
    send_cancel(s.alice, invite);

    invite = send_request(s.bob, "INVITE", SERVICE, .lines = RELIABLE);
    early = expect_response(s.bob, 183);
    send_in(dialog_of(s.bob, early), "UPDATE", .body = OFFER);
    expect_response(s.bob, 491);
    send_prack(s.bob, early, .body = ANSWER);
    assert_int_equal(expect_response(s.bob, 200)->body.length, 0);
    send_cancel(s.bob, invite);
    rig_finish(s.rig);
}

TEST(requests_that_the_app_leaves_alone_get_the_obvious_answer)
{
    static const struct {
        const char *method, *lines;
        unsigned status;
    } cases[] = {{"INFO", NULL, 200},
                 {"MESSAGE", NULL, 200},
                 {"OPTIONS", NULL, 200},
                 {"UPDATE", NULL, 200},
                 {"NOTIFY", "Event: talk\r\nSubscription-State: active", 200},
                 {"REFER", "Refer-To: <sip:bob@example.test>", 501},
                 {"SUBSCRIBE", "Event: dialog", 489},
                 {"INFO", "Require: magic", 420},
                 {"DANCE", NULL, 501}};
    struct scene s = scene_create(ANSWERING);
    const struct td_packet *answer = call_service(s.alice);
    assert_true(td_packet_lists(answer, TD_H_ALLOW, TD_S("UPDATE")));
    assert_true(td_packet_lists(answer, TD_H_SUPPORTED, TD_S("from-change")));
    struct dialog *call = dialog_of(s.alice, answer);
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        send_in(call, cases[i].method, .lines = cases[i].lines);
        expect_response(s.alice, cases[i].status);
    }
    send_in(call, "INFO", .cseq = call->cseq - 1);
    expect_response(s.alice, 500);
    say_bye(call);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(an_offer_that_overtakes_the_senders_own_gets_500_with_retry_after)
{
    struct scene s =
        scene_create(ANSWERING "app.on_dialog('INVITE', function(req) app.sleep(2) req:reply(200, media(6002)) end)");
    struct dialog *call = dialog_of(s.alice, call_service(s.alice));
    const struct td_packet *first = send_in(call, "INVITE", .body = NEXT_OFFER);
    send_in(call, "INVITE", .body = NEXT_OFFER);
    assert_non_null(header_of(expect_response(s.alice, 500), "Retry-After").data);
    send_in(call, "UPDATE", .body = NEXT_OFFER);
    assert_non_null(header_of(expect_response(s.alice, 500), "Retry-After").data);
    assert_slice_contains(expect_response(s.alice, 200)->body, "o=app 1 2 ");
    send_in(call, "ACK", .cseq = first->cseq);
    say_bye(call);
    rig_finish(s.rig);
}

TEST(our_requests_follow_the_route_set_a_new_target_and_a_changed_from)
{
    struct scene s = scene_create(ANSWERING ONE_SESSION ON_ORDER("sessions[1]:request(order):send()"));
    struct phone *proxy = phone_create(s.rig->stage, "proxy");
    const char *lines = stage_text(s.rig->stage, "Record-Route: <sip:%s;lr>, <sip:far.test;lr>", proxy->sent_by);
    const struct td_packet *answer = call_service(s.alice, .lines = lines);
    assert_int_equal(count_values(answer, TD_H_RECORD_ROUTE), 2);
    struct dialog *call = dialog_of(s.alice, answer);
    call->routes = "";
    send_in(call, "ACK");
    call->local = stage_text(s.rig->stage, "<sip:dana@example.test>;tag=%.*s", TD_SLICE_ARGS(call->local_tag));
    send_in(call, "UPDATE", .contact = "<sip:moved@203.0.113.5>");
    expect_response(s.alice, 200);
    give_order(&s, "BYE");
    const struct td_packet *bye = accept_request(proxy, "BYE");
    assert_slice_equal(bye->uri.text, "sip:moved@203.0.113.5");
    assert_int_equal(count_values(bye, TD_H_ROUTE), 2);
    assert_header(bye, "To", call->local);
    rig_finish(s.rig);
}

TEST(terminate_refuses_a_ringing_call_and_its_bye_waits_for_the_ack)
{
    struct scene s = scene_create(WITH_MEDIA ONE_SESSION "app.on('INVITE', function(req) req:reply(180) end) " ON_ORDER(
        "if order == 'answer' then sessions[1].request:reply(200, media(6000)) "
        "else app.log.info(select(2, pcall(function() sessions[1]:request('BYE') end))) end sessions[1]:terminate()"));
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    expect_response(s.alice, 180);
    give_order(&s, "refuse");
    expect_response(s.alice, 487);
    assert_logged(s.rig, "a callee cannot send BYE before it has answered");

    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    expect_response(s.alice, 180);
    give_order(&s, "answer");
    struct dialog *call = dialog_of(s.alice, expect_response(s.alice, 200));
    expect_silence(s.alice, SECONDS(2));
    send_in(call, "ACK");
    const struct td_packet *bye = expect_request(s.alice, "BYE");
    say_bye(call);
    respond(s.alice, bye, 200);
    rig_finish(s.rig);
}

TEST(a_session_follows_its_dialog_and_using_it_once_removed_is_an_error)
{
    struct scene s = scene_create(
        WITH_MEDIA
        "app.on('INVITE', function(req) local session = req.session local states = session.state "
        "req:reply(180) states = states .. ' ' .. session.state req:reply(200, media(6000)) "
        "states = states .. ' ' .. session.state session:request('INFO'):send():await() app.sleep(0) "
        "app.log.info(states, session.role) end) "
        "app.on_event('call_ended', function(e) app.log.info('lasted', e.duration, e.session.state) end) " ONE_SESSION
            ON_ORDER("local session = sessions[1] session:request('BYE'):send():await() app.sleep(1) "
                     "for _, use in ipairs { function() session:request('INFO') end, function() "
                     "session:set_module('main') end, "
                     "function() session:link(req.session) end, function() session.data.x = 1 end } do "
                     "app.log.info(select(2, pcall(use))) end session:terminate()"));
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    expect_response(s.alice, 180);
    send_in(dialog_of(s.alice, expect_response(s.alice, 200)), "ACK");
    accept_request(s.alice, "INFO");
    rig_advance(s.rig, SECONDS(5));
    assert_logged(s.rig, "initial early confirmed uas");
    give_order(&s, "hang up");
    accept_request(s.alice, "BYE");
    rig_advance(s.rig, SECONDS(2));
    assert_logged(s.rig, "lasted 5.0 terminated");
    assert_int_equal(rig_count_logged(s.rig, "has been removed"), 4);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(a_request_for_a_dialog_that_we_do_not_have_gets_481_and_its_ack_is_dropped)
{
    struct scene s = scene_create(ANSWERING "app.on_dialog('*', function(req) app.log.info('saw', req.method) end)");
    struct dialog *call = dialog_of(s.alice, call_service(s.alice));
    send_in(call, "INFO", .to = "<" SERVICE ">;tag=other");
    expect_response(s.alice, 481);
    send_in(call, "INFO", .from = "<sip:alice@example.test>;tag=other");
    expect_response(s.alice, 481);
    say_bye(call);
    const char *methods[] = {"BYE", "INVITE", "NOTIFY", "INFO"};
    for (size_t i = 0; i < TD_COUNT(methods); i++) {
        send_in(call, methods[i]);
        expect_response(s.alice, 481);
    }
    send_in(call, "ACK", .cseq = 99);
    expect_silence(s.alice, SECONDS(1));
    assert_int_equal(rig_count_logged(s.rig, "saw "), 2);
    rig_finish(s.rig);
}

TEST(no_handler_gives_501_an_error_500_and_a_request_that_is_left_alone_a_final_response_in_the_end)
{
    struct scene s = scene_create("app.on('INVITE', function(req) local user = req.uri.user "
                                  "if user == 'error' then error('broken') elseif user == 'ring' then req:reply(180) "
                                  "elseif user == 'service' then req:reply(200) end end) "
                                  "app.on('MESSAGE', function(req) req.session.data.x = 1 end) "
                                  "app.on_dialog('INFO', function() error('broken too') end)");
    rig_set_router(s.rig, "{\"chains\": [{\"applications\": [{\"name\": \"service\"}]}]}");
    send_request(s.alice, "PUBLISH", SERVICE);
    expect_response(s.alice, 501);
    send_request(s.alice, "INVITE", "sip:error@" TEST_DOMAIN);
    expect_response(s.alice, 500);
    send_request(s.alice, "INVITE", "sip:forget@" TEST_DOMAIN);
    expect_response(s.alice, 500);
    assert_logged(s.rig, "the handler ended without answering");
    send_request(s.alice, "MESSAGE", SERVICE);
    expect_response(s.alice, 500);
    send_request(s.alice, "INVITE", "sip:ring@" TEST_DOMAIN);
    expect_response(s.alice, 180);
    expect_silence(s.alice, SECONDS(179));
    expect_response(s.alice, 408);
    struct dialog *call = dialog_of(s.alice, call_service(s.alice));
    send_in(call, "INFO");
    expect_response(s.alice, 500);
    say_bye(call);
    rig_finish(s.rig);
}

TEST(require_is_checked_when_the_app_answers_or_bridges_but_not_when_it_refuses)
{
    struct scene s = scene_create("app.support('mine') app.log.info(table.concat(app.extensions(), ' ')) "
                                  "app.on('INVITE', function(req) if req.uri.user == 'bridge' then req:bridge(BOB) "
                                  "else req:reply(tonumber(req.uri.user)) end end)");
    const char *users[] = {"180", "200", "bridge"};
    for (size_t i = 0; i < TD_COUNT(users); i++) {
        send_request(s.alice, "INVITE", stage_text(s.rig->stage, "sip:%s@" TEST_DOMAIN, users[i]),
                     .lines = "Require: magic, timer, mine, spell");
        assert_header(expect_response(s.alice, 420), "Unsupported", "magic, spell");
    }
    expect_silence(s.bob, 100);
    send_request(s.alice, "INVITE", "sip:486@" TEST_DOMAIN, .lines = "Require: magic");
    expect_response(s.alice, 486);
    send_request(s.alice, "INVITE", "sip:bridge@" TEST_DOMAIN, .lines = "Require: mine");
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    assert_header(invite, "Require", "mine");
    respond(s.bob, invite, 486);
    assert_logged(s.rig, "replaces timer mine");
    rig_finish(s.rig);
}

TEST(contact_is_the_containers_but_for_its_user_and_parameters_and_where_it_is_free)
{
    struct scene s = scene_create(
        "app.on('*', function(req) if req.uri.user == 'service' then "
        "return req:reply(200, { contact_user = 'room 1', contact_params = ';isfocus' }) end "
        "if not pcall(req.reply, req, tonumber(req.uri.user), { headers = { Contact = '<sip:own@a.test>' } }) then "
        "req:reply(403) end end) "
        "app.on_dialog('UPDATE', function(req) req:reply(200, { contact_params = ';automata' }) end)");
    static const struct {
        const char *method;
        unsigned status;
        bool is_free;
    } cases[] = {{"REGISTER", 200, true}, {"INVITE", 302, true},  {"INVITE", 485, true},    {"OPTIONS", 200, true},
                 {"INVITE", 200, false},  {"INVITE", 180, false}, {"SUBSCRIBE", 200, false}};
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        send_request(s.alice, cases[i].method, stage_text(s.rig->stage, "sip:%u@" TEST_DOMAIN, cases[i].status));
        if (cases[i].is_free)
            assert_header(expect_response(s.alice, cases[i].status), "Contact", "<sip:own@a.test>");
        else
            expect_response(s.alice, 403);
    }
    const struct td_packet *answer = call_service(s.alice);
    assert_header(answer, "Contact", "<sip:room%201@192.0.2.1:5060>;isfocus");
    send_in(dialog_of(s.alice, answer), "UPDATE");
    assert_header(expect_response(s.alice, 200), "Contact", "<sip:room%201@192.0.2.1:5060>;automata");
    say_bye(dialog_of(s.alice, answer));
    rig_finish(s.rig);
}

TEST(the_containers_own_answer_follows_a_hold_and_refuses_a_new_stream)
{
    static const struct {
        const char *offer, *version, *streams;
    } steps[] = {{OFFER "a=sendonly\r\n", "2", "m=audio 6000 RTP/AVP 0\r\na=recvonly\r\n"},
                 {OFFER "a=sendonly\r\n", "2", "m=audio 6000 RTP/AVP 0\r\na=recvonly\r\n"},
                 {"v=0\na=inactive\nm=audio 4000 RTP/AVP 0", "3", "m=audio 6000 RTP/AVP 0\r\na=inactive\r\n"},
                 {OFFER, "4", "m=audio 6000 RTP/AVP 0\r\n"},
                 {OFFER "m=video 4002 RTP/AVP 96\r\n", "5", "m=audio 6000 RTP/AVP 0\r\nm=video 0 RTP/AVP 96\r\n"},
                 {NULL, "5", "m=audio 6000 RTP/AVP 0\r\nm=video 0 RTP/AVP 96\r\n"}};
    struct scene s = scene_create(ANSWERING);
    struct dialog *call = dialog_of(s.alice, call_service(s.alice));
    for (size_t i = 0; i < TD_COUNT(steps); i++) {
        send_in(call, "INVITE", .body = steps[i].offer);
        assert_slice_equal(expect_response(s.alice, 200)->body,
                           stage_text(s.rig->stage, "v=0\r\no=app 1 %s IN IP4 192.0.2.9\r\ns=-\r\nt=0 0\r\n%s",
                                      steps[i].version, steps[i].streams));
        send_in(call, "ACK", .body = steps[i].offer ? NULL : ANSWER);
    }
    say_bye(call);
    rig_finish(s.rig);
}

TEST(a_second_copy_of_a_forked_request_is_refused_unless_it_is_for_another_uri)
{
    struct scene s = scene_create(ANSWERING);
    send_request(s.alice, "INVITE", SERVICE, FORK);
    struct dialog *call = dialog_of(s.alice, expect_response(s.alice, 200));
    send_in(call, "ACK");
    send_request(s.carol, "INVITE", SERVICE, FORK);
    expect_response(s.carol, 482);
    send_request(s.carol, "INVITE", "sip:other@example.test", FORK);
    struct dialog *other = dialog_of(s.carol, expect_response(s.carol, 200));
    send_in(other, "ACK");
    say_bye(other);
    say_bye(call);

    /* A bridge that has not rung yet; and once that has failed, the caller may try another way. */
    scene_deploy(&s, "service", BRIDGING);
    send_request(s.alice, "INVITE", SERVICE, FORK);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    send_request(s.carol, "INVITE", SERVICE, FORK);
    expect_response(s.carol, 482);
    respond(s.bob, invite, 486);
    expect_response(s.alice, 486);
    send_request(s.carol, "INVITE", SERVICE, FORK);
    respond(s.bob, expect_request(s.bob, "INVITE"), 486);
    expect_response(s.carol, 486);

    scene_deploy(&s, "service", "app.on('INVITE', function(req) req:proxy(BOB) end)");
    send_request(s.alice, "INVITE", SERVICE, FORK);
    send_request(s.carol, "INVITE", SERVICE, FORK);
    for (unsigned i = 0; i < 2; i++)
        respond(s.bob, expect_request(s.bob, "INVITE"), 486);
    expect_response(s.alice, 486);
    expect_response(s.carol, 486);
    rig_finish(s.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_answer_is_repeated_until_its_ack_and_the_app_sees_ack_then_bye),
        cmocka_unit_test(without_an_ack_the_app_is_told_and_the_call_is_hung_up),
        cmocka_unit_test(a_repeated_ack_of_the_first_invite_does_not_acknowledge_a_later_one),
        cmocka_unit_test(cancel_or_an_early_bye_gives_200_and_487_and_the_app_is_told),
        cmocka_unit_test(reliable_responses_go_one_at_a_time_and_the_answer_waits_for_the_prack_of_a_description),
        cmocka_unit_test(without_a_prack_the_app_is_told_and_the_invite_is_refused),
        cmocka_unit_test(a_bye_while_the_answer_waits_for_a_prack_ends_the_invite_at_once),
        cmocka_unit_test(an_offer_in_a_prack_or_an_early_update_is_answered_and_an_answer_in_a_prack_is_not),
        cmocka_unit_test(requests_that_the_app_leaves_alone_get_the_obvious_answer),
        cmocka_unit_test(an_offer_that_overtakes_the_senders_own_gets_500_with_retry_after),
        cmocka_unit_test(our_requests_follow_the_route_set_a_new_target_and_a_changed_from),
        cmocka_unit_test(terminate_refuses_a_ringing_call_and_its_bye_waits_for_the_ack),
        cmocka_unit_test(a_session_follows_its_dialog_and_using_it_once_removed_is_an_error),
        cmocka_unit_test(a_request_for_a_dialog_that_we_do_not_have_gets_481_and_its_ack_is_dropped),
        cmocka_unit_test(
            no_handler_gives_501_an_error_500_and_a_request_that_is_left_alone_a_final_response_in_the_end),
        cmocka_unit_test(require_is_checked_when_the_app_answers_or_bridges_but_not_when_it_refuses),
        cmocka_unit_test(contact_is_the_containers_but_for_its_user_and_parameters_and_where_it_is_free),
        cmocka_unit_test(the_containers_own_answer_follows_a_hold_and_refuses_a_new_stream),
        cmocka_unit_test(a_second_copy_of_a_forked_request_is_refused_unless_it_is_for_another_uri),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
