/* The registrar and the location service, as phones and a Lua app see them. */
#include "base/file.h"
#include "service/registrar.h"
#include "support/rig.h"
#include "support/slow_store.h"

#include <stdio.h>
#include <unistd.h>

#define INSTANCE ";+sip.instance=\"<urn:uuid:00000000-0000-1000-8000-000000000001>\""
#define OUTBOUND "Supported: path, outbound\r\n"
#define EDGE_VIA "Via: SIP/2.0/TCP 10.0.0.9;branch=z9hG4bK-client\r\n"

static void deploy(struct rig *rig, const char *options)
{
    rig_deploy(
        rig, "registrar",
        stage_text(rig->stage,
                   "local app, location = require 'tandem', require 'tandem.location'\n"
                   "app.on('REGISTER', function(req)\n"
                   "  local address, number = location.save(req, %s)\n"
                   "  app.log.info('saved ' .. tostring(address) .. ' ' .. number)\n"
                   "end)\n"
                   "app.on('MESSAGE', function(req) req:proxy(location.lookup(req.uri)) end)\n"
                   "app.on('INFO', function(req)\n"
                   "  local found = {location.address(req.uri), tostring(location.user_exists(req.uri)),\n"
                   "                 tostring(location.is_local(req.to.uri))}\n"
                   "  for _, c in ipairs(location.lookup(req.uri)) do\n"
                   "    found[#found + 1] = table.concat({c.uri.user, c.q, c.expires, c.user_agent or '-'}, '/')\n"
                   "  end\n"
                   "  req:reply(200, {headers = {Subject = table.concat(found, ' ')}})\n"
                   "end)\n",
                   options));
}

static struct rig *start(const char *options)
{
    struct rig *rig = rig_create();
    deploy(rig, options);
    return rig;
}

static unsigned count_contacts(struct phone *phone)
{
    return count_values(phone_register(phone, .contact = ""), TD_H_CONTACT);
}

/* Sends a MESSAGE to an address, which must arrive at `receiver`. */
static const struct td_packet *reach(struct phone *sender, const char *aor, struct phone *receiver)
{
    send_request(sender, "MESSAGE", aor);
    const struct td_packet *message = expect_request(receiver, "MESSAGE");
    respond(receiver, message, 200);
    expect_response(sender, 200);
    return message;
}

static void assert_unreachable(struct phone *sender, const char *aor)
{
    send_request(sender, "MESSAGE", aor);
    expect_response(sender, 480);
}

TEST(contacts_are_listed_by_q_and_each_expires_at_its_own_time)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice");
    const struct td_packet *ok =
        phone_register(alice, .lines = "Expires: 100\r\nUser-Agent: desk",
                       .contact = "<sip:low@h.test>;q=0.25, <sip:mid@h.test>;expires=200;q=0.5");
    assert_header(ok, "Contact", "<sip:mid@h.test>;q=0.5;expires=200");
    assert_header(ok, "Date", "Tue, 01 Jan 2030 00:00:00 GMT");
    assert_logged(rig, "saved alice@example.test 2");
    rig_advance(rig, SECONDS(10));
    phone_register(alice, .contact = "<sip:new@h.test>;q=0.500, <sip:top@h.test>");
    send_request(alice, "INFO", "sip:%61lice@EXAMPLE.test:5060;transport=udp");
    assert_header(expect_response(alice, 200), "Subject",
                  "alice@example.test false true top/1.0/3600/- new/0.5/3600/- mid/0.5/190/desk low/0.25/90/desk");
    rig_advance(rig, SECONDS(90));
    assert_int_equal(count_contacts(alice), 3);
    rig_advance(rig, SECONDS(3510));
    assert_int_equal(count_contacts(alice), 0);
    rig_add_user(rig, "alice", "secret", NULL);
    send_request(alice, "INFO", alice->aor, .to = "sip:alice@elsewhere.test");
    assert_header(expect_response(alice, 200), "Subject", "alice@example.test true false");
    rig_finish(rig);
}

