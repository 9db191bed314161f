/* TCP on real sockets. */
#include "exec/worker.h"
#include "support/remote.h"

#include <sys/socket.h>

static struct loopback *start(struct td_connection_limits limits)
{
    return loopback_start((struct td_sockets_options){
        .listen = LIST("tcp:127.0.0.1:0", "tcp:[::1]:0", "tcp:127.0.0.2:0"), .limits = limits});
}

static struct loopback *start_usual(void)
{
    return start((struct td_connection_limits){0});
}

static struct remote *dial(struct loopback *loopback)
{
    return remote_connect(TD_TCP, loopback_address(loopback, 0));
}

static td_slice request(const char *method, unsigned call)
{
    return loopback_request(method, "TCP 127.0.0.1:5070", call, 1, TD_S(""));
}

/* Sends a request that is answered, and returns the flow that it came on. */
static struct td_flow greet(struct loopback *loopback, struct remote *remote, const char *via)
{
    remote_write(remote, loopback_request("OPTIONS", via, 1, 1, TD_S("")));
    assert_slice_contains(remote_read_head(remote), "SIP/2.0 200 ");
    return loopback_next(loopback, HEARD_PACKET)->flow;
}

static bool is_open(struct loopback *loopback, const struct td_flow *flow)
{
    return loopback_network(loopback)->operations->is_open(loopback_network(loopback), flow);
}

static void expect_closed_everywhere(struct loopback *loopback, const struct td_flow *flow)
{
    unsigned workers = 0;
    for (unsigned i = 0; i < LOOPBACK_WORKERS; i++) {
        const struct heard *closed = loopback_next(loopback, HEARD_CLOSE);
        assert_int_equal(closed->flow.connection, flow->connection);
        workers |= 1U << closed->worker;
    }
    assert_int_equal(workers, (1U << LOOPBACK_WORKERS) - 1);
    assert_false(is_open(loopback, flow));
}

TEST(connections_spread_over_the_workers_and_any_worker_sends_on_them_in_order)
{
    struct loopback *loopback = start_usual();
    struct remote *phones[LOOPBACK_WORKERS];
    unsigned readers = 0;
    for (unsigned i = 0; i < LOOPBACK_WORKERS; i++) {
        phones[i] = remote_connect(TD_TCP, loopback_address(loopback, 1));
        struct td_flow flow = greet(loopback, phones[i], "TCP [::1]");
        assert_int_equal(flow.listener, 1);
        assert_true(td_address_equal(&flow.remote, &phones[i]->address));
        for (const char *letter = "in order"; *letter; letter++)
            loopback_send(loopback, 1, (struct td_send){.flow = &flow, .bytes = {letter, 1}});
        remote_expect(phones[i], TD_S("in order"));
        /* A faulty message stays with the worker that read it. */
        remote_write(phones[i], TD_S("ACK sip:a@example.test SIP/2.0\r\nContent-Length: 0\r\n\r\n"));
        readers |= 1U << loopback_next(loopback, HEARD_PACKET)->worker;
    }
    assert_int_equal(readers, (1U << LOOPBACK_WORKERS) - 1);
    assert_int_equal(td_sockets_connections(loopback->sockets, TD_TCP), LOOPBACK_WORKERS);
    loopback_free(loopback);
    for (unsigned i = 0; i < LOOPBACK_WORKERS; i++)
        remote_close(phones[i]);
}

TEST(a_connection_from_before_a_restart_is_never_mistaken_for_a_new_one)
{
    struct td_flow before = {0};
    for (unsigned run = 0; run < 2; run++) {
        struct loopback *loopback = start_usual();
        struct remote *phone = dial(loopback);
        struct td_flow flow = greet(loopback, phone, "TCP host");
        assert_true(flow.connection > before.connection);
        if (run) {
            assert_false(is_open(loopback, &before));
            loopback_send(loopback, 2, (struct td_send){.flow = &before, .bytes = TD_S("stale"), .ticket = 7});
            assert_int_equal(loopback_next(loopback, HEARD_FAILURE)->ticket, 7);
        }
        before = flow;
        remote_close(phone);
        loopback_free(loopback);
    }
}

