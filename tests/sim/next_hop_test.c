/* How a request finds its next hop: failover, size, security, routes and flows; and whole calls on a bad network. */
#include "support/relay.h"
#include "support/robot.h"

#define CALLER()                                      \
    struct relay *relay = relay_create(.workers = 3); \
    struct stage *stage = relay->stage;               \
    struct phone *alice = phone_create(stage, "alice")

#define SERVICE "sip:bob@far.test"

/* One of far.test's servers. */
static struct phone *add_server(struct stage *stage, const char *name, uint16_t priority)
{
    struct phone *phone = phone_create(stage, name);
    const char *host = stage_text(stage, "%s.far.test", name);
    td_sim_add_service(stage->sim, "_sip._udp.far.test", priority, host, 5060);
    td_sim_add_host(stage->sim, host, phone->options.ip);
    return phone;
}

/* Lets the phone show itself, and makes its flow the one that requests are relayed on. */
static void use_flow_of(struct relay *relay, struct phone *phone, enum td_flow_use use)
{
    relay->holds = true;
    send_request(phone, "OPTIONS", "sip:example.test");
    td_server_reply(relay->server, &(struct td_response_parts){.status = 200});
    expect_response(phone, 200);
    relay->holds = false;
    relay->options.flow_use = use;
    relay->options.flow = relay->request->flow;
}

TEST(the_next_server_is_tried_after_silence_an_error_and_a_503_each_with_its_own_branch)
{
    CALLER();
    struct phone *silent = add_server(stage, "silent", 1), *dead = add_server(stage, "dead", 2);
    struct phone *busy = add_server(stage, "busy", 3), *good = add_server(stage, "good", 4);
    td_endpoint_set_mode(dead->endpoint, TD_ENDPOINT_REFUSING);
    send_request(alice, "INVITE", SERVICE);
    const struct td_packet *first = expect_request(silent, "INVITE"), *third = expect_request(busy, "INVITE");
    assert_int_equal(arrival_time(busy, third), 4000);
    respond(busy, third, 100);
    respond(busy, third, 503);
    expect_request(busy, "ACK");
    const struct td_packet *fourth = expect_request(good, "INVITE");
    assert_false(td_slice_equal(first->via.branch, third->via.branch) ||
                 td_slice_equal(third->via.branch, fourth->via.branch));
    respond(good, fourth, 200);
    assert_int_equal(arrival_time(alice, expect_response(alice, 200)), 4000);
    relay_finish(relay);
}

TEST(the_last_servers_503_and_any_other_failure_are_final)
{
    CALLER();
    struct phone *first = add_server(stage, "first", 1), *second = add_server(stage, "second", 2);
    send_request(alice, "MESSAGE", SERVICE);
    respond(first, expect_request(first, "MESSAGE"), 500);
    expect_response(alice, 500);
    expect_silence(second, SECONDS(40));
    send_request(alice, "MESSAGE", SERVICE);
    respond(first, expect_request(first, "MESSAGE"), 503);
    respond(second, expect_request(second, "MESSAGE"), 503, .lines = "Retry-After: 9");
    assert_header(expect_response(alice, 503), "Retry-After", "9");
    relay_finish(relay);
}

TEST(cancel_goes_to_the_server_where_the_invite_went_and_no_other_is_tried)
{
    CALLER();
    struct phone *first = add_server(stage, "first", 1), *second = add_server(stage, "second", 2);
    struct phone *third = add_server(stage, "third", 3);
    const struct td_packet *sent = send_request(alice, "INVITE", SERVICE);
    respond(first, expect_request(first, "INVITE"), 503);
    const struct td_packet *invite = expect_request(second, "INVITE");
    respond(second, invite, 180);
    expect_response(alice, 180);
    stage_advance(stage, SECONDS(90)); /* past the records' TTL */
    size_t queries = td_sim_count_queries(stage->sim);
    send_cancel(alice, sent);
    respond(second, expect_request(second, "CANCEL"), 200);
    respond(second, invite, 503);
    expect_response_to(alice, "INVITE", 503);
    expect_silence(first, SECONDS(10));
    expect_silence(third, 0);
    assert_int_equal(td_sim_count_queries(stage->sim), queries);
    relay_finish(relay);
}

