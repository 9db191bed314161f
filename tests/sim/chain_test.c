/* Requests that visit several apps: the order, the path that later messages follow, and the ways out of a chain. */
#include "support/scene.h"

/* Passes requests on, and signs whatever it sees. */
static void deploy_witness(const struct scene *s, const char *name, const char *action)
{
    scene_deploy(
        s, name,
        stage_text(s->rig->stage,
                   "local function sign(m) m:set_header('X-Seen', (m:header('X-Seen') or '') .. app.name) end "
                   "app.on('*', function(req) sign(req) %s end) app.on_dialog('*', sign) app.on_response('*', sign)",
                   action));
}

static void set_chain(const struct scene *s, const char *entries)
{
    rig_set_router(s->rig, stage_text(s->rig->stage, "{\"chains\": [{\"applications\": [%s]}]}", entries));
}

static void exchange(struct dialog *from, struct phone *to, const char *method, const char *there, const char *back)
{
    send_in(from, method);
    const struct td_packet *request = expect_request(to, method);
    assert_header(request, "X-Seen", there);
    respond(to, request, 200);
    assert_header(expect_response(from->phone, 200), "X-Seen", back);
}

TEST(later_messages_follow_the_apps_that_stayed_on_the_path_in_their_own_direction)
{
    struct scene s = scene_create(NULL);
    deploy_witness(&s, "a", "req:proxy(req.uri, { record_route = true })");
    deploy_witness(&s, "b", "req:proxy(req.uri)");
    deploy_witness(&s, "c", "req:proxy(BOB, { record_route = true })");
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    assert_header(call.invite, "X-Seen", "abc");
    assert_header(call.answer, "X-Seen", "cba");
    assert_int_equal(count_values(call.invite, TD_H_VIA), 2);
    assert_int_equal(count_values(call.invite, TD_H_RECORD_ROUTE), 1);
    assert_int_equal(call.invite->max_forwards, 69);
    assert_int_equal(rig_counts(s.rig).calls, 1);
    exchange(call.caller, s.bob, "INFO", "ac", "ca");
    exchange(call.callee, s.alice, "INFO", "ca", "ac");
    exchange(call.callee, s.alice, "BYE", "ca", "ac");
    rig_finish(s.rig);
}

static void reinvite(struct dialog *from, struct phone *to)
{
    send_in(from, "INVITE", .body = OFFER);
    respond(to, expect_request(to, "INVITE"), 200, .body = ANSWER);
    expect_response(from->phone, 200);
    send_in(from, "ACK");
    expect_request(to, "ACK");
}

TEST(a_call_passes_the_bundled_services_and_only_its_first_and_last_hop_are_on_the_wire)
{
    struct rig *rig = rig_create(.workers = 3);
    static const char *const apps[] = {"apps/pbx", "apps/forwarding", "apps/speed-dial", "apps/screening"};
    for (size_t i = 0; i < TD_COUNT(apps); i++)
        rig_deploy_path(rig, apps[i]);
    rig_set_params(rig, "screening", "{\"blocked\": {\"*\": [\"0900*\"]}}");
    rig_set_params(rig, "speed-dial", "{\"numbers\": {\"*\": {\"2\": \"sip:bob@example.test\"}}}");
    rig_set_params(rig, "forwarding", "{\"rules\": {\"bob@example.test\": {\"always\": \"sip:carol@example.test\"}}}");
    rig_set_router(
        rig, "{\"chains\": [{\"criteria\": {\"equal\": {\"request.method\": \"INVITE\"}}, \"applications\": ["
             "{\"name\": \"screening\"}, {\"name\": \"speed-dial\"}, {\"name\": \"forwarding\"}, {\"name\": \"pbx\"}]},"
             "{\"applications\": [{\"name\": \"pbx\"}]}]}");
    struct phone *alice = rig_user(rig, "alice"), *carol = rig_user(rig, "carol");
    phone_register(carol);
    send_request(alice, "INVITE", "sip:0900@example.test");
    send_credentials(alice, expect_response(alice, 407));
    expect_response(alice, 403);

    for (unsigned callee_hangs_up = 0; callee_hangs_up < 2; callee_hangs_up++) {
        struct call call = establish_call(alice, carol, "sip:2@example.test");
        assert_slice_contains(header_of(call.invite, "Diversion"), "bob@example.test");
        assert_false(td_slice_equal(call.invite->call_id, call.answer->call_id));
        assert_int_equal(count_values(call.invite, TD_H_VIA), 1);
        assert_int_equal(rig_counts(rig).calls, 1);
        reinvite(call.caller, carol);
        reinvite(call.callee, alice);
        struct dialog *first = callee_hangs_up ? call.callee : call.caller;
        hang_up(first, callee_hangs_up ? alice : carol);
    }
    for (size_t i = 0; i < td_sim_count_messages(rig->sim); i++) {
        const struct td_sim_message *message = td_sim_message(rig->sim, i);
        const char *peer = strcmp(message->from, "server") ? message->from : message->to;
        assert_true(!strcmp(peer, "alice") || !strcmp(peer, "carol"));
    }
    rig_finish(rig);
}

