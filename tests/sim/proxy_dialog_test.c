/* How a proxy stays in a dialog: its routes, the flows to both parties, and what it will not relay. */
#include "support/scene.h"

#define REGISTRAR "app.on('REGISTER', function(req) location.save(req) end) "
#define BY_LOCATION REGISTRAR "app.on('INVITE', function(req) req:proxy(location.lookup(req.uri)) end) "
#define RECORDING "app.on('INVITE', function(req) req:proxy(BOB, { record_route = true }) end) "

static void pass_info(struct dialog *from, struct phone *to)
{
    send_in(from, "INFO");
    const struct td_packet *info = expect_request(to, "INFO");
    assert_no_header(info, "Route");
    assert_int_equal(count_values(info, TD_H_VIA), 2);
    respond(to, info, 200);
    expect_response(from->phone, 200);
}

TEST(the_route_is_recorded_unasked_where_a_side_needs_its_flow_and_doubled_where_the_transport_changes)
{
    static const struct {
        struct phone_options caller, callee;
        unsigned routes;
    } cases[] = {
        {{.name = "a", .behind_nat = true}, {.name = "b"}, 1},
        {{.name = "a"}, {.name = "b", .behind_nat = true}, 1},
        {{.name = "a", .transport = TD_WS}, {.name = "b"}, 2},
        {{.name = "a"}, {.name = "b", .transport = TD_WSS}, 2},
        {{.name = "a", .transport = TD_WSS}, {.name = "b", .transport = TD_WSS}, 1},
        {{.name = "a", .transport = TD_TCP, .behind_nat = true},
         {.name = "b", .transport = TD_TLS, .behind_nat = true},
         2},
        {{.name = "a", .transport = TD_TCP}, {.name = "b", .transport = TD_TCP, .ip = "2001:db8::b"}, 2},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct scene s = scene_create(BY_LOCATION);
        struct phone *caller = phone_create_with(s.rig->stage, cases[i].caller);
        struct phone *callee = phone_create_with(s.rig->stage, cases[i].callee);
        phone_register(callee);
        struct call call = establish_call(caller, callee, callee->aor);
        assert_int_equal(count_values(call.invite, TD_H_RECORD_ROUTE), cases[i].routes);
        pass_info(call.caller, callee);
        pass_info(call.callee, caller);
        hang_up(i % 2 ? call.caller : call.callee, i % 2 ? callee : caller);
        assert_int_equal(td_sim_count_queries(s.rig->sim), 0);
        rig_finish(s.rig);
    }
}

/* As one that has asked STUN from behind a symmetric NAT, or whose network uses public addresses inside. */
TEST(a_callee_behind_nat_keeps_its_flow_though_its_contact_looks_public)
{
    static const char *const apps[] = {BY_LOCATION, REGISTRAR
                                       "app.on('INVITE', function(req) req:bridge(location.lookup(req.uri)) end)"};
    for (size_t i = 0; i < 2 * TD_COUNT(apps); i++) {
        struct scene s = scene_create(apps[i / 2]);
        struct phone *hidden = phone_create(s.rig->stage, "hidden", .ip = "203.0.113.7", .behind_nat = true);
        hidden->contact = i % 2 ? "sip:hidden@203.0.113.7:5060" : "sip:hidden@192.0.0.4:5060";
        phone_register(hidden);
        struct call call = establish_call(s.alice, hidden, hidden->aor);
        hang_up(call.caller, hidden);
        rig_finish(s.rig);
    }
}