TEST(keep_alives_are_answered_and_ours_are_not_mistaken_for_theirs)
{
    struct loopback *loopback = start_usual();
    struct remote *phone = dial(loopback);
    struct td_flow flow = greet(loopback, phone, "TCP host");
    remote_write(phone, TD_S("\r\n\r\n"));
    remote_expect(phone, TD_S("\r\n"));
    for (unsigned i = 0; i < 2; i++) {
        loopback_keep_alive(loopback, &flow);
        remote_expect(phone, TD_S("\r\n\r\n"));
        remote_write(phone, TD_S("\r\n"));
    }
    remote_write(phone, request("OPTIONS", 2));
    remote_expect(phone, TD_S("SIP/2.0 200"));
    remote_close(phone);
    loopback_free(loopback);
}

TEST(a_stream_that_cannot_be_framed_is_answered_and_then_closed)
{
    static char filler[TD_PACKET_SIZE_LIMIT];
    const char *const cases[][2] = {{"\r\n", "SIP/2.0 400 "}, {"Content-Length: 70000\r\n\r\n", "SIP/2.0 513 "}};
    struct loopback *loopback = start_usual();
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct remote *phone = dial(loopback);
        td_slice whole = request("OPTIONS", 1);
        remote_write(phone, td_slice_between(whole.data, strstr(whole.data, "Content-Length")));
        remote_write(phone, td_slice_of(cases[i][0]));
        remote_write(phone, (td_slice){filler, sizeof filler});
        assert_slice_contains(remote_read_head(phone), cases[i][1]);
        assert_int_equal(remote_read_to_end(phone), 0);
        expect_closed_everywhere(loopback, &loopback_next(loopback, HEARD_PACKET)->flow);
        remote_close(phone);
    }
    loopback_free(loopback);
}

TEST(a_peer_that_has_finished_sending_still_gets_its_replies)
{
    enum { CALLS = 12 };
    struct loopback *loopback = start_usual();
    struct remote *phone = dial(loopback);
    for (unsigned call = 0; call < CALLS; call++)
        remote_write(phone, request("OPTIONS", call));
    shutdown(phone->descriptor, SHUT_WR);
    for (unsigned call = 0; call < CALLS; call++)
        assert_slice_contains(remote_read_head(phone), "SIP/2.0 200 ");
    assert_int_equal(remote_read_to_end(phone), 0);
    remote_close(phone);

    struct remote *unanswered = dial(loopback);
    remote_write(unanswered, request("INFO", 1));
    shutdown(unanswered->descriptor, SHUT_WR);
    assert_int_equal(remote_read_to_end(unanswered), 0);
    remote_close(unanswered);
    loopback_free(loopback);
}

TEST(a_close_fails_recent_tickets_and_is_told_to_every_worker)
{
    struct loopback *loopback = start_usual();
    struct remote *phone = dial(loopback);
    struct td_flow flow = greet(loopback, phone, "TCP host");
    assert_true(is_open(loopback, &flow));
    for (uint64_t ticket = 1; ticket <= 9; ticket++) {
        loopback_send(loopback, 2, (struct td_send){.flow = &flow, .bytes = TD_S("?"), .ticket = ticket});
        remote_expect(phone, TD_S("?"));
    }
    assert_int_equal(loopback_pending(loopback, HEARD_FAILURE), 0);
    remote_close(phone);
    for (uint64_t ticket = 1; ticket <= 9; ticket++) {
        const struct heard *failure = loopback_next(loopback, HEARD_FAILURE);
        assert_int_equal(failure->ticket, ticket);
        assert_int_equal(failure->worker, 2);
    }
    expect_closed_everywhere(loopback, &flow);
    loopback_free(loopback);
}

TEST(closing_a_flow_first_writes_what_was_sent_on_it)
{
    struct loopback *loopback = start_usual();
    struct remote *phone = dial(loopback);
    struct td_flow flow = greet(loopback, phone, "TCP host");
    loopback_send(loopback, 0, (struct td_send){.flow = &flow, .bytes = TD_S("farewell")});
    loopback_close(loopback, &flow);
    assert_int_equal(remote_read_to_end(phone), strlen("farewell"));
    expect_closed_everywhere(loopback, &flow);
    remote_close(phone);
    loopback_free(loopback);
}