TEST(an_expiry_is_refused_below_the_minimum_and_cut_down_to_the_maximum)
{
    struct rig *rig = start("{min_expires = 30, max_expires = 600, default_expires = 90, headers = {Subject = 'hi'}}");
    struct phone *alice = phone_create(rig->stage, "alice");
    const struct td_packet *brief =
        phone_register(alice, .contact = "<sip:a@h.test>, <sip:b@h.test>;expires=29", .status = 423);
    assert_header(brief, "Min-Expires", "30");
    assert_no_header(brief, "Subject");
    assert_logged(rig, "saved nil 423");
    assert_int_equal(count_contacts(alice), 0);
    static const char *const cases[][2] = {{";expires=30", "30"},
                                           {"", "90"},
                                           {";expires=soon", "90"},
                                           {";EXPIRES=601", "600"},
                                           {";expires=99999999999999999999999", "600"}};
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        const struct td_packet *ok =
            phone_register(alice, .contact = stage_text(rig->stage, "<sip:a@h.test>%s", cases[i][0]));
        assert_header(ok, "Contact", stage_text(rig->stage, "<sip:a@h.test>;expires=%s", cases[i][1]));
        assert_header(ok, "Subject", "hi");
    }
    rig_finish(rig);
}

TEST(wrong_options_are_the_apps_error_and_save_nothing)
{
    static const char *const cases[][2] = {
        {"{min_expires = 90, max_expires = 80}", "min_expires is above max_expires"},
        {"{default_expires = 5}", "default_expires must be from 60 to 3600"},
        {"{max_contacts = 33}", "max_contacts may be at most 32"},
        {"{headers = {Via = 'x'}}", "Via"},
    };
    struct rig *rig = rig_create();
    struct phone *alice = phone_create(rig->stage, "alice");
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        deploy(rig, cases[i][0]);
        phone_register(alice, .status = 500);
        assert_logged(rig, cases[i][1]);
    }
    assert_int_equal(td_location_count(rig->node->location), 0);
    rig_finish(rig);
}

TEST(a_contact_is_removed_by_an_equal_uri_and_all_by_a_star)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice");
    phone_register(alice, .contact = "<sip:a@h.test;transport=tcp>, <sip:b@h.test>, <sip:c@h.test>, <sip:c@H.test>");
    assert_int_equal(count_contacts(alice), 3);
    phone_register(alice, .contact = "<sip:%61@H.TEST;Transport=TCP>;expires=0, <sip:B@h.test>;expires=0");
    phone_register(alice, .contact = "*", .status = 400);
    phone_register(alice, .contact = "*", .lines = "Expires: 60", .status = 400);
    phone_register(alice, .contact = "*, <sip:b@h.test>", .lines = "Expires: 0", .status = 400);
    assert_int_equal(count_contacts(alice), 2);
    assert_no_header(phone_register(alice, .contact = "*", .lines = "Expires: 0"), "Contact");
    assert_int_equal(td_location_count(rig->node->location), 0);
    rig_finish(rig);
}

TEST(a_request_that_was_overtaken_changes_nothing)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice");
    phone_register(alice, .call_id = "boot-1", .cseq = 5, .contact = "<sip:a@h.test>");
    rig_advance(rig, SECONDS(40));
    phone_register(alice, .call_id = "boot-1", .cseq = 4, .contact = "<sip:b@h.test>, <sip:a@h.test>;expires=0",
                   .status = 400);
    phone_register(alice, .call_id = "boot-1", .cseq = 5, .contact = "*", .lines = "Expires: 0", .status = 400);
    assert_header(phone_register(alice, .contact = ""), "Contact", "<sip:a@h.test>;expires=3560");
    assert_int_equal(count_contacts(alice), 1);
    phone_register(alice, .call_id = "boot-2", .cseq = 1, .contact = "<sip:a@h.test>;expires=0");
    assert_int_equal(count_contacts(alice), 0);
    rig_finish(rig);
}

