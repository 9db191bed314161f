/* The four machines, their timers, and matching. */
#include "support/relay.h"

#define PARTIES(...)                               \
    struct relay *relay = relay_create(.seed = 1); \
    struct stage *stage = relay->stage;            \
    struct phone *alice = phone_create(stage, "alice", __VA_ARGS__), *bob = phone_create(stage, "bob", __VA_ARGS__)

#define CAPPED_AT_T2 "0 500 1500 3500 7500 11500 15500 19500 23500 27500 31500"

static void reply(struct relay *relay, unsigned status)
{
    td_server_reply(relay->server, &(struct td_response_parts){.status = status});
}

TEST(timer_a_doubles_and_timer_b_gives_a_local_408)
{
    PARTIES(.transport = TD_UDP);
    send_request(alice, "INVITE", bob->contact);
    const struct td_packet *timeout = expect_response(alice, 408);
    assert_int_equal(arrival_time(alice, timeout), 32000);
    assert_int_equal(count_values(timeout, TD_H_VIA), 1);
    assert_non_null(timeout->to_tag.data);
    assert_string_equal(times_sent(stage, "INVITE"), "0 500 1500 3500 7500 15500 31500");
    relay_finish(relay);
}

TEST(a_provisional_response_stops_timers_a_and_b)
{
    PARTIES(.transport = TD_UDP);
    send_request(alice, "INVITE", bob->contact);
    const struct td_packet *invite = expect_request(bob, "INVITE");
    respond(bob, invite, 100);
    expect_silence(alice, SECONDS(600));
    assert_int_equal(relay->last_status, 0);
    assert_string_equal(times_sent(stage, "INVITE"), "0");
    respond(bob, invite, 200);
    expect_response(alice, 200);
    relay_finish(relay);
}

TEST(timer_e_stops_doubling_at_t2_and_timer_f_puts_no_408_on_the_wire)
{
    PARTIES(.transport = TD_UDP);
    const struct td_packet *request = send_request(alice, "MESSAGE", bob->contact);
    expect_silence(alice, 31999);
    assert_int_equal(relay->last_status, 0);
    expect_silence(alice, 1);
    assert_int_equal(relay->last_status, 408);
    assert_string_equal(times_sent(stage, "MESSAGE"), CAPPED_AT_T2);
    send_again(alice, request);
    assert_int_equal(relay->requests, 1);
    assert_string_equal(times_sent(stage, "SIP/2.0"), "3500");
    relay_finish(relay);
}

TEST(after_a_provisional_response_timer_e_is_t2_and_timer_f_goes_on)
{
    PARTIES(.transport = TD_UDP);
    send_request(alice, "MESSAGE", bob->contact);
    respond(bob, expect_request(bob, "MESSAGE"), 183);
    expect_silence(alice, 32000);
    assert_int_equal(relay->last_status, 408);
    assert_string_equal(times_sent(stage, "MESSAGE"), "0 500 4500 8500 12500 16500 20500 24500 28500");
    relay_finish(relay);
}

TEST(on_a_connection_nothing_is_repeated_and_timers_b_f_and_h_still_run)
{
    PARTIES(.transport = TD_TCP, .manual_ack = true);
    send_request(alice, "INVITE", bob->contact);
    send_request(alice, "MESSAGE", bob->contact);
    assert_int_equal(arrival_time(alice, expect_response(alice, 408)), 32000);
    stage_advance(stage, 31999);
    assert_int_equal(relay_count(relay), 1);
    stage_advance(stage, 1);
    assert_int_equal(relay_count(relay), 0);
    assert_int_equal(alice->repeats + bob->repeats, 0);
    relay_finish(relay);
}

TEST(on_a_connection_timers_d_i_j_and_k_are_zero)
{
    PARTIES(.transport = TD_TCP);
    send_request(alice, "INVITE", bob->contact);
    respond(bob, expect_request(bob, "INVITE"), 486);
    expect_request(bob, "ACK");
    expect_response(alice, 486);
    send_request(alice, "MESSAGE", bob->contact);
    respond(bob, expect_request(bob, "MESSAGE"), 200);
    expect_response(alice, 200);
    assert_int_equal(relay_count(relay), 0);
    relay_finish(relay);
}