TEST(a_slow_server_that_has_lost_is_cancelled_when_it_rings_and_its_2xx_is_not_lost)
{
    CALLER();
    struct phone *slow = add_server(stage, "slow", 1), *quick = add_server(stage, "quick", 2);
    send_request(alice, "INVITE", SERVICE);
    const struct td_packet *first = expect_request(slow, "INVITE");
    respond(quick, expect_request(quick, "INVITE"), 200);
    expect_response(alice, 200);
    respond(slow, first, 180);
    expect_request(slow, "CANCEL");
    respond(slow, first, 200);
    assert_slice_equal(expect_response(alice, 200)->to_tag, "slow");
    assert_int_equal(relay->late_answers, 1);
    relay_finish(relay);
}

TEST(a_slow_server_still_wins_if_it_is_the_first_to_respond)
{
    CALLER();
    struct phone *slow = add_server(stage, "slow", 1), *slower = add_server(stage, "slower", 2);
    send_request(alice, "INVITE", SERVICE);
    const struct td_packet *first = expect_request(slow, "INVITE"), *second = expect_request(slower, "INVITE");
    respond(slow, first, 180);
    expect_response(alice, 180);
    respond(slower, second, 180);
    respond(slower, expect_request(slower, "CANCEL"), 200);
    respond(slower, second, 487);
    expect_request(slower, "ACK");
    respond(slow, first, 200);
    expect_response(alice, 200);
    relay_finish(relay);
}

TEST(a_request_that_cannot_leave_gets_a_local_503_at_once)
{
    CALLER();
    const char *targets[] = {"sip:a@198.51.100.77;transport=tcp",
                             "sip:a@nowhere.test",
                             "tel:+15550100",
                             "sip:a@224.0.1.75",
                             "sip:a@x.invalid",
                             "sip:a@198.51.100.1;transport=sctp"};
    for (size_t i = 0; i < TD_COUNT(targets); i++) {
        send_request(alice, "MESSAGE", targets[i]);
        assert_int_equal(count_values(expect_response(alice, 503), TD_H_VIA), 1);
    }
    assert_int_equal(stage_now(stage), 0);
    send_request(alice, "ACK", "sip:a@nowhere.test");
    assert_int_equal(relay->acks_sent, 1);
    relay_finish(relay);
}

TEST(a_request_that_is_cancelled_while_dns_is_slow_gets_487_and_never_leaves)
{
    CALLER();
    struct phone *bob = add_server(stage, "bob", 1);
    td_sim_set_conditions(stage->sim, &(struct td_sim_conditions){.dns_delay = 300});
    send_cancel(alice, send_request(alice, "INVITE", SERVICE));
    assert_int_equal(arrival_time(alice, expect_response_to(alice, "INVITE", 487)), 0);
    expect_silence(bob, SECONDS(5));
    relay_finish(relay);
}

TEST(a_large_request_goes_by_tcp_and_by_udp_if_that_is_refused_or_silent)
{
    CALLER();
    struct phone *datagrams = phone_create(stage, "datagrams");
    struct phone *stream = phone_create(stage, "stream", .transport = TD_TCP, .ip = datagrams->options.ip);
    const char *body = stage_text(stage, "%1200s", "");
    td_endpoint_set_mode(stream->endpoint, TD_ENDPOINT_REFUSING);
    send_request(alice, "MESSAGE", datagrams->contact, .body = body);
    const struct td_packet *request = expect_request(datagrams, "MESSAGE");
    assert_slice_equal(request->via.transport, "UDP");
    assert_header(request, "Left-By", "udp");
    respond(datagrams, request, 200);
    expect_response(alice, 200);
    send_request(alice, "ACK", datagrams->contact, .body = body);
    assert_int_equal(arrival_time(datagrams, expect_request(datagrams, "ACK")), 0);

    td_endpoint_set_mode(stream->endpoint, TD_ENDPOINT_SILENT);
    send_request(alice, "MESSAGE", datagrams->contact, .body = body);
    respond(datagrams, expect_request(datagrams, "MESSAGE"), 200);
    assert_int_equal(arrival_time(alice, expect_response(alice, 200)), 2000);

    td_endpoint_set_mode(stream->endpoint, TD_ENDPOINT_LISTENING);
    send_request(alice, "INVITE", datagrams->contact, .body = body);
    request = expect_request(stream, "INVITE");
    assert_slice_equal(request->via.transport, "TCP");
    assert_header(request, "Left-By", "tcp");
    respond(stream, request, 503);
    expect_request(stream, "ACK");
    expect_response(alice, 503);
    expect_silence(datagrams, SECONDS(40));
    assert_int_equal(relay->acks_sent, 1);
    relay_finish(relay);
}

