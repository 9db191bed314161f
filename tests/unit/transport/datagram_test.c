/* UDP and DNS on real sockets. */
#include "exec/worker.h"
#include "support/remote.h"
#include "transport/dns.h"

#include <stdio.h>
#include <stdlib.h>

static struct loopback *start(const char *listen)
{
    return loopback_start((struct td_sockets_options){.listen = LIST(listen)});
}

static td_slice options(unsigned call, unsigned cseq)
{
    return loopback_request("OPTIONS", "UDP 127.0.0.1:5070", call, cseq, TD_S(""));
}

static unsigned number_after(const char *text, const char *label)
{
    const char *place = strstr(text, label);
    assert_non_null(place);
    return (unsigned)strtoul(place + strlen(label), NULL, 10);
}

TEST(one_trunk_spreads_over_all_workers_and_each_call_stays_in_order)
{
    enum { CALLS = 60, ROUNDS = 3 };
    struct loopback *loopback = start("udp:127.0.0.1:0");
    struct remote *trunk = remote_connect(TD_UDP, loopback_address(loopback, 0));
    for (unsigned i = 0; i < CALLS * ROUNDS; i++)
        remote_write(trunk, options(i / ROUNDS, 1 + i % ROUNDS));

    unsigned workers = 0;
    unsigned heard_up_to[CALLS] = {0};
    unsigned answered_up_to[CALLS] = {0};
    for (unsigned i = 0; i < CALLS * ROUNDS; i++) {
        const struct heard *packet = loopback_next(loopback, HEARD_PACKET);
        workers |= 1U << packet->worker;
        assert_true(td_address_equal(&packet->flow.remote, &trunk->address));
        assert_int_equal(number_after(packet->text, "CSeq: "), ++heard_up_to[number_after(packet->text, "call-")]);
        trunk->input[remote_datagram(trunk).length] = '\0';
        assert_int_equal(number_after(trunk->input, "CSeq: "), ++answered_up_to[number_after(trunk->input, "call-")]);
    }
    assert_int_equal(workers, (1U << LOOPBACK_WORKERS) - 1);
    remote_close(trunk);
    loopback_free(loopback);
}

enum { BURST_CALLS = 30, BURST_ROUNDS = 3 };

struct burst {
    struct loopback *loopback;
    struct td_flow flow;
};

/* Each round has its own length. */
static td_slice burst_message(unsigned call, unsigned round)
{
    static _Thread_local char text[32];
    return (td_slice){text, (size_t)snprintf(text, sizeof text, "%02u %0*u", call, (int)(1 + round % 2), round)};
}

static void send_burst(struct td_loop *loop, void *context)
{
    const struct burst *burst = context;
    struct td_network *network = td_sockets_networks(burst->loopback->sockets)[loop->index];
    for (unsigned i = 0; i < BURST_CALLS * BURST_ROUNDS; i++)
        network->operations->send(network, &(struct td_send){.flow = &burst->flow,
                                                             .bytes = burst_message(i / BURST_ROUNDS, i % BURST_ROUNDS),
                                                             .call = (1 + i / BURST_ROUNDS) << 24,
                                                             .ticket = 1 + i});
}

TEST(a_burst_arrives_as_single_datagrams_in_each_calls_order_or_fails_every_ticket)
{
    const char *const listens[] = {"udp:127.0.0.1:0", "udp:[::1]:0"};
    for (size_t i = 0; i < TD_COUNT(listens); i++) {
        struct loopback *loopback = start(listens[i]);
        struct remote *trunk = remote_connect(TD_UDP, loopback_address(loopback, 0));
        struct burst burst = {loopback, {.transport = TD_UDP, .remote = trunk->address}};
        td_workers_run_on(loopback->workers, 0, send_burst, &burst);
        unsigned rounds[BURST_CALLS] = {0};
        for (unsigned j = 0; j < BURST_CALLS * BURST_ROUNDS; j++) {
            td_slice datagram = remote_datagram(trunk);
            unsigned call = (unsigned)strtoul(datagram.data, NULL, 10);
            assert_in_range(call, 0, BURST_CALLS - 1);
            assert_true(td_slice_equal(datagram, burst_message(call, rounds[call]++)));
        }

        burst.flow.remote.port = 0; /* which the kernel refuses, as a train and singly */
        td_workers_run_on(loopback->workers, 0, send_burst, &burst);
        bool has_failed[1 + BURST_CALLS * BURST_ROUNDS] = {false};
        for (unsigned j = 0; j < BURST_CALLS * BURST_ROUNDS; j++)
            has_failed[loopback_next(loopback, HEARD_FAILURE)->ticket] = true;
        assert_null(memchr(has_failed + 1, false, sizeof has_failed - 1));
        remote_close(trunk);
        loopback_free(loopback);
    }
}