TEST(an_address_has_a_limit_of_contacts_within_which_they_can_be_swapped)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice", .transport = TD_TCP);
    const char *longest = NULL;
    for (unsigned i = 0; i < TD_BINDINGS_PER_ADDRESS_LIMIT; i++) {
        longest = stage_text(rig->stage, "<sip:%0*u@h.test>", TD_CONTACT_LENGTH_LIMIT - 13, i);
        phone_register(alice, .contact = longest);
    }
    phone_register(alice, .contact = stage_text(rig->stage, "%s;", longest), .status = 400);
    phone_register(alice, .status = 403);
    deploy(rig, "{max_contacts = 2}");
    phone_register(alice, .contact = stage_text(rig->stage, "<sip:a@h.test>, %s;expires=0", "<sip:b@h.test>"),
                   .status = 403);
    assert_int_equal(count_values(phone_register(alice, .contact = longest), TD_H_CONTACT),
                     TD_BINDINGS_PER_ADDRESS_LIMIT);
    phone_register(alice, .contact = "*", .lines = "Expires: 0");
    phone_register(alice, .contact = "<sip:a@h.test>, <sip:b@h.test>");
    phone_register(alice, .contact = "<sip:c@h.test>", .status = 403);
    phone_register(alice, .contact = "<sip:c@h.test>, <sip:a@h.test>;expires=0");
    rig_finish(rig);
}

TEST(the_pages_of_addresses_have_each_once_and_none_that_has_expired)
{
    struct rig *rig = start("{}");
    rig_deploy(rig, "list",
               "local app, location = require 'tandem', require 'tandem.location'\n"
               "app.on('OPTIONS', function(req)\n"
               "  local seen, count, pages, page, cursor = {}, 0, 0\n"
               "  repeat\n"
               "    page, cursor = location.addresses(cursor)\n"
               "    pages = pages + 1\n"
               "    for _, address in ipairs(page) do\n"
               "      assert(not seen[address] and #location.lookup(address) == 7)\n"
               "      seen[address], count = true, count + 1\n"
               "    end\n"
               "  until not cursor\n"
               "  assert(not pcall(location.addresses, 'made up'))\n"
               "  req:reply(200, {reason = count .. ' on ' .. pages})\n"
               "end)\n");
    struct phone *phone = NULL;
    for (unsigned i = 0; i < 80; i++) {
        phone = phone_create(rig->stage, stage_text(rig->stage, "user%u", i));
        phone_register(phone, .contact = "<sip:1@h>, <sip:2@h>, <sip:3@h>, <sip:4@h>, <sip:5@h>, <sip:6@h>, <sip:7@h>",
                       .lines = i < 5 ? "Expires: 600" : "Expires: 60");
    }
    send_request(phone, "OPTIONS", phone->aor);
    assert_slice_equal(expect_response(phone, 200)->reason, "80 on 3");
    rig_advance(rig, SECONDS(61));
    send_request(phone, "OPTIONS", phone->aor);
    assert_slice_equal(expect_response(phone, 200)->reason, "5 on 1");
    rig_finish(rig);
}

static void serve_any_domain(struct td_node_options *options)
{
    options->settings.domain_count = 0;
}

TEST(what_a_registrar_must_refuse_leaves_no_binding)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice");
    phone_register(alice, .to = "sip:alice@elsewhere.test", .status = 404);
    phone_register(alice, .uri = "sip:elsewhere.test", .status = 404);
    phone_register(alice, .to = "tel:+15551234", .status = 400);
    phone_register(alice, .contact = "<sip:a@h.test>;q=1.5", .status = 400);
    phone_register(alice, .contact = "<sip:a@h.test>;q=0.1234", .status = 400);
    phone_register(alice, .contact = "<sip:a@h.test>;reg-id=0" INSTANCE, .status = 400);
    phone_register(alice, .contact = "<sip:b@h.test>, <sip:a@h.test>;reg-id=1" INSTANCE, .status = 400);
    phone_register(alice, .lines = "Path: <tel:1>", .status = 400);
    phone_register(alice, .to = stage_text(rig->stage, "sip:%0*d@example.test", TD_ADDRESS_LENGTH_LIMIT, 0),
                   .status = 400);
    assert_header(phone_register(alice, .lines = "Require: path, magic", .status = 420), "Unsupported", "magic");
    assert_int_equal(td_location_count(rig->node->location), 0);
    rig_finish(rig);

    rig = rig_create(.configure = serve_any_domain);
    deploy(rig, "{}");
    phone_register(phone_create(rig->stage, "alice", .domain = "elsewhere.test"));
    rig_finish(rig);
}