TEST(sips_leaves_by_tls_to_a_server_that_proves_the_domain_and_by_nothing_else)
{
    CALLER();
    struct phone *plain = add_server(stage, "plain", 1);
    struct phone *impostor = phone_create(stage, "impostor", .transport = TD_TLS, .server_name = "impostor.far.test");
    struct phone *secure = phone_create(stage, "secure", .transport = TD_TLS, .server_name = "far.test");
    td_sim_add_service(stage->sim, "_sips._tcp.far.test", 1, "impostor.far.test", 5061);
    td_sim_add_service(stage->sim, "_sips._tcp.far.test", 2, "secure.far.test", 5061);
    td_sim_add_host(stage->sim, "impostor.far.test", impostor->options.ip);
    td_sim_add_host(stage->sim, "secure.far.test", secure->options.ip);
    use_flow_of(relay, plain, TD_FLOW_PREFERRED);
    send_request(alice, "MESSAGE", "sips:bob@far.test");
    respond(secure, expect_request(secure, "MESSAGE"), 200);
    expect_response(alice, 200);
    send_request(alice, "MESSAGE", "sips:bob@far.test", .lines = "Route: <sip:198.51.100.2;transport=udp;lr>");
    expect_response(alice, 503);
    relay->options.flow_use = TD_FLOW_REQUIRED;
    send_request(alice, "MESSAGE", "sips:bob@far.test");
    expect_response(alice, 503);
    expect_silence(plain, 0);
    expect_silence(impostor, 0);
    relay_finish(relay);
}

TEST(a_strict_router_gets_its_own_uri_and_the_target_as_the_last_route)
{
    CALLER();
    struct phone *router = phone_create(stage, "router");
    send_request(alice, "INVITE", SERVICE, .lines = "Route: <sip:198.51.100.2>, <sip:next.test;lr>");
    const struct td_packet *invite = expect_request(router, "INVITE");
    assert_slice_equal(invite->uri.text, "sip:198.51.100.2");
    assert_header(invite, "Route", "<sip:next.test;lr>");
    assert_slice_contains(invite->text, "\r\nRoute: <" SERVICE ">\r\n");
    respond(router, invite, 404);
    assert_slice_equal(expect_request(router, "ACK")->uri.text, "sip:198.51.100.2");
    relay_finish(relay);
}

TEST(a_request_that_comes_back_shows_its_loop_mark)
{
    CALLER();
    relay->options.loop_mark = 0xbeef;
    send_request(alice, "OPTIONS", "sip:192.0.2.1");
    expect_response(alice, 482);
    assert_int_equal(relay->requests, 2);
    assert_false(td_client_has_looped(relay->workers[0].transactions, relay->request, 0xbeee));
    relay_finish(relay);
}

TEST(a_required_flow_reaches_a_browser_without_dns_and_gives_430_when_it_is_gone)
{
    CALLER();
    struct phone *browser = phone_create(stage, "browser", .transport = TD_WSS);
    use_flow_of(relay, browser, TD_FLOW_REQUIRED);
    send_request(alice, "INVITE", browser->contact);
    respond(browser, expect_request(browser, "INVITE"), 180);
    expect_response(alice, 180);
    td_endpoint_disconnect(browser->endpoint);
    expect_response(alice, 430);
    assert_int_equal(relay->closed_flows, 3);
    send_request(alice, "MESSAGE", browser->contact);
    expect_response(alice, 430);
    relay->options.flow.listener = 200;
    send_request(alice, "MESSAGE", browser->contact);
    expect_response(alice, 430);
    assert_int_equal(td_sim_count_queries(stage->sim) + stage_now(stage), 0);
    relay_finish(relay);
}

