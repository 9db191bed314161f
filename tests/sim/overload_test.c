/* A worker that has more to do than time, and sources that send too much. Time passes on the simulator's worker when
 * the app logs: each line costs WORK. */
#include "exec/lobby.h"
#include "support/browser.h"
#include "support/calling.h"

enum { WORK = 10, DELAY = 1000, BEARABLE = DELAY / WORK };

#define SLOW_APP                                                                            \
    "local app = require 'tandem' " WITH_MEDIA                                              \
    "app.on('INVITE', function(req) app.log.info('work') req:reply(200, media(6000)) end) " \
    "app.on('MESSAGE', function(req) app.log.info('work') req:reply(200) end) "             \
    "app.on_dialog('BYE', function(req) app.log.info('bye') req:reply(200) end) "           \
    "app.http('GET', '/', function(req) app.log.info('work') return 200, 'done' end)"

static struct rig *timed;
static uint64_t pause_length; /* which begins with the third line */

static uint64_t read_clock(void)
{
    unsigned lines = rig_count_logged(timed, "work\n");
    return td_sim_now(timed->sim) + (uint64_t)WORK * lines + (lines >= 3 ? pause_length : 0);
}

static void configure(struct td_node_options *options)
{
    options->settings.overload_delay = DELAY;
    options->loops->read_clock = read_clock;
}

static struct rig *create_slow_rig(void)
{
    timed = rig_create(.workers = 1, .configure = configure);
    pause_length = 0;
    rig_deploy(timed, "slow", SLOW_APP);
    return timed;
}

static void send_burst(struct phone *phone, unsigned count)
{
    while (count--)
        send_request(phone, "MESSAGE", SERVICE, .hold = true);
}

/* Takes all responses. Each is a 200, or a 503 that says when to try again. */
static unsigned count_refusals(struct phone *phone, unsigned sent)
{
    unsigned refusals = 0;
    while (sent--) {
        const struct td_packet *response = expect_message(phone);
        assert_int_equal(response->status, header_of(response, "Retry-After").length ? 503 : 200);
        refusals += response->status == 503;
    }
    return refusals;
}

static uint64_t counted_refusals(struct rig *rig)
{
    return td_container_lobby(rig->node->containers[0])->refusals;
}

TEST(a_burst_is_served_as_far_as_the_delay_allows_and_the_rest_is_refused)
{
    struct rig *rig = create_slow_rig();
    struct phone *alice = phone_create(rig->stage, "alice");
    send_burst(alice, BEARABLE);
    assert_int_equal(count_refusals(alice, BEARABLE), 0);
    assert_not_logged(rig, "overloaded");
    send_burst(alice, 3 * BEARABLE);
    unsigned refusals = count_refusals(alice, 3 * BEARABLE);
    assert_in_range(3 * BEARABLE - refusals, BEARABLE, BEARABLE + TD_LOBBY_WALK_IN_LIMIT);
    assert_int_equal(counted_refusals(rig), refusals);
    assert_int_equal(rig_count_logged(rig, "worker 0 is overloaded"), 1);
    send_burst(alice, 2);
    assert_int_equal(count_refusals(alice, 2), 0);
    rig_finish(rig);
}

TEST(a_pause_is_no_overload)
{
    struct rig *rig = create_slow_rig();
    struct phone *alice = phone_create(rig->stage, "alice");
    pause_length = SECONDS(20);
    send_burst(alice, 20);
    assert_int_equal(count_refusals(alice, 20), 0);
    rig_finish(rig);
}

TEST(a_bye_and_a_cancel_overtake_new_requests)
{
    struct rig *rig = create_slow_rig();
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    struct phone *crowd = phone_create(rig->stage, "crowd");
    struct dialog *call = dialog_of(alice, call_service(alice));
    send_burst(crowd, 20);
    send_cancel(bob, send_request(bob, "INVITE", SERVICE, .body = OFFER, .hold = true), .hold = true);
    send_in(call, "BYE");
    expect_response(alice, 200);
    expect_response_to(bob, "CANCEL", 200);
    expect_response_to(bob, "INVITE", 487);
    assert_int_equal(count_refusals(crowd, 20), 0);
    assert_int_equal(rig_count_logged(rig, "work\n"), 21);
    unsigned later = 0;
    for (const char *rest = strstr(rig_log(rig).data, "bye\n"); (rest = strstr(rest + 1, "work\n"));)
        later++;
    assert_in_range(later, 20 - TD_LOBBY_WALK_IN_LIMIT, 20);
    rig_finish(rig);
}

/* A listener runs inside the simulator, so these all arrive before the worker's next turn. */
static void send_http_burst(struct phone *phone, const struct td_packet *packet)
{
    (void)packet;
    struct http_call **calls = phone->context;
    for (unsigned i = 0; i < 2 * BEARABLE; i++)
        calls[i] = http_send(timed, "GET", "/slow/");
}

TEST(http_requests_wait_in_the_same_line)
{
    struct rig *rig = create_slow_rig();
    struct phone *trigger = phone_create(rig->stage, "trigger");
    struct http_call *calls[2 * BEARABLE];
    trigger->listen = send_http_burst;
    trigger->context = calls;
    send_request(trigger, "MESSAGE", SERVICE);
    http_expect(calls[BEARABLE - 1], 200);
    http_expect(calls[BEARABLE + TD_LOBBY_WALK_IN_LIMIT], 503);
    assert_non_null(strstr(calls[2 * BEARABLE - 1]->headers, "Retry-After: "));
    rig_finish(rig);
}