TEST(a_failure_is_acknowledged_each_time_until_timer_d)
{
    PARTIES(.transport = TD_UDP);
    send_request(alice, "INVITE", "sip:bob@far.test", .cseq = 7, .lines = "Route: <sip:198.51.100.2;lr>");
    const struct td_packet *invite = expect_request(bob, "INVITE"), *busy = respond(bob, invite, 486);
    const struct td_packet *ack = expect_request(bob, "ACK");
    assert_true(td_slice_equal(ack->via.text, invite->via.text));
    assert_int_equal(count_values(ack, TD_H_VIA), 1);
    assert_slice_equal(ack->uri.text, "sip:bob@far.test");
    assert_header(ack, "Route", "<sip:198.51.100.2;lr>");
    assert_header(ack, "CSeq", "7 ACK");
    assert_slice_equal(ack->to_tag, "bob");
    stage_advance(stage, 31999);
    send_again(bob, busy);
    stage_advance(stage, 1);
    send_again(bob, busy);
    assert_string_equal(times_sent(stage, "ACK"), "0 31999");
    assert_string_equal(times_sent(stage, "SIP/2.0 486"), "0");
    relay_finish(relay);
}

TEST(timer_g_repeats_a_failure_until_timer_h)
{
    PARTIES(.manual_ack = true);
    relay->holds = true;
    send_request(alice, "INVITE", bob->contact);
    reply(relay, 404);
    stage_advance(stage, 31999);
    assert_int_equal(relay_count(relay), 1);
    stage_advance(stage, 1);
    assert_int_equal(relay_count(relay), 0);
    assert_string_equal(times_sent(stage, "SIP/2.0"), CAPPED_AT_T2);
    relay_finish(relay);
}

TEST(an_ack_stops_timer_g_and_repeats_are_absorbed_until_timer_i)
{
    PARTIES(.manual_ack = true);
    relay->holds = true;
    const struct td_packet *invite = send_request(alice, "INVITE", bob->contact);
    reply(relay, 404);
    stage_advance(stage, 600);
    send_again(alice, invite);
    const struct td_packet *ack = send_failure_ack(alice, expect_response(alice, 404));
    stage_advance(stage, 4999);
    send_again(alice, ack);
    send_again(alice, invite);
    assert_int_equal(relay->requests, 1);
    stage_advance(stage, 1);
    assert_int_equal(relay_count(relay), 0);
    assert_string_equal(times_sent(stage, "SIP/2.0"), "0 500 600");
    relay_finish(relay);
}

TEST(a_repeated_request_gets_its_response_again_until_timer_j)
{
    PARTIES(.transport = TD_UDP);
    const struct td_packet *request = send_request(alice, "OPTIONS", bob->contact);
    send_again(alice, request);
    const struct td_packet *response = respond(bob, expect_request(bob, "OPTIONS"), 200);
    send_again(bob, response); /* in the time of Timer K */
    stage_advance(stage, 31999);
    send_again(alice, request);
    assert_int_equal(relay->requests, 1);
    assert_string_equal(times_sent(stage, "SIP/2.0"), "0 31999");
    stage_advance(stage, 1);
    send_again(alice, request);
    assert_int_equal(relay->requests, 2);
    relay_finish(relay);
}

TEST(until_timers_l_and_m_an_invite_is_absorbed_and_every_2xx_and_ack_passes)
{
    PARTIES(.sees_repeats = true);
    relay->options.cookie = 77;
    const struct td_packet *sent = send_request(alice, "INVITE", bob->contact), *invite = expect_request(bob, "INVITE");
    const struct td_packet *answer = respond(bob, invite, 200);
    expect_response(alice, 200);
    stage_advance(stage, 31999);
    send_again(alice, sent);
    respond(bob, invite, 180);
    respond(bob, invite, 486);
    expect_silence(alice, 0);
    expect_silence(bob, 0);
    respond(bob, invite, 200, .tag = "fork");
    assert_slice_equal(expect_response(alice, 200)->to_tag, "fork");
    assert_int_equal(relay->last_cookie, 77);
    send_again(bob, answer);
    send_failure_ack(alice, expect_response(alice, 200)); /* with the INVITE's branch */
    expect_request(bob, "ACK");
    assert_int_equal(relay->acks_sent, 1);
    stage_advance(stage, 1);
    send_again(bob, answer);
    assert_int_equal(relay->late_answers, 2);
    assert_int_equal(relay_count(relay), 0);
    relay_finish(relay);
}

