/* The DNS cache, RFC 3263 and ENUM; flow tokens; and the hand-over between workers. */
#include "base/loop_driver.h"
#include "support/phone.h"
#include "transport/flow_token.h"
#include "transport/resolver.h"

struct bench {
    struct stage *stage;
    struct td_sim *sim;
    struct td_resolver *resolver;
    uint64_t seed;
    const char *result;
    unsigned answers, failures, records;
};

static struct bench *open_bench(const struct td_listeners *listeners)
{
    struct stage *stage = stage_create(.listeners = listeners);
    struct bench *bench = stage_allocate(stage, sizeof *bench);
    *bench = (struct bench){stage, stage->sim, .resolver = td_resolver_create(td_sim_networks(stage->sim)[0])};
    return bench;
}

static void close_bench(struct bench *bench)
{
    td_resolver_free(bench->resolver);
    stage_free(bench->stage);
}

static const char *await_result(struct bench *bench)
{
    assert_null(bench->result);
    while (!bench->result)
        assert_true(td_sim_step(bench->sim, UINT64_MAX));
    return bench->result;
}

static void on_targets(void *context, const struct td_flow *targets, size_t count)
{
    struct bench *bench = context;
    struct td_buffer text = {0};
    for (size_t i = 0; i < count; i++) {
        td_buffer_printf(&text, "%s%.*s:", i ? " " : "", TD_SLICE_ARGS(td_transport_name(targets[i].transport)));
        td_address_print(&targets[i].remote, &text);
    }
    bench->result = stage_text(bench->stage, "%s", td_buffer_text(&text));
    td_buffer_free(&text);
}

static const char *targets_of(struct bench *bench, const char *text)
{
    struct td_uri uri;
    struct td_flow target;
    assert_true(td_uri_parse(td_slice_of(text), &uri));
    struct td_destination destination = {&uri, .listener = TD_ANY_LISTENER, .seed = bench->seed};
    enum td_resolution resolution = td_resolve_at_once(td_sim_listeners(bench->sim), &destination, &target);
    bench->result = NULL;
    if (resolution != TD_NEEDS_DNS) {
        on_targets(bench, &target, resolution == TD_RESOLVED);
        return bench->result;
    }
    assert_non_null(td_resolve(bench->resolver, &destination, on_targets, bench));
    return await_result(bench);
}

static void add_pointer(struct bench *bench, const char *name, struct td_dns_record record)
{
    record.ttl = 60;
    assert_true(td_sim_add_record(bench->sim, name, TD_DNS_NAPTR, &record));
}

static void add_far_test(struct bench *bench)
{
    td_sim_add_host(bench->sim, "far.test", "203.0.113.1");
    td_sim_add_host(bench->sim, "far.test", "2001:db8:1::1");
    td_sim_add_host(bench->sim, "a.far.test", "203.0.113.2");
    td_sim_add_host(bench->sim, "b.far.test", "203.0.113.3");
    td_sim_add_service(bench->sim, "_sip._tcp.far.test", 20, "a.far.test", 5070);
    td_sim_add_service(bench->sim, "_sip._tcp.far.test", 10, "b.far.test", 5080);
    td_sim_add_service(bench->sim, "_sips._tcp.far.test", 10, "a.far.test", 5071);
}