TEST(each_visit_has_its_subscriber_and_region_and_an_app_can_reverse_the_chain)
{
    struct scene s = scene_create(NULL);
    const char *note = "app.log.info(app.name, req.region, req.subscriber) ";
    scene_deploy(&s, "a",
                 stage_text(s.rig->stage,
                            "app.on('MESSAGE', function(req) %s "
                            "req:proxy(req.region == 'originating' and req.uri or BOB) end)",
                            note));
    scene_deploy(&s, "b",
                 stage_text(s.rig->stage,
                            "app.on('MESSAGE', function(req) %s "
                            "req:proxy(req.uri, { directive = 'reverse' }) end)",
                            note));
    set_chain(&s, "{\"name\": \"a\", \"region\": \"ORIGINATING\", \"subscriber\": \"request.from\"},"
                  "{\"name\": \"b\", \"region\": \"TERMINATING\", \"subscriber\": \"the-literal\"}");
    send_request(s.alice, "MESSAGE", SERVICE);
    respond(s.bob, expect_request(s.bob, "MESSAGE"), 200);
    expect_response(s.alice, 200);
    assert_logged(s.rig, "a originating sip:alice@example.test");
    assert_logged(s.rig, "b terminating the-literal");
    assert_logged(s.rig, "a terminating " SERVICE);
    rig_finish(s.rig);
}

TEST(a_new_request_starts_its_chain_anew_but_does_not_visit_its_maker_by_default)
{
    struct scene s = scene_create(NULL);
    deploy_witness(&s, "a", "req:proxy(req.uri.user == 'bob' and BOB or req.uri)");
    scene_deploy(&s, "b",
                 "app.on('MESSAGE', function(req) "
                 "req:reply(app.request('MESSAGE', { to = 'sip:bob@example.test' }):send():await().status) end)");
    send_request(s.alice, "MESSAGE", SERVICE);
    const struct td_packet *made = expect_request(s.bob, "MESSAGE");
    assert_header(made, "X-Seen", "a");
    respond(s.bob, made, 202);
    expect_response(s.alice, 202);
    rig_finish(s.rig);
}

TEST(what_no_app_takes_or_sends_elsewhere_is_404_and_options_for_the_server_is_200)
{
    struct scene s = scene_create("app.on('MESSAGE', function(req) req:proxy(req.uri) end)");
    send_request(s.alice, "MESSAGE", SERVICE);
    expect_response(s.alice, 404);
    send_request(s.alice, "INVITE", s.bob->contact);
    expect_response(s.alice, 404);
    send_request(s.alice, "OPTIONS", s.bob->contact);
    expect_response(s.alice, 404);
    expect_silence(s.bob, 100);
    send_request(s.alice, "OPTIONS", "sip:example.test");
    assert_slice_contains(header_of(expect_response(s.alice, 200), "Supported"), "100rel");
    send_request(s.alice, "MESSAGE", s.bob->contact);
    respond(s.bob, expect_request(s.bob, "MESSAGE"), 200);
    expect_response(s.alice, 200);
    set_chain(&s, "{\"name\": \"service\"}");
    send_request(s.alice, "INVITE", SERVICE);
    expect_response(s.alice, 501);
    deploy_witness(&s, "service", "req:proxy(req.uri)");
    send_request(s.alice, "OPTIONS", "sip:example.test");
    assert_slice_contains(header_of(expect_response(s.alice, 200), "Supported"), "100rel");
    rig_finish(s.rig);
}