TEST(trying_is_sent_only_when_the_answer_is_slow_and_the_last_provisional_is_repeated)
{
    PARTIES(.sees_repeats = true);
    relay->holds = true;
    send_request(alice, "INVITE", bob->contact);
    stage_advance(stage, 99);
    reply(relay, 486);
    expect_response(alice, 486);
    const struct td_packet *invite = send_request(alice, "INVITE", bob->contact, .lines = "Timestamp: 54");
    const struct td_packet *trying = expect_response(alice, 100);
    assert_string_equal(times_sent(stage, "SIP/2.0 100"), "199");
    assert_null(trying->to_tag.data);
    assert_header(trying, "Timestamp", "54");
    reply(relay, 180);
    send_again(alice, invite);
    expect_response(alice, 180);
    expect_response(alice, 180);
    reply(relay, 486);
    relay_finish(relay);
}

TEST(cancel_gets_200_with_the_owners_tag_and_is_told_once)
{
    PARTIES(.transport = TD_TCP);
    relay->holds = true;
    const struct td_packet *invite = send_request(alice, "INVITE", bob->contact);
    send_again(alice, send_cancel(alice, invite));
    assert_slice_equal(expect_response_to(alice, "CANCEL", 200)->to_tag, "relay");
    assert_int_equal(relay->cancels, 1);
    reply(relay, 487);
    expect_response(alice, 487);
    relay_finish(relay);
}

TEST(cancel_gets_200_and_does_nothing_after_an_answer_and_481_without_a_transaction)
{
    PARTIES(.transport = TD_UDP);
    relay->holds = true;
    const struct td_packet *invite = send_request(alice, "INVITE", bob->contact);
    reply(relay, 200);
    send_cancel(alice, invite);
    expect_response_to(alice, "CANCEL", 200);
    send_cancel(alice, send_request(alice, "MESSAGE", bob->contact));
    expect_response_to(alice, "CANCEL", 200);
    reply(relay, 200);
    send_request(alice, "CANCEL", bob->contact);
    expect_response_to(alice, "CANCEL", 481);
    assert_int_equal(relay->cancels, 0);
    assert_int_equal(relay->requests, 2);
    relay_finish(relay);
}

TEST(our_cancel_waits_for_a_provisional_response_and_the_invite_ends_32_s_after_it)
{
    PARTIES(.transport = TD_UDP);
    send_cancel(alice, send_request(alice, "INVITE", bob->contact), .lines = "Reason: SIP;cause=200");
    expect_response_to(alice, "CANCEL", 200);
    const struct td_packet *invite = expect_request(bob, "INVITE");
    expect_silence(bob, 2000);
    respond(bob, invite, 100);
    const struct td_packet *cancel = expect_request(bob, "CANCEL");
    assert_true(td_slice_equal(cancel->via.text, invite->via.text));
    assert_header(cancel, "Reason", "SIP;cause=200");
    stage_advance(stage, 500);
    respond(bob, cancel, 200);
    respond(bob, invite, 180);
    expect_response(alice, 180);
    assert_int_equal(arrival_time(alice, expect_response(alice, 408)), 34000);
    assert_string_equal(times_sent(stage, "CANCEL"), "2000 2500");
    relay_finish(relay);
}

static void check_old_matching(const char *branch)
{
    PARTIES(.transport = TD_UDP);
    relay->holds = true;
    struct message_options options = {"INVITE", bob->contact, .branch = branch, .call_id = "old",
                                      .from = "<sip:a@a>;tag=1"};
    const struct td_packet *invite = phone_request(alice, options);
    send_again(alice, invite);
    send_cancel(alice, invite);
    assert_int_equal(relay->cancels, 1);
    reply(relay, 487);
    stage_advance(stage, 1000);
    assert_string_equal(times_sent(stage, "SIP/2.0 487"), "0");
    assert_int_equal(relay->requests, 1);

    struct message_options others[] = {options, options, options, options};
    others[0].uri = "sip:carol@198.51.100.2";
    others[1].cseq = 2;
    others[2].from = "<sip:a@a>;tag=2";
    others[3].call_id = "other";
    for (unsigned i = 0; i < TD_COUNT(others); i++) {
        phone_request(alice, others[i]);
        assert_int_equal(relay->requests, 2 + i);
        reply(relay, 404);
    }
    relay_finish(relay);
}

TEST(requests_without_a_proper_branch_are_matched_by_rfc_2543)
{
    check_old_matching("");
    check_old_matching("1234");
    check_old_matching("z9hG4bK");
}