TEST(an_ip_address_needs_no_query_and_must_be_unicast)
{
    struct bench *bench = open_bench(NULL);
    const char *cases[][2] = {
        {"sip:203.0.113.9", "udp:203.0.113.9:5060"},
        {"sip:a@203.0.113.9:7;transport=TCP", "tcp:203.0.113.9:7"},
        {"sips:a@[2001:db8::9]", "tls:[2001:db8::9]:5061"},
        {"sips:203.0.113.9;transport=tcp", "tls:203.0.113.9:5061"},
        {"sip:far.test;maddr=203.0.113.9", "udp:203.0.113.9:5060"},
        {"sips:203.0.113.9;transport=udp", ""},
        {"sip:203.0.113.9;transport=ws", ""},
        {"sip:far.test;maddr=239.255.255.1", ""},
        {"sip:255.255.255.255", ""},
        {"sip:192.0.2.255", ""},
        {"sip:0.0.0.0", ""},
        {"sip:[ff02::1]", ""},
        {"sip:[::]", ""},
        {"sip:[::ffff:224.0.0.1]", ""},
        {"sip:phone.INVALID.", ""},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        assert_string_equal(targets_of(bench, cases[i][0]), cases[i][1]);
    /* A damaged record of a call can leave its request with half a URI. */
    struct td_destination nowhere = {.uri = &(struct td_uri){.scheme = TD_SIP}, .listener = TD_ANY_LISTENER};
    assert_null(td_resolve(bench->resolver, &nowhere, on_targets, bench));
    assert_int_equal(td_sim_count_queries(bench->sim), 0);
    close_bench(bench);
}

TEST(what_the_uri_leaves_open_is_taken_from_srv_and_then_from_addresses)
{
    struct bench *bench = open_bench(NULL);
    add_far_test(bench);
    td_sim_add_service(bench->sim, "_sip._udp.a.far.test", 0, ".", 0);
    td_sim_add_host(bench->sim, "crowd.test", "224.0.0.1");
    assert_string_equal(targets_of(bench, "sip:far.test"), "tcp:203.0.113.3:5080 tcp:203.0.113.2:5070");
    assert_string_equal(targets_of(bench, "sips:far.test"), "tls:203.0.113.2:5071");
    assert_string_equal(targets_of(bench, "sip:far.test;transport=tls"), "tls:203.0.113.2:5071");
    assert_string_equal(targets_of(bench, "sip:far.test;transport=udp"),
                        "udp:203.0.113.1:5060 udp:[2001:db8:1::1]:5060");
    assert_string_equal(targets_of(bench, "sip:far.test:99"), "udp:203.0.113.1:99 udp:[2001:db8:1::1]:99");
    assert_string_equal(targets_of(bench, "sips:b.far.test"), "tls:203.0.113.3:5061");
    assert_string_equal(targets_of(bench, "sip:x.test;maddr=b.far.test"), "udp:203.0.113.3:5060");
    assert_string_equal(targets_of(bench, "sip:a.far.test"), "");
    assert_string_equal(targets_of(bench, "sip:crowd.test"), "");
    close_bench(bench);
}

static void add_pointers(struct bench *bench)
{
    add_pointer(bench, "far.test",
                (struct td_dns_record){.priority = 30, .flags = "s", .service = "SIP+D2U", .target = "u.far.test"});
    add_pointer(bench, "far.test",
                (struct td_dns_record){
                    .priority = 20, .weight = 2, .flags = "s", .service = "SIPS+D2T", .target = "_sips._tcp.far.test"});
    add_pointer(bench, "far.test",
                (struct td_dns_record){
                    .priority = 20, .weight = 1, .flags = "S", .service = "sip+d2t", .target = "_sip._tcp.far.test"});
    add_pointer(bench, "far.test",
                (struct td_dns_record){.priority = 10, .flags = "s", .service = "SIP+D2S", .target = "s.far.test"});
    td_sim_add_service(bench->sim, "u.far.test", 0, "far.test", 5090);
}

TEST(naptr_picks_the_transport_by_order_and_preference)
{
    struct bench *bench = open_bench(NULL);
    add_far_test(bench);
    add_pointers(bench);
    assert_string_equal(targets_of(bench, "sip:far.test"), "tcp:203.0.113.3:5080 tcp:203.0.113.2:5070");
    assert_string_equal(targets_of(bench, "sips:far.test"), "tls:203.0.113.2:5071");
    close_bench(bench);
}

TEST(only_transports_and_families_that_we_listen_on_are_asked_for)
{
    static struct td_listeners listeners = {1, {{TD_UDP, {{192, 0, 2, 1}, 5060, 4}, 24, "192.0.2.1", 5060}}};
    struct bench *bench = open_bench(&listeners);
    add_far_test(bench);
    add_pointers(bench);
    assert_string_equal(targets_of(bench, "sip:far.test"), "udp:203.0.113.1:5090");
    assert_string_equal(targets_of(bench, "sips:far.test"), "");
    assert_string_equal(targets_of(bench, "sip:[2001:db8::9]"), "");
    assert_int_equal(td_sim_count_queries(bench->sim), 3);
    close_bench(bench);
}

TEST(servers_of_one_priority_come_first_in_proportion_to_their_weights)
{
    struct bench *bench = open_bench(NULL);
    add_far_test(bench);
    const uint16_t weights[] = {0, 30, 10};
    unsigned firsts[3] = {0};
    for (uint16_t i = 0; i < 3; i++)
        td_sim_add_record(bench->sim, "_sip._udp.far.test", TD_DNS_SRV,
                          &(struct td_dns_record){60, .weight = weights[i], .port = i + 1, .target = "a.far.test"});
    for (bench->seed = 0; bench->seed < 1000; bench->seed++) {
        const char *targets = targets_of(bench, "sip:far.test");
        assert_int_equal(strlen(targets), 3 * sizeof "udp:203.0.113.2:1" - 1);
        assert_string_equal(targets_of(bench, "sip:far.test"), targets);
        firsts[targets[strlen("udp:203.0.113.2:")] - '1']++;
    }
    assert_in_range(firsts[0], 0, 2);
    assert_in_range(firsts[1], 700, 800);
    close_bench(bench);
}

static void on_answer(void *context, const struct td_dns_answer *answer)
{
    struct bench *bench = context;
    bench->answers++;
    bench->failures += answer->failed;
    bench->records = (unsigned)answer->count;
}

static struct td_query *ask(struct bench *bench, const char *name)
{
    struct td_query *query = stage_allocate(bench->stage, sizeof *query);
    *query = (struct td_query){.callback = on_answer, .context = bench};
    unsigned answers = bench->answers;
    bool is_asked = td_resolver_query(bench->resolver, td_slice_of(name), TD_DNS_A, query);
    assert_int_equal(bench->answers, answers);
    return is_asked ? query : NULL;
}

/* How many queries it takes to look a name up after so much time. */
static size_t cost_after(struct bench *bench, uint64_t milliseconds, const char *name)
{
    td_sim_advance(bench->sim, milliseconds);
    size_t before = td_sim_count_queries(bench->sim);
    unsigned answers = bench->answers;
    ask(bench, name);
    while (bench->answers == answers)
        assert_true(td_sim_step(bench->sim, UINT64_MAX));
    return td_sim_count_queries(bench->sim) - before;
}

TEST(answers_absences_and_failures_are_each_kept_for_their_time)
{
    struct bench *bench = open_bench(NULL);
    add_far_test(bench);
    assert_int_equal(cost_after(bench, 0, "far.test"), 1);
    assert_int_equal(cost_after(bench, 59999, "FAR.test."), 0);
    assert_int_equal(bench->records, 1);
    assert_int_equal(cost_after(bench, 1, "far.test"), 1);
    assert_int_equal(cost_after(bench, 0, "none.test"), 1);
    assert_int_equal(cost_after(bench, SECONDS(TD_DNS_NEGATIVE_TTL) - 1, "none.test"), 0);
    assert_int_equal(cost_after(bench, 1, "none.test"), 1);
    assert_int_equal(cost_after(bench, 0, "no such..name") + bench->failures, 0);
    td_sim_set_conditions(bench->sim, &(struct td_sim_conditions){.dns_is_down = true});
    assert_int_equal(cost_after(bench, 0, "a.far.test"), 1);
    assert_int_equal(cost_after(bench, SECONDS(TD_DNS_FAILURE_TTL) - 1, "a.far.test"), 0);
    assert_int_equal(cost_after(bench, 1, "a.far.test"), 1);
    assert_int_equal(bench->failures, 3);
    close_bench(bench);
}

TEST(askers_share_one_query_and_may_cancel)
{
    struct bench *bench = open_bench(NULL);
    ask(bench, "far.test");
    td_query_cancel(ask(bench, "far.test"));
    ask(bench, "far.test");
    td_sim_settle(bench->sim);
    assert_int_equal(td_sim_count_queries(bench->sim), 1);
    assert_int_equal(bench->answers, 2);
    close_bench(bench);
}

TEST(the_cache_its_answers_and_its_open_questions_are_bounded)
{
    struct bench *bench = open_bench(NULL);
    for (unsigned i = 0; i < 2 * TD_DNS_RECORD_LIMIT; i++)
        td_sim_add_host(bench->sim, "many.test", stage_text(bench->stage, "203.0.113.%u", i));
    cost_after(bench, 0, "many.test");
    assert_int_equal(bench->records, TD_DNS_RECORD_LIMIT);
    cost_after(bench, 0, "once.test");
    for (unsigned i = 0; i < TD_DNS_CACHE_LIMIT; i++) {
        cost_after(bench, 0, stage_text(bench->stage, "%u.test", i));
        assert_int_equal(cost_after(bench, 0, "many.test"), 0);
    }
    assert_int_equal(cost_after(bench, 0, "once.test"), 1);
    for (unsigned i = 0; i < TD_DNS_PENDING_LIMIT; i++)
        assert_non_null(ask(bench, stage_text(bench->stage, "%u.slow.test", i)));
    assert_null(ask(bench, "more.test"));
    assert_non_null(ask(bench, "many.test"));
    td_resolver_close(bench->resolver);
    assert_int_equal(bench->failures, TD_DNS_PENDING_LIMIT + 1);
    assert_null(ask(bench, "many.test"));
    close_bench(bench);
}

static void on_uris(void *context, const struct td_enum_answer *answer)
{
    struct bench *bench = context;
    bench->result = answer->failed ? "failed" : "";
    for (size_t i = 0; i < answer->count; i++)
        bench->result =
            stage_text(bench->stage, "%s%s%.*s", bench->result, i ? " " : "", TD_SLICE_ARGS(answer->uris[i]));
}

static const char *uris_of(struct bench *bench, const char *number)
{
    bench->result = NULL;
    assert_non_null(td_resolve_enum(bench->resolver, td_slice_of(number), TD_S("e164.test"), on_uris, bench));
    return await_result(bench);
}

static void add_rule(struct bench *bench, uint16_t order, const char *service, const char *rule)
{
    add_pointer(bench, "3.2.1.e164.test",
                (struct td_dns_record){.priority = order, .flags = "u", .service = service, .regexp = rule});
}

TEST(enum_rewrites_a_number_into_sip_uris_by_order)
{
    struct bench *bench = open_bench(NULL);
    add_rule(bench, 3, "sip+E2U", "/^.*$/sips:a\\/b@c.test/i");
    add_rule(bench, 2, "E2U+voice:tel+sip", "!^\\+(1)([0-9]{1,14})$!sip:\\2-\\1@b.test!");
    add_rule(bench, 1, "E2U+email:mailto", "!^.*$!sip:wrong-service@a.test!");
    add_rule(bench, 1, "E2U+sip", "!^\\+4!sip:no-match@a.test!");
    add_pointer(bench, "4.e164.test", (struct td_dns_record){.target = "3.2.1.e164.test"});
    add_pointer(bench, "5.e164.test", (struct td_dns_record){.target = "5.e164.test"});
    assert_string_equal(uris_of(bench, "+123"), "sip:23-1@b.test sips:a/b@c.test");
    assert_string_equal(uris_of(bench, "+4"), "sip:no-match@a.test sips:a/b@c.test");
    assert_string_equal(uris_of(bench, "+5"), "");
    assert_null(td_resolve_enum(bench->resolver, TD_S("123"), TD_S("e164.test"), on_uris, bench));
    assert_false(td_is_e164(TD_S("+1234567890123456")) || td_is_e164(TD_S("+")) || td_is_e164(TD_S("+1-2")));
    td_enum_cancel(td_resolve_enum(bench->resolver, TD_S("+6"), TD_S("e164.test"), on_uris, bench));
    td_sim_set_conditions(bench->sim, &(struct td_sim_conditions){.dns_is_down = true});
    assert_string_equal(uris_of(bench, "+7"), "failed");
    close_bench(bench);
}

TEST(enum_skips_rules_that_are_malformed_costly_or_give_no_sip_uri)
{
    struct bench *bench = open_bench(NULL);
    const char *rules[] = {"",
                           "!",
                           "!^.*$!sip:a@a.test",
                           "!(!sip:a@a.test!",
                           "!.*\\",
                           "!.*!tel:+1!",
                           "!.*!sip:a@a.test\r\nX: y!",
                           "!(.*)\\1!sip:a@a.test!",
                           "!(.{0,9}){0,9}!sip:a@a.test!",
                           "!.{0,30000}!sip:a@a.test!",
                           "!.++++!sip:a@a.test!"};
    for (size_t i = 0; i < TD_COUNT(rules); i++)
        add_rule(bench, 1, "E2U+sip", rules[i]);
    add_rule(bench, 2, "E2U+sip", "!^(.*)$!sip:\\1\\9@good.test!");
    assert_string_equal(uris_of(bench, "+123"), "sip:+123@good.test");
    close_bench(bench);
}

TEST(a_flow_token_gives_back_its_flow_and_any_change_spoils_it)
{
    const struct td_key key = {{1, 2}};
    const struct td_flow flows[] = {{0, {{203, 0, 113, 9}, 40000, 4}, 0, TD_UDP, 3},
                                    {7, {{203, 0, 113, 9}, 1, 4}, 5060, TD_TCP, 0},
                                    {0, {{0x20, 1, [15] = 9}, 5060, 6}, 0, TD_UDP, 1},
                                    {UINT64_MAX, {{0x20, 1, [15] = 9}, 65535, 6}, 5061, TD_WSS, 254}};
    for (size_t i = 0; i < TD_COUNT(flows); i++) {
        struct td_buffer token = {0};
        struct td_flow flow;
        td_flow_token_print(&key, &flows[i], &token);
        assert_in_range(token.length, 29, TD_FLOW_TOKEN_LIMIT);
        assert_int_equal(strspn(td_buffer_text(&token), "0123456789bcdfghjklmnpqrstuvwxyz"), token.length);
        assert_true(td_flow_token_parse(&key, td_buffer_slice(&token), &flow));
        assert_true(td_flow_equal(&flow, &flows[i]) && flow.listening_port == flows[i].listening_port);
        assert_false(td_flow_token_parse(&(struct td_key){{1, 3}}, td_buffer_slice(&token), &flow));
        for (size_t at = 0; at < token.length; at++) {
            assert_false(td_flow_token_parse(&key, (td_slice){token.data, at}, &flow));
            token.data[at] ^= 1;
            assert_false(td_flow_token_parse(&key, td_buffer_slice(&token), &flow));
            token.data[at] ^= 1;
        }
        td_buffer_free(&token);
    }
}

static void count_packet(void *context, struct td_packet *packet)
{
    const struct td_loop *loop = td_loop_current();
    assert_ptr_equal(loop, td_loops_owner(loop->all, td_call_hash(loop->all, packet->call_id)));
    ((unsigned *)context)[loop->index]++;
}

static uint16_t deliver(struct stage *stage, enum td_transport transport, const char *sent_by, unsigned call)
{
    char space[512];
    struct td_buffer text = TD_BUFFER_ON(space);
    td_buffer_printf(&text,
                     "OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/TCP %s\r\nf: sip:a;tag=1\r\nt: sip:b\r\ni: %u\r\nCSeq: 1 "
                     "OPTIONS\r\nl: 0\r\n\r\n",
                     sent_by, call);
    return td_network_deliver(td_sim_networks(stage->sim)[0], td_buffer_slice(&text),
                              &(struct td_flow){.remote = {{203, 0, 113, 9}, 1, 4}, .transport = (uint8_t)transport});
}

TEST(one_socket_feeds_every_worker_and_a_workers_backlog_is_bounded)
{
    static const struct td_network_receiver RECEIVER = {.packet = count_packet};
    struct stage *stage = stage_create(.workers = 2);
    struct td_network *const *networks = td_sim_networks(stage->sim);
    unsigned counts[2] = {0}, total = 2 * TD_BACKLOG_LIMIT + 2000;
    for (unsigned i = 0; i < 2; i++) {
        networks[i]->receiver = &RECEIVER;
        networks[i]->receiver_context = counts;
    }
    td_loop_enter(networks[0]->loop);
    for (unsigned call = 0; call < total; call++)
        deliver(stage, TD_UDP, "a", call);
    td_loop_enter(NULL);
    td_sim_settle(stage->sim);
    assert_int_equal(counts[1], TD_BACKLOG_LIMIT);
    assert_int_equal(counts[0] + counts[1] + networks[1]->dropped, total);
    assert_int_equal(networks[1]->backlog, 0);
    assert_slice_contains(td_buffer_slice(&stage->log_text), "worker 1 is 16384 messages behind");
    stage_free(stage);
}

TEST(only_a_peer_that_is_not_behind_nat_has_a_listening_port)
{
    struct stage *stage = stage_create(.workers = 1);
    assert_int_equal(deliver(stage, TD_TCP, "203.0.113.9:5070", 1), 5070);
    assert_int_equal(deliver(stage, TD_TLS, "trunk.test", 1), 5061);
    assert_int_equal(deliver(stage, TD_TCP, "10.0.0.9:5070", 1), 0);
    assert_int_equal(deliver(stage, TD_TCP, "a.invalid", 1), 0);
    assert_int_equal(deliver(stage, TD_WS, "203.0.113.9", 1), 0);
    stage_free(stage);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_ip_address_needs_no_query_and_must_be_unicast),
        cmocka_unit_test(what_the_uri_leaves_open_is_taken_from_srv_and_then_from_addresses),
        cmocka_unit_test(naptr_picks_the_transport_by_order_and_preference),
        cmocka_unit_test(only_transports_and_families_that_we_listen_on_are_asked_for),
        cmocka_unit_test(servers_of_one_priority_come_first_in_proportion_to_their_weights),
        cmocka_unit_test(answers_absences_and_failures_are_each_kept_for_their_time),
        cmocka_unit_test(askers_share_one_query_and_may_cancel),
        cmocka_unit_test(the_cache_its_answers_and_its_open_questions_are_bounded),
        cmocka_unit_test(enum_rewrites_a_number_into_sip_uris_by_order),
        cmocka_unit_test(enum_skips_rules_that_are_malformed_costly_or_give_no_sip_uri),
        cmocka_unit_test(a_flow_token_gives_back_its_flow_and_any_change_spoils_it),
        cmocka_unit_test(one_socket_feeds_every_worker_and_a_workers_backlog_is_bounded),
        cmocka_unit_test(only_a_peer_that_is_not_behind_nat_has_a_listening_port),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