TEST(an_authenticated_user_registers_no_other_address)
{
    struct rig *rig = rig_create();
    rig_deploy(rig, "registrar",
               "local app, location = require 'tandem', require 'tandem.location'\n"
               "app.on('REGISTER', function(req) if req:authenticate() then location.save(req) end end)");
    struct phone *alice = rig_user(rig, "alice");
    phone_register(alice, .to = "sip:bob@example.test", .status = 403);
    phone_register(alice, .from = "sip:bob@example.test", .to = "sip:bob@example.test", .status = 403);
    assert_int_equal(td_location_count(rig->node->location), 0);
    assert_int_equal(count_values(phone_register(alice), TD_H_CONTACT), 1);
    rig_finish(rig);
}

TEST(a_client_behind_nat_is_reached_where_it_came_from_also_after_a_restart)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob", .behind_nat = true);
    struct phone *carol = phone_create(rig->stage, "carol"),
                 *dave = phone_create(rig->stage, "dave", .transport = TD_TCP);
    phone_register(bob);
    phone_register(carol, .contact = "<sip:carol@192.168.1.2>");
    phone_register(dave);
    assert_slice_equal(reach(alice, bob->aor, bob)->uri.text, bob->contact);
    rig_restart(rig);
    reach(alice, bob->aor, bob);
    reach(alice, carol->aor, carol);
    assert_unreachable(alice, dave->aor);
    rig_finish(rig);
}

TEST(a_contact_on_another_port_or_from_a_trusted_peer_is_reached_at_the_contact)
{
    struct rig *rig = rig_create(.trusted = "203.0.113.0/24");
    deploy(rig, "{}");
    struct phone *tool = phone_create(rig->stage, "tool"),
                 *peer = phone_create(rig->stage, "peer", .ip = "203.0.113.1");
    struct phone *bob = phone_create(rig->stage, "bob", .ip = tool->options.ip, .port = 5070);
    phone_register(tool, .to = bob->aor, .contact = bob->contact);
    reach(peer, bob->aor, bob);
    phone_register(peer, .to = "sip:desk@example.test", .contact = bob->contact);
    reach(tool, "sip:desk@example.test", bob);
    rig_finish(rig);
}

TEST(a_binding_on_a_connection_uses_it_and_goes_with_it)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice");
    for (enum td_transport transport = TD_TCP; transport <= TD_WSS; transport++) {
        struct phone *bob = phone_create(rig->stage, "bob", .transport = transport);
        td_endpoint_set_mode(bob->endpoint, TD_ENDPOINT_REFUSING);
        phone_register(bob);
        phone_register(bob, .to = "sip:line2@example.test");
        phone_register(bob);
        reach(alice, bob->aor, bob);
        assert_int_equal(td_location_count(rig->node->location), 2);
        td_endpoint_disconnect(bob->endpoint);
        rig_advance(rig, 0);
        assert_int_equal(td_location_count(rig->node->location), 0);
        assert_unreachable(alice, bob->aor);
    }
    rig_finish(rig);
}