TEST(loops_between_apps_are_cut)
{
    static const char *const actions[] = {
        "req:proxy(req.uri, { directive = 'new' })",
        "req:bridge(req.uri, { directive = 'new' })",
        "req:reply(app.request('MESSAGE', { to = req.uri }):send():await().status)",
    };
    for (size_t i = 0; i < TD_COUNT(actions); i++) {
        struct scene s = scene_create(NULL);
        const char *lua = stage_text(s.rig->stage, "app.on('MESSAGE', function(req) %s end)", actions[i]);
        scene_deploy(&s, "ping", lua);
        scene_deploy(&s, "pong", lua);
        send_request(s.alice, "MESSAGE", SERVICE);
        expect_response(s.alice, 482);
        rig_finish(s.rig);
    }
}

static const char *routed_entry(const struct scene *s, const char *route, const char *modifier)
{
    return stage_text(s->rig->stage,
                      "{\"name\": \"a\", \"routes\": [\"sip:%s;lr\"], \"route-modifier\": \"%s\"}, {\"name\": \"b\"}",
                      route, modifier);
}

static struct scene with_two_witnesses(void)
{
    struct scene s = scene_create(NULL);
    deploy_witness(&s, "a",
                   "app.log.info('popped', req.popped_route and req.popped_route.uri.user) req:proxy(req.uri)");
    deploy_witness(&s, "b", "req:proxy(BOB)");
    return s;
}

TEST(routes_are_ignored_followed_or_shown_as_popped_by_their_modifier)
{
    struct scene s = with_two_witnesses();
    const struct {
        const char *route, *modifier;
        struct phone *next;
    } cases[] = {
        {s.carol->sent_by, "NO_ROUTE", s.bob},
        {s.carol->sent_by, "ROUTE", s.carol},
        {s.carol->sent_by, "ROUTE_FINAL", s.carol},
        {"inner@example.test", "ROUTE", s.bob},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        set_chain(&s, routed_entry(&s, cases[i].route, cases[i].modifier));
        send_request(s.alice, "MESSAGE", SERVICE);
        const struct td_packet *request = expect_request(cases[i].next, "MESSAGE");
        assert_header(request, "X-Seen", cases[i].next == s.bob ? "ab" : "");
        assert_int_equal(count_values(request, TD_H_ROUTE), cases[i].next == s.carol);
        respond(cases[i].next, request, 200);
        expect_response(s.alice, 200);
    }
    assert_logged(s.rig, "popped inner");
    rig_finish(s.rig);
}

TEST(a_final_route_leaves_even_if_it_is_ours_and_an_app_that_is_not_deployed_is_skipped)
{
    struct scene s = with_two_witnesses();
    rig_set_router(s.rig, "{\"chains\": [{\"criteria\": {\"exists\": \"request.top-route\"},"
                          "\"applications\": [{\"name\": \"gone\"}, {\"name\": \"b\"}]},"
                          "{\"applications\": [{\"name\": \"a\", \"routes\": [\"sip:192.0.2.1;lr\"],"
                          "\"route-modifier\": \"ROUTE_FINAL\"}]}]}");
    send_request(s.alice, "MESSAGE", SERVICE);
    const struct td_packet *request = expect_request(s.bob, "MESSAGE");
    assert_header(request, "X-Seen", "b");
    assert_int_equal(count_values(request, TD_H_VIA), 3);
    respond(s.bob, request, 200);
    expect_response(s.alice, 200);
    rig_finish(s.rig);
}

TEST(a_request_sent_out_with_a_route_back_resumes_its_chain)
{
    struct scene s = with_two_witnesses();
    set_chain(&s, routed_entry(&s, s.carol->sent_by, "ROUTE_BACK"));
    send_request(s.alice, "MESSAGE", SERVICE);
    const struct td_packet *out = expect_request(s.carol, "MESSAGE");
    struct td_values routes = td_packet_values(out, TD_H_ROUTE);
    assert_true(td_values_next(&routes) && td_values_next(&routes));
    const char *back = stage_text(s.rig->stage, "Route: %.*s", TD_SLICE_ARGS(routes.value));
    const char *from = stage_text(s.rig->stage, "%.*s", TD_SLICE_ARGS(header_of(out, "From")));
    send_request(s.carol, "MESSAGE", SERVICE, .lines = back, .from = from,
                 .call_id = stage_text(s.rig->stage, "%.*s", TD_SLICE_ARGS(out->call_id)));
    const struct td_packet *resumed = expect_request(s.bob, "MESSAGE");
    assert_header(resumed, "X-Seen", "b");
    respond(s.bob, resumed, 200);
    expect_response(s.carol, 200);

    /* Another request cannot skip the chain's beginning by that route. */
    send_request(s.alice, "MESSAGE", SERVICE, .lines = back, .from = from);
    expect_request(s.carol, "MESSAGE");
    expect_silence(s.bob, 100);
    rig_finish(s.rig);
}