TEST(a_half_open_flow_gives_way_to_its_successor_after_2_s)
{
    CALLER();
    struct phone *trunk = phone_create(stage, "trunk", .transport = TD_TCP);
    struct phone *neighbour =
        phone_create(stage, "neighbour", .transport = TD_TCP, .ip = trunk->options.ip, .port = 5070);
    use_flow_of(relay, trunk, TD_FLOW_PREFERRED);
    struct td_client_options old = relay->options;
    td_endpoint_abandon(trunk->endpoint);
    use_flow_of(relay, trunk, TD_FLOW_PREFERRED);
    use_flow_of(relay, neighbour, TD_FLOW_PREFERRED);
    relay->options = old;
    const struct td_packet *sent = send_request(alice, "INVITE", "sip:a@x.invalid");
    const struct td_packet *invite = expect_request(trunk, "INVITE");
    assert_int_equal(arrival_time(trunk, invite), 2000);
    respond(trunk, invite, 100);
    send_cancel(alice, sent);
    respond(trunk, expect_request(trunk, "CANCEL"), 200);
    respond(trunk, invite, 487);
    expect_request(trunk, "ACK");
    expect_response_to(alice, "INVITE", 487);
    expect_silence(neighbour, 0);
    relay_finish(relay);
}

TEST(a_preferred_flow_that_closes_is_replaced_by_resolving_with_the_same_branch)
{
    CALLER();
    struct phone *trunk = phone_create(stage, "trunk", .transport = TD_TCP, .sees_repeats = true);
    use_flow_of(relay, trunk, TD_FLOW_PREFERRED);
    send_request(alice, "BYE", trunk->contact);
    const struct td_packet *first = expect_request(trunk, "BYE");
    td_endpoint_disconnect(trunk->endpoint);
    const struct td_packet *second = expect_request(trunk, "BYE");
    assert_true(td_slice_equal(first->via.branch, second->via.branch));
    respond(trunk, second, 200);
    expect_response(alice, 200);
    send_request(alice, "ACK", trunk->contact);
    expect_request(trunk, "ACK");
    assert_int_equal(stage_now(stage), 0);
    relay_finish(relay);
}

TEST(a_slow_peer_on_a_preferred_flow_is_waited_for_when_there_is_no_other_way)
{
    CALLER();
    struct phone *browser = phone_create(stage, "browser", .transport = TD_WS);
    use_flow_of(relay, browser, TD_FLOW_PREFERRED);
    send_request(alice, "BYE", browser->contact);
    const struct td_packet *bye = expect_request(browser, "BYE");
    expect_silence(alice, SECONDS(20));
    respond(browser, bye, 200);
    expect_response(alice, 200);
    relay_finish(relay);
}

TEST(a_closed_connection_fails_only_the_requests_that_have_had_no_response)
{
    CALLER();
    struct phone *bob = phone_create(stage, "bob", .transport = TD_TCP);
    send_request(alice, "INVITE", bob->contact);
    const struct td_packet *invite = expect_request(bob, "INVITE");
    respond(bob, invite, 100);
    send_request(alice, "MESSAGE", bob->contact);
    td_endpoint_disconnect(bob->endpoint);
    assert_int_equal(arrival_time(alice, expect_response_to(alice, "MESSAGE", 503)), 0);
    respond(bob, invite, 200);
    expect_response(alice, 200);
    relay_finish(relay);
}

/* Returns a digest of all that was on the wire. */
static uint64_t run_lossy_calls(uint64_t seed)
{
    enum { CALL_COUNT = 30 };
    struct relay *relay = relay_create(.workers = 3, .seed = seed);
    struct stage *stage = relay->stage;
    struct robot *alice = robot_create(phone_create(stage, "alice"), .lines = NULL);
    struct robot *bob = robot_create(phone_create(stage, "bob"), .answer_after = 700);
    td_sim_set_conditions(stage->sim, &(struct td_sim_conditions){10, 10, 10, .delay = 20});
    for (unsigned i = 0; i < CALL_COUNT; i++) {
        robot_call(alice, bob->phone->contact, .cancel_after = i % 2 ? 50 * i : 0, .hang_up_after = 1000);
        stage_advance(stage, 100);
    }
    stage_advance(stage, SECONDS(100));
    assert_int_equal(alice->counts.answered + alice->counts.failed, CALL_COUNT);
    assert_int_equal(bob->counts.begun, CALL_COUNT);
    assert_int_equal(bob->counts.answered, alice->counts.answered);
    assert_int_equal(alice->counts.live + bob->counts.live, 0);
    assert_int_equal(relay->requests, CALL_COUNT);
    struct td_key digest = {0};
    for (size_t i = 0; i < td_sim_count_messages(stage->sim); i++) {
        const struct td_sim_message *message = td_sim_message(stage->sim, i);
        digest = (struct td_key){{td_hash(&digest, message->bytes), message->time}};
    }
    relay_finish(relay);
    return digest.words[0];
}