TEST(one_branch_from_two_senders_or_with_two_methods_is_two_transactions)
{
    PARTIES(.transport = TD_UDP);
    relay->holds = true;
    const char *methods[] = {"OPTIONS", "OPTIONS", "MESSAGE", "FOO", "BAR"};
    for (unsigned i = 0; i < TD_COUNT(methods); i++) {
        send_request(i ? alice : bob, methods[i], "sip:x@x.test", .branch = "z9hG4bK-same", .call_id = "same");
        assert_int_equal(relay->requests, i + 1);
        reply(relay, 200);
    }
    relay_finish(relay);
}

TEST(a_faulty_request_is_refused_without_state_and_a_faulty_ack_or_one_without_via_gets_silence)
{
    PARTIES(.sees_repeats = true, .manual_ack = true);
    send_again(alice, send_request(alice, "INVITE", bob->contact, .max_forwards = "many"));
    const struct td_packet *first = expect_response(alice, 400), *second = expect_response(alice, 400);
    assert_slice_contains(first->reason, "Max-Forwards");
    assert_true(first->to_tag.length && td_slice_equal(first->text, second->text));
    assert_int_equal(relay_count(relay), 0);
    send_request(alice, "ACK", bob->contact, .max_forwards = "many");
    send_raw(alice, "OPTIONS sip:a@a.test SIP/2.0\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\r\n");
    send_raw(alice, "hello\r\n\r\n");
    expect_silence(alice, 1000);
    assert_int_equal(relay->requests, 0);
    relay_finish(relay);
}

static const char *response_with(struct stage *stage, const char *status, td_slice via, const char *cseq)
{
    return stage_text(
        stage,
        "SIP/2.0 %s\r\nVia: %.*s\r\nFrom: <sip:a@a>;tag=1\r\nTo: <sip:b@b>;tag=2\r\nCall-ID: c\r\nCSeq: %s\r\n\r\n",
        status, TD_SLICE_ARGS(via), cseq);
}

TEST(stray_and_faulty_responses_are_dropped_and_one_with_only_our_via_becomes_502)
{
    PARTIES(.transport = TD_UDP);
    send_request(alice, "INVITE", bob->contact, .call_id = "c");
    td_slice ours = expect_request(bob, "INVITE")->via.text;
    send_raw(bob,
             response_with(stage, "200 OK", TD_S("SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK0123456789abcd"), "1 INVITE"));
    send_raw(bob, response_with(stage, "200 OK", ours, "1 BYE"));
    send_raw(bob, response_with(stage, "700 Big", ours, "1 INVITE"));
    assert_int_equal(relay->last_status, 0);
    send_raw(bob, response_with(stage, "180 Ringing", ours, "1 INVITE"));
    expect_silence(alice, 0);
    send_raw(bob, response_with(stage, "200 OK", ours, "1 INVITE"));
    expect_response(alice, 502);
    send_raw(bob, response_with(stage, "200 OK", ours, "1 INVITE"));
    expect_silence(alice, 0);
    relay_finish(relay);
}

TEST(a_response_goes_to_the_source_address_and_only_with_rport_to_the_source_port)
{
    PARTIES(.behind_nat = true);
    struct phone *advertised = phone_create(stage, "advertised", .ip = "198.51.100.2");
    relay->holds = true;
    send_request(alice, "OPTIONS", "sip:x@x.test");
    reply(relay, 200);
    assert_slice_contains(expect_response(alice, 200)->via.text, ";rport=40001;received=198.51.100.1");
    bob->options.without_rport = true;
    send_request(bob, "OPTIONS", "sip:x@x.test", .branch = "z9hG4bK-1;maddr=198.51.100.1;received=198.51.100.1");
    reply(relay, 200);
    assert_slice_contains(expect_response(advertised, 200)->via.text, ";received=198.51.100.2");
    relay_finish(relay);
}

TEST(a_response_whose_connection_has_closed_opens_one_to_the_port_of_the_via)
{
    PARTIES(.transport = TD_TLS, .port = 5071);
    relay->holds = true;
    send_request(alice, "OPTIONS", bob->contact);
    td_endpoint_disconnect(alice->endpoint);
    stage_advance(stage, 0);
    assert_int_equal(relay->closed_flows, 1);
    reply(relay, 200);
    expect_response(alice, 200);
    relay_finish(relay);
}

TEST(a_request_that_is_repeated_on_a_new_connection_is_answered_there)
{
    PARTIES(.transport = TD_WS);
    relay->holds = true;
    const struct td_packet *request = send_request(alice, "OPTIONS", bob->contact);
    td_endpoint_abandon(alice->endpoint);
    send_again(alice, request);
    reply(relay, 200);
    expect_response(alice, 200);
    relay_finish(relay);
}