TEST(our_route_has_only_plain_characters_and_brings_the_apps_parameters_back)
{
    struct scene s = scene_create(
        REGISTRAR "app.on('INVITE', function(req) req:proxy(location.lookup(req.uri), "
                  "{ record_route_params = { note = 'a=\"b\" <c>' } }) end) "
                  "app.on_dialog('BYE', function(req) app.log.info(req.popped_route.uri.params.note) end)");
    struct phone *page = phone_create(s.rig->stage, "page", .transport = TD_WSS);
    phone_register(page);
    struct call call = establish_call(s.alice, page, page->aor);
    for (struct td_values routes = td_packet_values(call.invite, TD_H_RECORD_ROUTE); td_values_next(&routes);) {
        struct td_uri uri;
        assert_true(td_uri_parse((td_slice){routes.value.data + 1, routes.value.length - 2}, &uri));
        const char *user = stage_text(s.rig->stage, "%.*s", TD_SLICE_ARGS(uri.user));
        assert_int_equal(strspn(user, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."),
                         uri.user.length);
        assert_slice_equal(td_param(uri.params, TD_S("note")), "a%3D%22b%22%20%3Cc%3E");
    }
    hang_up(call.caller, page);
    assert_logged(s.rig, "a=\"b\" <c>");
    rig_finish(s.rig);
}

TEST(a_route_that_we_did_not_sign_for_this_dialog_relays_nothing)
{
    struct scene s = scene_create(RECORDING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    const char *routes[] = {call.caller->routes, "Route: <sip:192.0.2.1;lr>",
                            "Route: <sip:rAAAAAAAAAAAAAAAAAAAAAAAA@192.0.2.1;lr>"};
    for (size_t i = 0; i < TD_COUNT(routes); i++) {
        send_request(s.alice, "BYE", s.carol->contact, .to = "<sip:carol@example.test>;tag=1", .lines = routes[i]);
        expect_response(s.alice, 481);
        send_request(s.alice, "ACK", s.carol->contact, .to = "<sip:carol@example.test>;tag=1", .lines = routes[i]);
        send_request(s.alice, "MESSAGE", s.carol->contact, .lines = routes[i]);
        expect_response(s.alice, 404);
    }
    expect_silence(s.carol, 100);
    hang_up(call.caller, s.bob);
    rig_finish(s.rig);
}

TEST(a_dialog_leads_to_its_other_party_only_and_nowhere_once_it_is_over)
{
    struct scene s = scene_create(RECORDING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    call.caller->target = s.carol->contact;
    pass_info(call.caller, s.bob);
    hang_up(call.caller, s.bob);
    send_in(call.caller, "INVITE");
    expect_response(s.alice, 481);
    expect_silence(s.carol, 100);
    rig_finish(s.rig);
}

TEST(a_phone_that_ignores_the_route_set_is_served_all_the_same)
{
    struct scene s = scene_create(RECORDING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    call.caller->target = "sip:service@192.0.2.1:5060";
    call.caller->routes = "";
    hang_up(call.caller, s.bob);
    rig_finish(s.rig);
}

TEST(a_dialog_that_was_recorded_before_a_restart_still_passes)
{
    struct scene s = scene_create(RECORDING);
    struct phone *hidden = phone_create(s.rig->stage, "hidden", .behind_nat = true);
    struct call call = establish_call(hidden, s.bob, SERVICE);
    rig_advance(s.rig, SECONDS(40));
    rig_restart(s.rig);
    pass_info(call.caller, s.bob);
    hang_up(call.callee, hidden);
    rig_finish(s.rig);
}

TEST(a_callee_that_drops_the_token_from_our_route_is_still_reached)
{
    struct scene s = scene_create(RECORDING);
    send_request(s.alice, "INVITE", SERVICE);
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    td_slice after_token = header_of(invite, "Record-Route");
    td_slice_cut(&after_token, '@');
    respond(s.bob, invite, 200, .without_record_route = true,
            .lines = stage_text(s.rig->stage, "Record-Route: <sip:%.*s", TD_SLICE_ARGS(after_token)));
    struct dialog *dialog = dialog_of(s.alice, expect_response(s.alice, 200));
    send_in(dialog, "ACK");
    expect_request(s.bob, "ACK");
    pass_info(dialog, s.bob);
    hang_up(dialog, s.bob);
    rig_finish(s.rig);
}

TEST(strict_routers_are_served_on_both_sides)
{
    struct scene s = scene_create("app.on('INVITE', function(req) req:proxy(req.uri, { record_route = true }) end)");
    const char *strict = stage_text(s.rig->stage, "sip:%s", s.bob->sent_by);
    send_request(s.alice, "INVITE", "sip:far@elsewhere.test", .lines = stage_text(s.rig->stage, "Route: <%s>", strict));
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    assert_slice_equal(invite->uri.text, strict);
    assert_header(invite, "Route", "<sip:far@elsewhere.test>");
    respond(s.bob, invite, 200);
    struct dialog *dialog = dialog_of(s.alice, expect_response(s.alice, 200));

    td_slice ours = header_of(invite, "Record-Route");
    dialog->target = stage_text(s.rig->stage, "%.*s", (int)ours.length - 2, ours.data + 1);
    dialog->routes = "";
    send_in(dialog, "BYE", .lines = stage_text(s.rig->stage, "Route: <%s>", s.bob->contact));
    const struct td_packet *bye = expect_request(s.bob, "BYE");
    assert_slice_equal(bye->uri.text, s.bob->contact);
    assert_no_header(bye, "Route");
    respond(s.bob, bye, 200);
    expect_response(s.alice, 200);
    rig_finish(s.rig);
}

TEST(after_a_reinvite_from_another_network_requests_go_there)
{
    static const char *const apps[] = {RECORDING, "app.on('INVITE', function(req) req:bridge(BOB) end)"};
    for (size_t i = 0; i < TD_COUNT(apps); i++) {
        struct scene s = scene_create(apps[i]);
        struct phone *at_home = phone_create(s.rig->stage, "mobile", .behind_nat = true);
        struct phone *outside = phone_create(s.rig->stage, "mobile", .transport = TD_TCP, .behind_nat = true);
        struct call call = establish_call(at_home, s.bob, SERVICE);
        call.caller->phone = outside;
        send_in(call.caller, "INVITE", .body = OFFER);
        respond(s.bob, expect_request(s.bob, "INVITE"), 200, .body = ANSWER);
        expect_response(outside, 200);
        send_in(call.caller, "ACK");
        expect_request(s.bob, "ACK");
        send_in(call.callee, "BYE");
        const struct td_packet *bye = expect_request(outside, "BYE");
        assert_slice_equal(bye->uri.text, outside->contact);
        respond(outside, bye, 200);
        expect_response(s.bob, 200);
        expect_silence(at_home, 100);
        rig_finish(s.rig);
    }
}

TEST(a_trunk_that_has_reconnected_is_reached_past_its_half_open_connection)
{
    static const char *const apps[] = {RECORDING, "app.on('INVITE', function(req) req:bridge(BOB) end)"};
    for (size_t i = 0; i < TD_COUNT(apps); i++) {
        struct scene s = scene_create(apps[i]);
        struct phone *trunk = phone_create(s.rig->stage, "trunk", .transport = TD_TCP);
        td_endpoint_set_mode(trunk->endpoint, TD_ENDPOINT_REFUSING);
        struct call call = establish_call(trunk, s.bob, SERVICE);
        td_endpoint_abandon(trunk->endpoint);
        send_request(trunk, "OPTIONS", "sip:192.0.2.1");
        expect_response(trunk, 200);
        hang_up(call.callee, trunk);
        rig_finish(s.rig);
    }
}

TEST(an_edge_proxy_puts_itself_in_the_path_and_says_430_when_the_flow_is_gone)
{
    struct scene s = scene_create("app.on('REGISTER', function(req) req:proxy(CAROL, { path = true }) end)");
    struct phone *client = phone_create(s.rig->stage, "client", .transport = TD_TCP, .behind_nat = true);
    send_request(client, "REGISTER", "sip:example.test", .lines = "Supported: path, outbound");
    const struct td_packet *registration = expect_request(s.carol, "REGISTER");
    td_slice path = header_of(registration, "Path");
    assert_slice_contains(path, ";lr;ob>");
    respond(s.carol, registration, 200);
    expect_response(client, 200);

    const char *route = stage_text(s.rig->stage, "Route: %.*s", TD_SLICE_ARGS(path));
    struct call call = establish_call(s.carol, client, client->contact, .lines = route);
    hang_up(call.caller, client);
    td_endpoint_disconnect(client->endpoint);
    send_request(s.carol, "INVITE", client->contact, .lines = route);
    expect_response(s.carol, 430);
    rig_finish(s.rig);
}

TEST(a_devices_second_flow_is_tried_only_when_its_first_has_failed)
{
    struct scene s = scene_create(BY_LOCATION);
    struct phone *edges[] = {s.bob, s.carol};
    for (unsigned i = 0; i < 2; i++)
        phone_register(
            edges[i], .from = "<sip:device@example.test>", .to = "<sip:device@example.test>",
            .contact = stage_text(s.rig->stage, "<sip:device@10.0.0.9>;+sip.instance=\"<urn:uuid:1>\";reg-id=%u;q=0.%u",
                                  i + 1, 9 - i),
            .lines = stage_text(s.rig->stage, "Supported: path, outbound\r\nPath: <sip:%s;lr;ob>", edges[i]->sent_by));
    send_request(s.alice, "INVITE", "sip:device@example.test");
    respond(s.bob, expect_request(s.bob, "INVITE"), 486);
    expect_response(s.alice, 486);
    expect_silence(s.carol, 100);
    send_request(s.alice, "INVITE", "sip:device@example.test");
    respond(s.bob, expect_request(s.bob, "INVITE"), 430);
    respond(s.carol, expect_request(s.carol, "INVITE"), 430);
    expect_response(s.alice, 480);
    rig_finish(s.rig);
}

TEST(a_sips_request_stays_sips_and_never_leaves_unprotected)
{
    struct scene s = scene_create(BY_LOCATION);
    struct phone *caller = phone_create(s.rig->stage, "caller", .transport = TD_TLS);
    struct phone *safe = phone_create(s.rig->stage, "safe", .transport = TD_TLS);
    phone_register(safe);
    phone_register(s.bob);
    struct call call = establish_call(caller, safe, "sips:safe@example.test");
    assert_int_equal(call.invite->uri.scheme, TD_SIPS);
    assert_slice_contains(header_of(call.invite, "Record-Route"), "<sips:");
    hang_up(call.callee, caller);
    send_request(caller, "INVITE", "sips:bob@example.test");
    expect_response(caller, 500);
    expect_silence(s.bob, 100);
    rig_finish(s.rig);
}

TEST(an_app_answers_or_edits_requests_inside_the_dialog_and_cannot_lose_a_bye)
{
    struct scene s = scene_create(RECORDING "app.on_dialog('INFO', function(req) if req.body then req:reply(403) "
                                            "else req:set_header('X-Seen', req.session.state) end end) "
                                            "app.on_dialog('UPDATE', function() error('no updates') end) "
                                            "app.on_dialog('BYE', function() error('no byes') end)");
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    send_in(call.caller, "INFO", .body = "digit");
    expect_response(s.alice, 403);
    send_in(call.callee, "INFO");
    const struct td_packet *info = expect_request(s.alice, "INFO");
    assert_header(info, "X-Seen", "confirmed");
    respond(s.alice, info, 200);
    expect_response(s.bob, 200);
    send_in(call.caller, "UPDATE");
    expect_response(s.alice, 500);
    hang_up(call.caller, s.bob);
    assert_logged(s.rig, "no byes");
    rig_finish(s.rig);
}

TEST(a_reinvite_can_be_cancelled)
{
    struct scene s = scene_create(RECORDING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    const struct td_packet *sent = send_in(call.caller, "INVITE"), *received = expect_request(s.bob, "INVITE");
    respond(s.bob, received, 100);
    send_cancel(s.alice, sent);
    expect_response_to(s.alice, "CANCEL", 200);
    respond(s.bob, expect_request(s.bob, "CANCEL"), 200);
    respond(s.bob, received, 487);
    expect_response(s.alice, 487);
    assert_int_equal(rig_counts(s.rig).calls, 1);
    hang_up(call.caller, s.bob);
    rig_finish(s.rig);
}

TEST(a_call_that_outlasts_the_limit_is_hung_up_on_both_sides)
{
    struct rig *rig = rig_create(.call_length_limit = 600);
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    rig_deploy(rig, "relay",
               "require('tandem').on('INVITE', function(req) req:proxy(req.uri, { record_route = true }) end)");
    establish_call(alice, bob, bob->contact);
    expect_silence(alice, SECONDS(599));
    respond(alice, expect_request(alice, "BYE"), 200);
    respond(bob, expect_request(bob, "BYE"), 200);
    rig_finish(rig);
}

TEST(an_app_picks_the_interface_to_send_from)
{
    struct td_listeners *listeners = test_calloc(1, sizeof *listeners);
    const char *const hosts[] = {"192.0.2.1", "203.0.113.1"};
    for (; listeners->count < TD_COUNT(hosts); listeners->count++) {
        struct td_listener *listener = &listeners->listener[listeners->count];
        *listener = (struct td_listener){.transport = TD_UDP, .prefix_length = 24, .port = 5060};
        memcpy(listener->host, hosts[listeners->count], strlen(hosts[listeners->count]) + 1);
        assert_true(td_address_parse(td_slice_of(listener->host), 5060, &listener->address));
    }
    struct rig *rig = rig_create(.listeners = listeners);
    test_free(listeners);
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob", .listener = 2);
    rig_deploy(rig, "border",
               "require('tandem').on('INVITE', function(req) "
               "req:proxy(req.uri, { record_route = true, interface = '203.0.113.1' }) end)");
    struct call call = establish_call(alice, bob, bob->contact);
    assert_slice_equal(call.invite->via.host, "203.0.113.1");
    assert_int_equal(count_values(call.invite, TD_H_RECORD_ROUTE), 2);
    send_in(call.caller, "BYE");
    const struct td_packet *bye = expect_request(bob, "BYE");
    assert_slice_equal(bye->via.host, "203.0.113.1");
    respond(bob, bye, 200);
    expect_response(alice, 200);
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            the_route_is_recorded_unasked_where_a_side_needs_its_flow_and_doubled_where_the_transport_changes),
        cmocka_unit_test(a_callee_behind_nat_keeps_its_flow_though_its_contact_looks_public),
        cmocka_unit_test(our_route_has_only_plain_characters_and_brings_the_apps_parameters_back),
        cmocka_unit_test(a_route_that_we_did_not_sign_for_this_dialog_relays_nothing),
        cmocka_unit_test(a_dialog_leads_to_its_other_party_only_and_nowhere_once_it_is_over),
        cmocka_unit_test(a_phone_that_ignores_the_route_set_is_served_all_the_same),
        cmocka_unit_test(a_dialog_that_was_recorded_before_a_restart_still_passes),
        cmocka_unit_test(a_callee_that_drops_the_token_from_our_route_is_still_reached),
        cmocka_unit_test(strict_routers_are_served_on_both_sides),
        cmocka_unit_test(after_a_reinvite_from_another_network_requests_go_there),
        cmocka_unit_test(a_trunk_that_has_reconnected_is_reached_past_its_half_open_connection),
        cmocka_unit_test(an_edge_proxy_puts_itself_in_the_path_and_says_430_when_the_flow_is_gone),
        cmocka_unit_test(a_devices_second_flow_is_tried_only_when_its_first_has_failed),
        cmocka_unit_test(a_sips_request_stays_sips_and_never_leaves_unprotected),
        cmocka_unit_test(an_app_answers_or_edits_requests_inside_the_dialog_and_cannot_lose_a_bye),
        cmocka_unit_test(a_reinvite_can_be_cancelled),
        cmocka_unit_test(a_call_that_outlasts_the_limit_is_hung_up_on_both_sides),
        cmocka_unit_test(an_app_picks_the_interface_to_send_from),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