TEST(on_a_bad_network_each_invite_comes_up_once_and_a_seed_replays_exactly)
{
    uint64_t previous = run_lossy_calls(0);
    assert_int_equal(run_lossy_calls(0), previous);
    for (uint64_t seed = 1; seed < 10; seed++)
        assert_int_not_equal(run_lossy_calls(seed), previous);
}

TEST(the_ladder_shows_one_call_with_its_lost_messages)
{
    CALLER();
    struct phone *bob = phone_create(stage, "bob", .transport = TD_TCP);
    send_request(alice, "MESSAGE", bob->contact, .call_id = "shown");
    send_request(alice, "OPTIONS", "sip:x.invalid");
    stage_advance(stage, 1250);
    td_endpoint_set_mode(alice->endpoint, TD_ENDPOINT_SILENT);
    respond(bob, expect_request(bob, "MESSAGE"), 200);
    struct td_buffer ladder = {0};
    td_sim_print_ladder(stage->sim, TD_S("shown"), &ladder);
    assert_string_equal(td_buffer_text(&ladder),
                        "          alice                       server                      bob\n"
                        "    0.000 |-- MESSAGE --------------->|                           |\n"
                        "    0.000 |                           |-- MESSAGE (tcp) --------->|\n"
                        "    1.250 |                           |<- 200 MESSAGE (tcp) ------|\n"
                        "    1.250 |x- 200 MESSAGE ------------|                           |\n");
    td_buffer_free(&ladder);
    relay_finish(relay);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_next_server_is_tried_after_silence_an_error_and_a_503_each_with_its_own_branch),
        cmocka_unit_test(the_last_servers_503_and_any_other_failure_are_final),
        cmocka_unit_test(cancel_goes_to_the_server_where_the_invite_went_and_no_other_is_tried),
        cmocka_unit_test(a_slow_server_that_has_lost_is_cancelled_when_it_rings_and_its_2xx_is_not_lost),
        cmocka_unit_test(a_slow_server_still_wins_if_it_is_the_first_to_respond),
        cmocka_unit_test(a_request_that_cannot_leave_gets_a_local_503_at_once),
        cmocka_unit_test(a_request_that_is_cancelled_while_dns_is_slow_gets_487_and_never_leaves),
        cmocka_unit_test(a_large_request_goes_by_tcp_and_by_udp_if_that_is_refused_or_silent),
        cmocka_unit_test(sips_leaves_by_tls_to_a_server_that_proves_the_domain_and_by_nothing_else),
        cmocka_unit_test(a_strict_router_gets_its_own_uri_and_the_target_as_the_last_route),
        cmocka_unit_test(a_request_that_comes_back_shows_its_loop_mark),
        cmocka_unit_test(a_required_flow_reaches_a_browser_without_dns_and_gives_430_when_it_is_gone),
        cmocka_unit_test(a_half_open_flow_gives_way_to_its_successor_after_2_s),
        cmocka_unit_test(a_preferred_flow_that_closes_is_replaced_by_resolving_with_the_same_branch),
        cmocka_unit_test(a_slow_peer_on_a_preferred_flow_is_waited_for_when_there_is_no_other_way),
        cmocka_unit_test(a_closed_connection_fails_only_the_requests_that_have_had_no_response),
        cmocka_unit_test(on_a_bad_network_each_invite_comes_up_once_and_a_seed_replays_exactly),
        cmocka_unit_test(the_ladder_shows_one_call_with_its_lost_messages),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