TEST(all_workers_share_one_outgoing_connection_which_leaves_from_the_listener)
{
    struct loopback *loopback = start_usual();
    struct remote *listener = remote_listen("127.0.0.1");
    struct td_flow flow = {.transport = TD_TCP, .remote = listener->address, .listener = 2};
    for (unsigned worker = 0; worker < LOOPBACK_WORKERS; worker++)
        loopback_send(loopback, worker, (struct td_send){.flow = &flow, .bytes = TD_S("a")});
    struct remote *trunk = remote_accept(listener);
    remote_expect(trunk, TD_S("aaa"));
    struct td_address source = loopback_address(loopback, 2);
    assert_true(td_address_same_host(&trunk->sender, &source));

    struct td_flow shown = greet(loopback, trunk, "TCP host");
    assert_int_not_equal(shown.connection, 0);
    assert_int_equal(shown.listener, 2);
    remote_close(trunk);
    expect_closed_everywhere(loopback, &shown);

    loopback_send(loopback, 0, (struct td_send){.flow = &flow, .bytes = TD_S("again")});
    trunk = remote_accept(listener);
    remote_expect(trunk, TD_S("again"));
    remote_close(trunk);
    remote_close(listener);
    loopback_free(loopback);
}

TEST(a_refused_connection_fails_its_ticket)
{
    struct loopback *loopback = start_usual();
    struct remote *deaf = remote_bind(TD_TCP, "127.0.0.1");
    struct td_flow flow = {.transport = TD_TCP, .remote = deaf->address};
    loopback_send(loopback, 1, (struct td_send){.flow = &flow, .bytes = TD_S("hello"), .ticket = 5});
    assert_int_equal(loopback_next(loopback, HEARD_FAILURE)->ticket, 5);
    loopback_expect_log(loopback, "Connection refused");
    assert_int_equal(loopback_pending(loopback, HEARD_CLOSE), 0);
    remote_close(deaf);
    loopback_free(loopback);
}

TEST(a_successor_is_a_newer_connection_from_the_same_address_and_listening_port)
{
    struct loopback *loopback = start_usual();
    struct remote *old = dial(loopback);
    struct td_flow flow = greet(loopback, old, "TCP 127.0.0.1:5070");
    struct remote *neighbour = dial(loopback);
    greet(loopback, neighbour, "TCP 127.0.0.1:5080");
    struct td_send send = {.flow = &flow, .bytes = TD_S("found"), .mode = TD_SEND_ON_SUCCESSOR, .ticket = 1};
    loopback_send(loopback, 0, send);
    assert_int_equal(loopback_next(loopback, HEARD_FAILURE)->ticket, 1);

    struct remote *fresh = dial(loopback);
    struct td_flow newest = greet(loopback, fresh, "TCP 127.0.0.1:5070");
    loopback_pending(loopback, HEARD_FAILURE);
    loopback_send(loopback, 0, send);
    remote_expect(fresh, TD_S("found"));

    send.flow = &newest;
    send.ticket = 2;
    loopback_send(loopback, 0, send);
    assert_int_equal(loopback_next(loopback, HEARD_FAILURE)->ticket, 2);
    loopback_free(loopback);
    remote_close(old);
    remote_close(neighbour);
    remote_close(fresh);
}

TEST(a_connection_past_the_limit_is_closed_and_the_others_go_on)
{
    struct loopback *loopback = start((struct td_connection_limits){.connections = 1});
    struct remote *first = dial(loopback);
    struct td_flow flow = greet(loopback, first, "TCP host");
    struct remote *second = dial(loopback);
    assert_int_equal(remote_read_to_end(second), 0);
    loopback_expect_log(loopback, "limit on connections");
    greet(loopback, first, "TCP host");

    remote_close(second);
    remote_close(first);
    expect_closed_everywhere(loopback, &flow);
    while (td_sockets_connections(loopback->sockets, TD_TCP))
        loopback_pending(loopback, HEARD_CLOSE);
    struct remote *third = dial(loopback);
    greet(loopback, third, "TCP host");
    remote_close(third);
    loopback_free(loopback);
}