TEST(a_router_can_be_an_app)
{
    struct scene s = with_two_witnesses();
    deploy_witness(&s, "c", "req:proxy(req.uri)");
    scene_deploy(&s, "router",
                 "app.on('MESSAGE', function(req) req:set_chain({ 'c', 'a', 'c', 'b' }) req:proxy(req.uri) end)");
    set_chain(&s, "{\"name\": \"router\"}");
    send_request(s.alice, "MESSAGE", SERVICE);
    assert_header(expect_request(s.bob, "MESSAGE"), "X-Seen", "cacb");
    rig_finish(s.rig);
}

TEST(a_change_of_the_router_leaves_calls_and_requests_in_progress_alone)
{
    struct scene s = scene_create(NULL);
    deploy_witness(&s, "a", "app.sleep(req.uri.user == 'slow' and 5 or 0) req:proxy(req.uri, { record_route = true })");
    deploy_witness(&s, "b", "req:proxy(BOB, { record_route = true })");
    deploy_witness(&s, "c", "req:proxy(CAROL)");
    set_chain(&s, "{\"name\": \"a\"}, {\"name\": \"b\"}");
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    send_request(s.alice, "MESSAGE", "sip:slow@example.test");
    set_chain(&s, "{\"name\": \"c\"}");
    respond(s.bob, expect_request(s.bob, "MESSAGE"), 200);
    expect_response(s.alice, 200);
    exchange(call.caller, s.bob, "BYE", "ab", "ba");
    send_request(s.alice, "MESSAGE", SERVICE);
    assert_header(expect_request(s.carol, "MESSAGE"), "X-Seen", "c");
    rig_finish(s.rig);
}

TEST(a_request_joins_a_session_by_its_key_or_else_by_an_encoded_uri)
{
    struct scene s = scene_create(NULL);
    scene_deploy(&s, "counter",
                 "app.session_key(function(req) return req:header('X-Key') end) "
                 "app.on('MESSAGE', function(req) local session = req.app_session "
                 "session.data.count = (session.data.count or 0) + 1 "
                 "req:reply(200, { headers = { ['X-Count'] = session.data.count, ['X-Uri'] = "
                 "session:encode_uri(req.uri) } }) end)");
    scene_deploy(&s, "a-first", "app.on('MESSAGE', function(req) req:reply(202) end)");
    set_chain(&s, "{\"name\": \"counter\"}");
    send_request(s.alice, "MESSAGE", SERVICE);
    const struct td_packet *first = expect_response(s.alice, 200);
    const char *encoded = stage_text(s.rig->stage, "%.*s", TD_SLICE_ARGS(header_of(first, "X-Uri")));
    const struct {
        const char *uri, *lines, *count;
    } cases[] = {{encoded, NULL, "2"}, {SERVICE, NULL, "1"}, {SERVICE, "X-Key: k", "1"}, {encoded, "X-Key: k", "2"}};
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        send_request(s.bob, "MESSAGE", cases[i].uri, .lines = cases[i].lines);
        assert_header(expect_response(s.bob, 200), "X-Count", cases[i].count);
    }
    set_chain(&s, "{\"name\": \"a-first\"}");
    send_request(s.bob, "MESSAGE", encoded);
    assert_header(expect_response(s.bob, 200), "X-Count", "3");
    rig_finish(s.rig);
}

TEST(a_browsers_flow_survives_an_app_behind_the_one_that_found_it)
{
    struct scene s = scene_create(NULL);
    scene_deploy(&s, "registrar",
                 "app.on('REGISTER', function(req) location.save(req) end) "
                 "app.on('INVITE', function(req) req:proxy(location.lookup(req.uri)) end)");
    deploy_witness(&s, "last", "req:bridge(req.uri)");
    set_chain(&s, "{\"name\": \"registrar\"}, {\"name\": \"last\"}");
    struct phone *page = phone_create(s.rig->stage, "page", .transport = TD_WSS);
    phone_register(page);
    hang_up(establish_call(s.alice, page, page->aor).caller, page);
    rig_finish(s.rig);
}