TEST(an_outbound_client_replaces_its_flow_by_instance_and_reg_id)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice");
    struct phone *wifi = phone_create(rig->stage, "bob", .transport = TD_TCP, .behind_nat = true);
    struct phone *mobile = phone_create(rig->stage, "bob", .behind_nat = true);
    const struct td_packet *ok =
        phone_register(wifi, .contact = "<sip:bob@10.0.0.2>;reg-id=1" INSTANCE, .lines = OUTBOUND);
    assert_header(ok, "Require", "outbound");
    assert_header(ok, "Flow-Timer", "120");
    assert_header(ok, "Contact", "<sip:bob@10.0.0.2>;reg-id=1" INSTANCE ";expires=3600");
    ok = phone_register(mobile, .contact = "<sip:bob@10.0.0.3>;reg-id=1" INSTANCE, .lines = OUTBOUND);
    assert_header(ok, "Flow-Timer", "25");
    assert_int_equal(count_values(ok, TD_H_CONTACT), 1);
    td_endpoint_disconnect(wifi->endpoint);
    reach(alice, mobile->aor, mobile);

    ok = phone_register(wifi, .contact = "<sip:bob@10.0.0.3>;reg-id=2" INSTANCE);
    assert_int_equal(count_values(ok, TD_H_CONTACT), 2);
    assert_no_header(ok, "Require");
    ok = phone_register(alice, .contact = "<sip:alice@h.test>;reg-id=1", .lines = OUTBOUND);
    assert_header(ok, "Contact", "<sip:alice@h.test>;expires=3600");
    assert_no_header(ok, "Require");
    rig_finish(rig);
}

TEST(behind_a_proxy_outbound_needs_a_first_hop_that_supports_it)
{
    struct rig *rig = start("{}");
    struct phone *edge = phone_create(rig->stage, "bob");
    const char *contact = "<sip:bob@10.0.0.9>;reg-id=1" INSTANCE;
    phone_register(edge, .contact = contact, .lines = OUTBOUND EDGE_VIA, .status = 439);
    phone_register(edge, .contact = contact, .status = 439,
                   .lines = OUTBOUND EDGE_VIA "Path: <sip:core.test;lr;ob>, <sip:edge.test;lr>");
    assert_header(phone_register(edge, .contact = contact, .lines = EDGE_VIA), "Contact",
                  "<sip:bob@10.0.0.9>" INSTANCE ";expires=3600");
    const struct td_packet *ok =
        phone_register(edge, .contact = contact, .lines = OUTBOUND EDGE_VIA "Path: <sip:t@edge.test;lr;ob>");
    assert_header(ok, "Require", "outbound");
    assert_no_header(ok, "Flow-Timer");
    assert_int_equal(count_values(ok, TD_H_CONTACT), 1);
    rig_finish(rig);
}

TEST(a_binding_with_a_path_is_reached_along_it_and_outlives_the_connection)
{
    struct rig *rig = start("{}");
    struct phone *alice = phone_create(rig->stage, "alice"),
                 *edge = phone_create(rig->stage, "bob", .transport = TD_TCP);
    const char *path = stage_text(rig->stage, "<%s;lr>, <sip:inner.test;lr>", edge->contact);
    const char *lines =
        stage_text(rig->stage, EDGE_VIA "Supported: path\r\nPath: <%s;lr>\r\nPath: <sip:inner.test;lr>", edge->contact);
    assert_header(phone_register(edge, .contact = "<sip:bob@10.0.0.9>", .lines = lines), "Path", path);
    td_endpoint_disconnect(edge->endpoint);
    rig_restart(rig);
    const struct td_packet *message = reach(alice, edge->aor, edge);
    assert_slice_equal(message->uri.text, "sip:bob@10.0.0.9");
    assert_header(message, "Route", path);
    rig_finish(rig);
}

static void use_slow_store(struct td_node_options *options)
{
    td_store_close(options->store);
    options->store = &slow_store_create()->store;
}