TEST(a_half_sent_message_and_an_idle_connection_are_closed)
{
    struct loopback *loopback = start((struct td_connection_limits){.message_time = 30});
    struct remote *slow = dial(loopback);
    struct remote *whole = dial(loopback);
    greet(loopback, whole, "TCP host");
    remote_write(slow, TD_S("OPTIONS sip:"));
    assert_int_equal(remote_read_to_end(slow), 0);
    loopback_expect_log(loopback, "not finished in time");
    greet(loopback, whole, "TCP host");
    remote_close(slow);
    remote_close(whole);
    loopback_free(loopback);

    loopback = start((struct td_connection_limits){.idle_time = 30});
    struct remote *idle = dial(loopback);
    assert_int_equal(remote_read_to_end(idle), 0);
    remote_close(idle);
    loopback_free(loopback);
}

TEST(a_slow_reader_gets_every_byte_and_one_that_never_reads_is_closed)
{
    enum { BLOCKS = 200 }; /* more than the kernel holds */
    static char block[50000];
    struct loopback *loopback = start((struct td_connection_limits){.unsent_bytes = BLOCKS * sizeof block});
    struct remote *phone = dial(loopback);
    struct td_flow flow = greet(loopback, phone, "TCP host");
    struct td_send send = {.flow = &flow, .bytes = {block, sizeof block}};
    for (int i = 0; i < BLOCKS; i++) {
        memset(block, i, sizeof block);
        loopback_send(loopback, 0, send);
    }
    for (int i = 0; i < BLOCKS; i++) {
        memset(block, i, sizeof block);
        remote_expect(phone, send.bytes);
    }
    for (int i = 0; i < 10 * BLOCKS && is_open(loopback, &flow); i++)
        loopback_send(loopback, 0, send);
    loopback_expect_log(loopback, "does not read");
    expect_closed_everywhere(loopback, &flow);
    remote_close(phone);
    loopback_free(loopback);
}

TEST(the_stop_closes_connections_and_fails_later_sends)
{
    struct loopback *loopback = start_usual();
    struct remote *phone = dial(loopback);
    struct td_flow flow = greet(loopback, phone, "TCP host");
    loopback_send(loopback, 2, (struct td_send){.flow = &flow, .bytes = TD_S("last")});
    td_sockets_stop(loopback->sockets);
    assert_int_equal(remote_read_to_end(phone), strlen("last"));
    expect_closed_everywhere(loopback, &flow);
    loopback_send(loopback, 1, (struct td_send){.flow = &flow, .bytes = TD_S("late"), .ticket = 3});
    assert_int_equal(loopback_next(loopback, HEARD_FAILURE)->ticket, 3);
    remote_close(phone);
    loopback_free(loopback);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(connections_spread_over_the_workers_and_any_worker_sends_on_them_in_order),
        cmocka_unit_test(a_connection_from_before_a_restart_is_never_mistaken_for_a_new_one),
        cmocka_unit_test(keep_alives_are_answered_and_ours_are_not_mistaken_for_theirs),
        cmocka_unit_test(a_stream_that_cannot_be_framed_is_answered_and_then_closed),
        cmocka_unit_test(a_peer_that_has_finished_sending_still_gets_its_replies),
        cmocka_unit_test(a_close_fails_recent_tickets_and_is_told_to_every_worker),
        cmocka_unit_test(closing_a_flow_first_writes_what_was_sent_on_it),
        cmocka_unit_test(all_workers_share_one_outgoing_connection_which_leaves_from_the_listener),
        cmocka_unit_test(a_refused_connection_fails_its_ticket),
        cmocka_unit_test(a_successor_is_a_newer_connection_from_the_same_address_and_listening_port),
        cmocka_unit_test(a_connection_past_the_limit_is_closed_and_the_others_go_on),
        cmocka_unit_test(a_half_sent_message_and_an_idle_connection_are_closed),
        cmocka_unit_test(a_slow_reader_gets_every_byte_and_one_that_never_reads_is_closed),
        cmocka_unit_test(the_stop_closes_connections_and_fails_later_sends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