TEST(a_subscription_passes_a_chain_also_when_its_notify_comes_first)
{
    struct scene s = scene_create(NULL);
    deploy_witness(&s, "a", "req:proxy(req.uri, { record_route = true })");
    deploy_witness(&s, "b", "req:proxy(BOB, { record_route = true })");
    send_request(s.alice, "SUBSCRIBE", SERVICE, .lines = "Event: presence\r\nExpires: 600");
    const struct td_packet *subscribe = expect_request(s.bob, "SUBSCRIBE");
    const char *lines =
        stage_text(s.rig->stage, "Route: %.*s\r\nEvent: presence\r\nSubscription-State: active;expires=600",
                   TD_SLICE_ARGS(header_of(subscribe, "Record-Route")));
    send_request(s.bob, "NOTIFY", s.alice->contact, .lines = lines, .from = "<" SERVICE ">;tag=bob",
                 .to = stage_text(s.rig->stage, "%.*s", TD_SLICE_ARGS(header_of(subscribe, "From"))),
                 .call_id = stage_text(s.rig->stage, "%.*s", TD_SLICE_ARGS(subscribe->call_id)));
    const struct td_packet *notify = expect_request(s.alice, "NOTIFY");
    assert_header(notify, "X-Seen", "ba");
    assert_int_equal(count_values(notify, TD_H_RECORD_ROUTE), 1);
    respond(s.alice, notify, 200);
    expect_response(s.bob, 200);
    respond(s.bob, subscribe, 200, .lines = "Expires: 600");
    expect_response(s.alice, 200);
    rig_advance(s.rig, SECONDS(500));
    assert_int_equal(rig_counts(s.rig).sessions, 2);
    rig_advance(s.rig, SECONDS(200));
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(a_phone_on_our_host_may_have_the_number_of_our_tls_port_for_udp)
{
    struct scene s = scene_create("app.on('MESSAGE', function(req) req:proxy(req.uri) end)");
    struct phone *neighbour = phone_create(s.rig->stage, "neighbour", .ip = "192.0.2.1", .port = 5061);
    struct phone *carol = phone_create(s.rig->stage, "carol", .transport = TD_TLS);
    send_request(s.alice, "MESSAGE", "sip:neighbour@192.0.2.1:5061");
    respond(neighbour, expect_request(neighbour, "MESSAGE"), 200);
    expect_response(s.alice, 200);
    send_request(carol, "MESSAGE", "sip:neighbour@192.0.2.1:5061;transport=UDP");
    respond(neighbour, expect_request(neighbour, "MESSAGE"), 200);
    expect_response(carol, 200);

    send_request(carol, "MESSAGE", "sip:neighbour@192.0.2.1:5061");
    expect_response(carol, 404);
    send_request(s.alice, "MESSAGE", "sip:neighbour@192.0.2.1:5061;transport=tls");
    expect_response(s.alice, 404);
    rig_finish(s.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(later_messages_follow_the_apps_that_stayed_on_the_path_in_their_own_direction),
        cmocka_unit_test(a_call_passes_the_bundled_services_and_only_its_first_and_last_hop_are_on_the_wire),
        cmocka_unit_test(each_visit_has_its_subscriber_and_region_and_an_app_can_reverse_the_chain),
        cmocka_unit_test(a_new_request_starts_its_chain_anew_but_does_not_visit_its_maker_by_default),
        cmocka_unit_test(what_no_app_takes_or_sends_elsewhere_is_404_and_options_for_the_server_is_200),
        cmocka_unit_test(loops_between_apps_are_cut),
        cmocka_unit_test(routes_are_ignored_followed_or_shown_as_popped_by_their_modifier),
        cmocka_unit_test(a_final_route_leaves_even_if_it_is_ours_and_an_app_that_is_not_deployed_is_skipped),
        cmocka_unit_test(a_request_sent_out_with_a_route_back_resumes_its_chain),
        cmocka_unit_test(a_router_can_be_an_app),
        cmocka_unit_test(a_change_of_the_router_leaves_calls_and_requests_in_progress_alone),
        cmocka_unit_test(a_request_joins_a_session_by_its_key_or_else_by_an_encoded_uri),
        cmocka_unit_test(a_browsers_flow_survives_an_app_behind_the_one_that_found_it),
        cmocka_unit_test(a_subscription_passes_a_chain_also_when_its_notify_comes_first),
        cmocka_unit_test(a_phone_on_our_host_may_have_the_number_of_our_tls_port_for_udp),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