TEST(the_largest_datagram_passes_both_ways_and_a_larger_one_fails_its_ticket)
{
    static char body[TD_PACKET_SIZE_LIMIT];
    memset(body, 'x', sizeof body);
    const struct {
        const char *listen;
        size_t largest;
    } versions[] = {{"udp:127.0.0.1:0", 65507}, {"udp:[::1]:0", 65527}};
    for (size_t i = 0; i < TD_COUNT(versions); i++) {
        struct loopback *loopback = start(versions[i].listen);
        struct remote *phone = remote_connect(TD_UDP, loopback_address(loopback, 0));
        size_t head = loopback_request("INFO", "UDP host", 1, 1, (td_slice){body, 60000}).length - 60000;
        td_slice request = loopback_request("INFO", "UDP host", 1, 1, (td_slice){body, versions[i].largest - head});
        remote_write(phone, request);
        const struct heard *packet = loopback_next(loopback, HEARD_PACKET);
        assert_int_equal(strlen(packet->text), versions[i].largest);

        loopback_send(loopback, 1, (struct td_send){.flow = &packet->flow, .bytes = request, .ticket = 1});
        assert_true(td_slice_equal(remote_datagram(phone), request));
        request.length++;
        loopback_send(loopback, 1, (struct td_send){.flow = &packet->flow, .bytes = request, .ticket = 2});
        assert_int_equal(loopback_next(loopback, HEARD_FAILURE)->ticket, 2);
        remote_close(phone);
        loopback_free(loopback);
    }
}

TEST(a_second_server_on_the_same_port_is_refused)
{
    const char *const transports[] = {"udp", "tcp"};
    for (size_t i = 0; i < TD_COUNT(transports); i++) {
        char spec[64];
        (void)snprintf(spec, sizeof spec, "%s:127.0.0.1:0", transports[i]);
        struct loopback *first = start(spec);
        (void)snprintf(spec, sizeof spec, "%s:127.0.0.1:%u", transports[i], loopback_address(first, 0).port);
        struct td_error error;
        struct td_workers *workers = td_workers_create(2, NULL, NULL);
        assert_null(td_sockets_create(workers, &(struct td_sockets_options){.listen = LIST(spec)}, &error));
        assert_slice_contains(td_slice_of(error.message), spec);
        assert_slice_contains(td_slice_of(error.message), "already in use");
        td_workers_free(workers);
        loopback_free(first);
    }
}

TEST(a_closed_port_fails_the_tickets_of_every_worker_and_no_other_send)
{
    const char *const places[][2] = {{"udp:127.0.0.1:0", "127.0.0.1"}, {"udp:[::1]:0", "::1"}};
    for (size_t i = 0; i < TD_COUNT(places); i++) {
        struct loopback *loopback = start(places[i][0]);
        struct remote *alive = remote_bind(TD_UDP, places[i][1]);
        /* It keeps its port, and takes datagrams from nobody but `alive`. */
        struct remote *gone = remote_connect(TD_UDP, alive->address);
        struct td_flow to_gone = {.transport = TD_UDP, .remote = gone->address};
        struct td_flow to_alive = {.transport = TD_UDP, .remote = alive->address};
        for (unsigned worker = 0; worker < LOOPBACK_WORKERS; worker++) {
            loopback_send(loopback, worker,
                          (struct td_send){.flow = &to_gone, .bytes = TD_S("lost"), .ticket = 10 + worker});
            loopback_send(loopback, worker, (struct td_send){.flow = &to_alive, .bytes = TD_S("found"), .ticket = 1});
            assert_slice_equal(remote_datagram(alive), "found");
            const struct heard *failure = loopback_next(loopback, HEARD_FAILURE);
            assert_int_equal(failure->ticket, 10 + worker);
            assert_int_equal(failure->worker, worker);
        }
        assert_int_equal(loopback_pending(loopback, HEARD_FAILURE), 0);
        remote_close(gone);
        remote_close(alive);
        loopback_free(loopback);
    }
}