TEST(at_the_limit_new_requests_get_503_and_those_in_a_dialog_have_a_reserve)
{
    PARTIES(.transport = TD_UDP);
    relay->holds = true;
    td_transactions_set_limit(relay->workers[0].transactions, 4);
    for (unsigned i = 0; i < 4; i++) {
        send_request(alice, "OPTIONS", bob->contact);
        reply(relay, 200);
        expect_response(alice, 200);
    }
    send_request(alice, "INVITE", bob->contact);
    assert_header(expect_response(alice, 503), "Retry-After", "5");
    send_request(alice, "BYE", bob->contact, .to = "<sip:b@b>;tag=1");
    reply(relay, 200);
    expect_response(alice, 200);
    send_request(alice, "BYE", bob->contact, .to = "<sip:b@b>;tag=1");
    expect_response(alice, 503);
    relay_finish(relay);
}

TEST(closing_fails_every_pending_client_and_sends_nothing_more)
{
    PARTIES(.transport = TD_UDP);
    td_sim_set_conditions(stage->sim, &(struct td_sim_conditions){.dns_is_down = true});
    send_request(alice, "INVITE", bob->contact);
    respond(bob, expect_request(bob, "INVITE"), 180);
    send_request(alice, "MESSAGE", "sip:carol@far.test");
    size_t sent = td_sim_count_messages(stage->sim);
    td_transactions_close(relay->workers[0].transactions);
    assert_int_equal(relay->last_status, 503);
    assert_int_equal(relay_count(relay), 0);
    send_request(alice, "OPTIONS", bob->contact);
    stage_advance(stage, SECONDS(60));
    assert_int_equal(td_sim_count_messages(stage->sim), sent + 1);
    relay_finish(relay);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(timer_a_doubles_and_timer_b_gives_a_local_408),
        cmocka_unit_test(a_provisional_response_stops_timers_a_and_b),
        cmocka_unit_test(timer_e_stops_doubling_at_t2_and_timer_f_puts_no_408_on_the_wire),
        cmocka_unit_test(after_a_provisional_response_timer_e_is_t2_and_timer_f_goes_on),
        cmocka_unit_test(on_a_connection_nothing_is_repeated_and_timers_b_f_and_h_still_run),
        cmocka_unit_test(on_a_connection_timers_d_i_j_and_k_are_zero),
        cmocka_unit_test(a_failure_is_acknowledged_each_time_until_timer_d),
        cmocka_unit_test(timer_g_repeats_a_failure_until_timer_h),
        cmocka_unit_test(an_ack_stops_timer_g_and_repeats_are_absorbed_until_timer_i),
        cmocka_unit_test(a_repeated_request_gets_its_response_again_until_timer_j),
        cmocka_unit_test(until_timers_l_and_m_an_invite_is_absorbed_and_every_2xx_and_ack_passes),
        cmocka_unit_test(trying_is_sent_only_when_the_answer_is_slow_and_the_last_provisional_is_repeated),
        cmocka_unit_test(cancel_gets_200_with_the_owners_tag_and_is_told_once),
        cmocka_unit_test(cancel_gets_200_and_does_nothing_after_an_answer_and_481_without_a_transaction),
        cmocka_unit_test(our_cancel_waits_for_a_provisional_response_and_the_invite_ends_32_s_after_it),
        cmocka_unit_test(requests_without_a_proper_branch_are_matched_by_rfc_2543),
        cmocka_unit_test(one_branch_from_two_senders_or_with_two_methods_is_two_transactions),
        cmocka_unit_test(a_faulty_request_is_refused_without_state_and_a_faulty_ack_or_one_without_via_gets_silence),
        cmocka_unit_test(stray_and_faulty_responses_are_dropped_and_one_with_only_our_via_becomes_502),
        cmocka_unit_test(a_response_goes_to_the_source_address_and_only_with_rport_to_the_source_port),
        cmocka_unit_test(a_response_whose_connection_has_closed_opens_one_to_the_port_of_the_via),
        cmocka_unit_test(a_request_that_is_repeated_on_a_new_connection_is_answered_there),
        cmocka_unit_test(at_the_limit_new_requests_get_503_and_those_in_a_dialog_have_a_reserve),
        cmocka_unit_test(closing_fails_every_pending_client_and_sends_nothing_more),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