TEST(once_overloaded_a_queue_is_kept_short_until_it_has_been_calm_for_the_delay)
{
    struct td_overload overload = td_overload_after(0);
    assert_false(td_overload_refuses(&overload, 2000, 5000));
    assert_true(td_overload_refuses(&overload, 2001, 5000));
    assert_true(td_overload_note_refusal(&overload, 5000));
    assert_false(td_overload_refuses(&overload, 100, 6000));
    assert_true(td_overload_refuses(&overload, 101, 6000));
    assert_false(td_overload_note_refusal(&overload, 6000));
    assert_true(td_overload_refuses(&overload, 101, 7999));
    assert_false(td_overload_refuses(&overload, 2000, 8000));
}

static void ignore_call(struct td_newcomer *newcomer, bool is_admitted)
{
    (void)newcomer, (void)is_admitted;
}

TEST(a_lobby_holds_so_many_requests_and_so_many_bytes)
{
    static struct td_newcomer newcomers[TD_LOBBY_LIMIT];
    struct rig *rig = rig_create(.workers = 1);
    struct td_lobby *lobby = td_container_lobby(rig->node->containers[0]);
    for (size_t size = 1; size <= 1 << 16; size <<= 16) {
        size_t room = size == 1 ? TD_LOBBY_LIMIT : TD_LOBBY_BYTE_LIMIT / size;
        for (size_t i = 0; i < room; i++) {
            assert_int_not_equal(td_lobby_ask(lobby), TD_TURN_AWAY);
            newcomers[i] = (struct td_newcomer){.size = size, .call = ignore_call};
            td_lobby_add(lobby, &newcomers[i]);
        }
        assert_int_equal(td_lobby_ask(lobby), TD_TURN_AWAY);
        rig_advance(rig, 0);
    }
    rig_finish(rig);
}

static void limit_rates(struct td_node_options *options)
{
    options->sip_rate_limit = options->http_rate_limit = 10;
}

TEST(a_source_past_its_rate_is_refused_without_state_while_its_calls_and_other_sources_go_on)
{
    struct rig *rig = rig_create(.configure = limit_rates, .trusted = "203.0.113.0/24");
    rig_deploy(rig, "slow", SLOW_APP);
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    struct phone *trunk = phone_create(rig->stage, "trunk", .ip = "203.0.113.7");
    struct dialog *call = dialog_of(alice, call_service(alice));
    send_burst(alice, 9);
    assert_int_equal(count_refusals(alice, 9), 0);

    size_t transactions = rig_counts(rig).transactions;
    send_request(alice, "INVITE", bob->contact, .body = OFFER, .lines = "Route: <sip:192.0.2.1;lr>");
    assert_header(expect_response(alice, 503), "Retry-After", "1");
    assert_int_equal(rig_counts(rig).transactions, transactions);
    say_bye(call);
    send_burst(bob, 10);
    send_burst(trunk, 50);
    assert_int_equal(count_refusals(bob, 10) + count_refusals(trunk, 50), 0);

    rig_advance(rig, 500);
    send_burst(alice, 8);
    assert_int_equal(count_refusals(alice, 8), 3);
    rig_finish(rig);
}

static unsigned count_served(struct rig *rig, unsigned count, const char *client, const char *headers)
{
    unsigned served = 0;
    while (count--) {
        struct http_call *call = http_send(rig, "GET", "/slow/", .client = client, .headers = headers);
        assert_int_equal(call->status, strstr(call->headers, "Retry-After: 1\n") ? 429 : 200);
        served += call->status == 200;
    }
    return served;
}

TEST(the_http_rate_is_that_of_a_client_behind_a_trusted_proxy_and_of_a_whole_ipv6_network)
{
    struct rig *rig = rig_create(.configure = limit_rates, .trusted = "203.0.113.7/32");
    rig_deploy(rig, "slow", SLOW_APP);
    assert_int_equal(count_served(rig, 11, "198.51.100.1", NULL), 10);
    assert_int_equal(count_served(rig, 1, "198.51.100.1", "X-Forwarded-For: 198.51.100.2"), 0);
    assert_int_equal(count_served(rig, 1, "203.0.113.7", "X-Forwarded-For: 198.51.100.1"), 0);
    assert_int_equal(count_served(rig, 11, "203.0.113.7", "X-Forwarded-For: 198.51.100.2"), 10);
    assert_int_equal(count_served(rig, 30, "203.0.113.7", NULL), 30);
    assert_int_equal(count_served(rig, 6, "2001:db8:0:1::1", NULL), 6);
    assert_int_equal(count_served(rig, 6, "2001:db8:0:1::2", NULL), 4);
    assert_int_equal(count_served(rig, 6, "2001:db8:0:2::1", NULL), 6);
    rig_advance(rig, SECONDS(60));
    assert_int_equal(count_served(rig, 11, "198.51.100.1", NULL), 10);
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_burst_is_served_as_far_as_the_delay_allows_and_the_rest_is_refused),
        cmocka_unit_test(a_pause_is_no_overload),
        cmocka_unit_test(a_bye_and_a_cancel_overtake_new_requests),
        cmocka_unit_test(http_requests_wait_in_the_same_line),
        cmocka_unit_test(once_overloaded_a_queue_is_kept_short_until_it_has_been_calm_for_the_delay),
        cmocka_unit_test(a_lobby_holds_so_many_requests_and_so_many_bytes),
        cmocka_unit_test(a_source_past_its_rate_is_refused_without_state_while_its_calls_and_other_sources_go_on),
        cmocka_unit_test(the_http_rate_is_that_of_a_client_behind_a_trusted_proxy_and_of_a_whole_ipv6_network),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