TEST(the_200_waits_for_the_store_and_a_failure_is_500_with_nothing_changed)
{
    struct rig *rig = rig_create(.configure = use_slow_store);
    deploy(rig, "{}");
    struct slow_store *slow = TD_OWNER(rig->node->store, struct slow_store, store);
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    slow->holds = true;
    send_request(bob, "REGISTER", "sip:example.test");
    expect_silence(bob, SECONDS(1));
    assert_unreachable(alice, bob->aor);
    slow_store_release(slow);
    expect_response(bob, 200);

    slow->holds = false;
    slow->fails = true;
    phone_register(bob, .lines = "Expires: 0", .status = 500);
    phone_register(alice, .status = 500);
    assert_logged(rig, "registrations are being refused: the disk is full");
    assert_int_equal(rig_count_logged(rig, "being refused"), 1);
    reach(alice, bob->aor, bob);
    assert_unreachable(bob, alice->aor);

    slow->fails = false;
    phone_register(alice);
    assert_logged(rig, "being stored again");
    rig_finish(rig);
}

TEST(the_registrar_cases_of_rfc_4475_get_their_results)
{
    static const struct {
        const char *name;
        unsigned status, count;
        const char *contact;
    } cases[] = {
        {"unksm2", 400, 0, NULL},
        {"regbadct", 400, 0, NULL},
        {"escnull", 200, 2, "<sip:%00@host5.example.com>;expires=3600"},
        {"cparam01", 200, 1, "<sip:+19725552222@gw1.example.net>;unknownparam;expires=3600"},
        {"cparam02", 200, 1, "<sip:+19725552222@gw1.example.net;unknownparam>;expires=3600"},
        {"regescrt", 200, 1, "<sip:user@example.com?Route=%3Csip:sip.example.com%3E>;expires=3600"},
    };
    const char *folder = TANDEM_SOURCE_DIR "/../shared/data/rfc4475";
    if (access(folder, R_OK) != 0) {
        print_message("the messages of RFC 4475 are not in %s\n", folder);
        skip();
    }
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct rig *rig = rig_create(.configure = serve_any_domain);
        deploy(rig, "{}");
        struct phone *phone = phone_create(rig->stage, "torturer");
        struct td_buffer text = {0};
        assert_true(td_file_read(stage_text(rig->stage, "%s/%s.dat", folder, cases[i].name), 4096, &text, NULL));
        send_raw(phone, td_buffer_text(&text));
        const struct td_packet *response = expect_response(phone, cases[i].status);
        assert_int_equal(count_values(response, TD_H_CONTACT), cases[i].count);
        if (cases[i].contact)
            assert_header(response, "Contact", cases[i].contact);
        td_buffer_free(&text);
        rig_finish(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(contacts_are_listed_by_q_and_each_expires_at_its_own_time),
        cmocka_unit_test(an_expiry_is_refused_below_the_minimum_and_cut_down_to_the_maximum),
        cmocka_unit_test(wrong_options_are_the_apps_error_and_save_nothing),
        cmocka_unit_test(a_contact_is_removed_by_an_equal_uri_and_all_by_a_star),
        cmocka_unit_test(a_request_that_was_overtaken_changes_nothing),
        cmocka_unit_test(an_address_has_a_limit_of_contacts_within_which_they_can_be_swapped),
        cmocka_unit_test(the_pages_of_addresses_have_each_once_and_none_that_has_expired),
        cmocka_unit_test(what_a_registrar_must_refuse_leaves_no_binding),
        cmocka_unit_test(an_authenticated_user_registers_no_other_address),
        cmocka_unit_test(a_client_behind_nat_is_reached_where_it_came_from_also_after_a_restart),
        cmocka_unit_test(a_contact_on_another_port_or_from_a_trusted_peer_is_reached_at_the_contact),
        cmocka_unit_test(a_binding_on_a_connection_uses_it_and_goes_with_it),
        cmocka_unit_test(an_outbound_client_replaces_its_flow_by_instance_and_reg_id),
        cmocka_unit_test(behind_a_proxy_outbound_needs_a_first_hop_that_supports_it),
        cmocka_unit_test(a_binding_with_a_path_is_reached_along_it_and_outlives_the_connection),
        cmocka_unit_test(the_200_waits_for_the_store_and_a_failure_is_500_with_nothing_changed),
        cmocka_unit_test(the_registrar_cases_of_rfc_4475_get_their_results),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