TEST(a_stun_binding_request_is_told_its_address_and_other_noise_is_ignored)
{
    struct loopback *loopback = start("udp:127.0.0.1:0");
    struct remote *phone = remote_connect(TD_UDP, loopback_address(loopback, 0));
    remote_write(phone, TD_S(""));
    remote_write(phone, TD_S("\r\n\r\n"));
    remote_write(phone, TD_S("\x00\x01\x00\x00"));
    remote_write(phone, TD_S("\x00\x01\x00\x04\x21\x12\xa4\x42wrong-length"));
    remote_write(phone, TD_S("\x01\x01\x00\x00\x21\x12\xa4\x42is-an-answer"));
    remote_write(phone, TD_S("\x00\x01\x00\x00\x21\x12\xa4\x42twelve-bytes"));

    char expected[] = "\x01\x01\x00\x0c\x21\x12\xa4\x42twelve-bytes\x00\x20\x00\x08\x00\x01??\x5e\x12\xa4\x43";
    expected[26] = (char)((phone->address.port >> 8) ^ 0x21);
    expected[27] = (char)(phone->address.port ^ 0x12);
    assert_true(td_slice_equal(remote_datagram(phone), (td_slice){expected, sizeof expected - 1}));
    assert_int_equal(loopback_pending(loopback, HEARD_PACKET), 0);

    loopback_keep_alive(loopback, &(struct td_flow){.transport = TD_UDP, .remote = phone->address});
    assert_slice_equal(remote_datagram(phone), "\r\n\r\n");
    remote_close(phone);
    loopback_free(loopback);
}

/* Answers the next query with a response code and `count` records. */
static void answer_query(struct remote *server, char code, char count, td_slice records)
{
    td_slice query = remote_datagram(server);
    struct td_buffer reply = {0};
    td_buffer_add(&reply, (td_slice){query.data, 2});
    td_buffer_add(&reply, (td_slice){(char[]){'\x81', (char)('\x80' | code), 0, 1, 0, count, 0, 0, 0, 0}, 10});
    td_buffer_add(&reply, (td_slice){query.data + 12, strlen(query.data + 12) + 5});
    td_buffer_add(&reply, records);
    remote_send_to(server, server->sender, td_buffer_slice(&reply));
    td_buffer_free(&reply);
}

/* A record for the name of the question. */
#define RECORD(type, ttl, length) "\xc0\x0c\x00" type "\x00\x01\x00\x00\x00" ttl "\x00" length

TEST(dns_records_come_with_their_time_to_live)
{
    enum { NO_SUCH_NAME = 3 };
    const struct {
        enum td_dns_type type;
        char code, count;
        td_slice records;
        const char *expected;
    } cases[] = {
        {TD_DNS_A, 0, 2,
         TD_S(RECORD("\x01", "\x3c", "\x04") "\x7f\0\0\x05" RECORD("\x01", "\x1e", "\x04") "\x7f\0\0\x06"),
         "127.0.0.5 for 30\n127.0.0.6 for 30\n"},
        {TD_DNS_AAAA, 0, 1, TD_S(RECORD("\x1c", "\x05", "\x10") "\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x01"), "::1 for 5\n"},
        {TD_DNS_SRV, 0, 1, TD_S(RECORD("\x21", "\x78", "\x0c") "\0\x0a\0\x14\x13\xc4\x03sip\xc0\x0c"),
         "10 20 5060 sip.example.test for 120\n"},
        {TD_DNS_NAPTR, 0, 1, TD_S(RECORD("\x23", "\x09", "\x11") "\0\x01\0\x02\x01s\x07SIP+D2T\0\xc0\x0c"),
         "1 2 s SIP+D2T  example.test for 9\n"},
        {TD_DNS_SRV, 0, 0, TD_S(""), ""},
        {TD_DNS_A, NO_SUCH_NAME, 0, TD_S(""), ""},
        {TD_DNS_SRV, 0, 1, TD_S(RECORD("\x21", "\x78", "\x40") "cut short"), "failed"},
    };
    struct loopback *loopback = start("udp:127.0.0.1:0");
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        loopback_query(loopback, "Example.Test.", cases[i].type);
        answer_query(loopback->silent_dns, cases[i].code, cases[i].count, cases[i].records);
        assert_string_equal(loopback_next(loopback, HEARD_DNS)->text, cases[i].expected);
    }
    loopback_free(loopback);
}

TEST(a_silent_dns_server_is_passed_over_and_delays_nothing_else)
{
    struct remote *silent = remote_bind(TD_UDP, "127.0.0.1");
    struct remote *second = remote_bind(TD_UDP, "::1");
    struct loopback *loopback = loopback_start((struct td_sockets_options){
        .listen = LIST("udp:127.0.0.1:0"), .dns_servers = LIST(remote_name(silent), remote_name(second))});
    loopback_query(loopback, "example.test", TD_DNS_A);
    assert_slice_contains(remote_datagram(silent), "example");
    loopback_query(loopback, "localhost", TD_DNS_A);
    loopback_query(loopback, "browser.invalid", TD_DNS_A);
    assert_string_equal(loopback_next(loopback, HEARD_DNS)->text, "127.0.0.1 for 3600\n");
    assert_string_equal(loopback_next(loopback, HEARD_DNS)->text, "");

    answer_query(second, 0, 1, TD_S(RECORD("\x01", "\x3c", "\x04") "\x7f\0\0\x05"));
    assert_string_equal(loopback_next(loopback, HEARD_DNS)->text, "127.0.0.5 for 60\n");
    loopback_free(loopback);
    remote_close(silent);
    remote_close(second);
}

TEST(every_dns_query_ends_once_also_past_the_limit_and_at_the_stop)
{
    struct loopback *loopback = start("udp:127.0.0.1:0");
    for (unsigned i = 0; i <= TD_DNS_QUERY_LIMIT; i++)
        loopback_query(loopback, "example.test", TD_DNS_A);
    assert_string_equal(loopback_next(loopback, HEARD_DNS)->text, "failed");
    td_sockets_stop(loopback->sockets);
    assert_int_equal(loopback_pending(loopback, HEARD_DNS), TD_DNS_QUERY_LIMIT);
    loopback_query(loopback, "example.test", TD_DNS_A);
    assert_int_equal(loopback_pending(loopback, HEARD_DNS), TD_DNS_QUERY_LIMIT + 1);
    loopback_free(loopback);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_trunk_spreads_over_all_workers_and_each_call_stays_in_order),
        cmocka_unit_test(a_burst_arrives_as_single_datagrams_in_each_calls_order_or_fails_every_ticket),
        cmocka_unit_test(the_largest_datagram_passes_both_ways_and_a_larger_one_fails_its_ticket),
        cmocka_unit_test(a_second_server_on_the_same_port_is_refused),
        cmocka_unit_test(a_closed_port_fails_the_tickets_of_every_worker_and_no_other_send),
        cmocka_unit_test(a_stun_binding_request_is_told_its_address_and_other_noise_is_ignored),
        cmocka_unit_test(dns_records_come_with_their_time_to_live),
        cmocka_unit_test(a_silent_dns_server_is_passed_over_and_delays_nothing_else),
        cmocka_unit_test(every_dns_query_ends_once_also_past_the_limit_and_at_the_stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
