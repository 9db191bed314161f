/* Flows and DNS lookups, as Lua apps use them. */
#include "support/rig.h"

#define SERVICE "sip:service@example.test"

/* The body of a MESSAGE is a command; the Subject of the reply is its result. */
static const char keeper[] =
    "local app, network = require 'tandem', require 'tandem.network'\n"
    "local commands = {}\n"
    "function commands.keep(req, data) data.flow = req.flow; return req.flow end\n"
    "function commands.watch(req, data) return network.watch(data.flow, req.app_session) end\n"
    "function commands.forge(_, data) return select(2, pcall(network.is_open, data.flow .. 'AA')) end\n"
    "function commands.send(_, data)\n"
    "  return app.request('NEWS', {to = {uri = 'sip:kept@nowhere.invalid', flow = data.flow}}):send():await().status\n"
    "end\n"
    "app.session_key(function() return 'keeper' end)\n"
    "app.on('MESSAGE', function(req)\n"
    "  local command = commands[req.body] or function(_, data) return network[req.body](data.flow) end\n"
    "  req:reply(200, {headers = {Subject = tostring(command(req, req.app_session.data))}})\n"
    "end)\n"
    "app.on_event('flow_closed', function(event)\n"
    "  app.log.info('closed ' .. event.flow .. ' ' .. tostring(event.app_session.data.flow == event.flow))\n"
    "end)\n";

static const char *command(struct phone *phone, const char *text)
{
    send_request(phone, "MESSAGE", SERVICE, .body = text);
    return td_arena_copy(&phone->stage->arena, header_of(expect_response(phone, 200), "Subject"));
}

TEST(an_app_keeps_a_flow_sends_on_it_pings_it_and_closes_it)
{
    struct rig *rig = rig_create();
    rig_deploy(rig, "keeper", keeper);
    struct phone *admin = phone_create(rig->stage, "admin");
    struct phone *bob = phone_create(rig->stage, "bob", .transport = TD_TLS, .behind_nat = true);
    const char *token = command(bob, "keep");
    assert_string_equal(command(admin, "is_open"), "true");
    send_request(admin, "MESSAGE", SERVICE, .body = "send");
    respond(bob, expect_request(bob, "NEWS"), 202);
    assert_header(expect_response(admin, 200), "Subject", "202");
    assert_string_equal(command(admin, "keep_alive"), "true");
    assert_int_equal(bob->keep_alives, 1);
    assert_slice_contains(td_slice_of(command(admin, "forge")), "is not a flow of this server");

    assert_string_equal(command(admin, "close"), "true");
    assert_false(td_endpoint_is_connected(bob->endpoint));
    assert_logged(rig, stage_text(rig->stage, "closed %s false", token));
    assert_string_equal(command(admin, "is_open"), "false");
    assert_string_equal(command(admin, "keep_alive"), "false");
    assert_string_equal(command(admin, "send"), "503");
    rig_finish(rig);
}

TEST(the_listener_hears_once_of_a_watched_flow_in_the_session_that_asked_and_of_no_other)
{
    struct rig *rig = rig_create(.workers = 3);
    rig_deploy(rig, "keeper", keeper);
    struct phone *admin = phone_create(rig->stage, "admin", .transport = TD_TCP);
    struct phone *bob = phone_create(rig->stage, "bob", .transport = TD_WS);
    const char *token = command(bob, "keep");
    assert_string_equal(command(bob, "keep"), token);
    command(admin, "watch");
    command(admin, "watch");
    rig_deploy(rig, "keeper", stage_text(rig->stage, "%s-- a new version", keeper));
    td_endpoint_disconnect(admin->endpoint);
    td_endpoint_disconnect(bob->endpoint);
    rig_advance(rig, 0);
    assert_logged(rig, stage_text(rig->stage, "closed %s true", token));
    assert_int_equal(rig_count_logged(rig, "closed "), 1);

    /* A watch that comes too late is not left waiting. */
    command(admin, "watch");
    rig_advance(rig, 0);
    assert_int_equal(rig_count_logged(rig, "closed "), 2);
    rig_finish(rig);
}

TEST(a_flow_over_udp_leads_through_the_nat_and_never_closes)
{
    struct rig *rig = rig_create();
    rig_deploy(rig, "keeper", keeper);
    struct phone *admin = phone_create(rig->stage, "admin"), *bob = phone_create(rig->stage, "bob", .behind_nat = true);
    command(bob, "keep");
    command(admin, "watch");
    command(admin, "close");
    assert_string_equal(command(admin, "is_open"), "true");
    send_request(admin, "MESSAGE", SERVICE, .body = "send");
    respond(bob, expect_request(bob, "NEWS"), 200);
    expect_response(admin, 200);
    assert_not_logged(rig, "closed ");
    rig_finish(rig);
}

static struct rig *start_resolver(void)
{
    struct rig *rig = rig_create(.enum_domain = "enum.test");
    rig_deploy(rig, "resolver",
               "local app, network = require 'tandem', require 'tandem.network'\n"
               "app.on('MESSAGE', function(req)\n"
               "  local kind, name, domain = req.body:match('(%S+) (%S+) ?(.*)')\n"
               "  local ok, found, cause\n"
               "  if kind == 'ENUM' then ok, found, cause = pcall(network.enum, name, domain ~= '' and domain or nil)\n"
               "  else ok, found, cause = pcall(network.dns, name, kind) end\n"
               "  local text = not ok and found or cause or #found\n"
               "  for _, r in ipairs(ok and found or {}) do\n"
               "    text = text .. ' ' .. (kind == 'ENUM' and r or table.concat({r.value, r.priority, r.port, "
               "r.service}, '/'))\n"
               "  end\n"
               "  req:reply(200, {headers = {Subject = tostring(text)}})\n"
               "end)");
    td_sim_add_host(rig->sim, "a.test", "198.51.100.7");
    td_sim_add_host(rig->sim, "a.test", "2001:db8::7");
    td_sim_add_service(rig->sim, "_sip._udp.a.test", 20, "second.test", 5070);
    td_sim_add_service(rig->sim, "_sip._udp.a.test", 10, "first.test", 5060);
    const struct td_dns_record number = {.ttl = 60,
                                         .priority = 5,
                                         .target = "",
                                         .flags = "u",
                                         .service = "E2U+sip",
                                         .regexp = "!^\\+1(.*)$!sip:\\1@a.test!"};
    td_sim_add_record(rig->sim, "3.2.1.enum.test", TD_DNS_NAPTR, &number);
    return rig;
}

TEST(an_app_looks_up_names_and_numbers)
{
    static const char *const cases[][2] = {
        {"A a.test", "1 198.51.100.7/0/0"},
        {"aaaa a.test", "1 2001:db8::7/0/0"},
        {"SRV _sip._udp.a.test", "2 first.test/10/5060 second.test/20/5070"},
        {"NAPTR 3.2.1.enum.test", "1 /5/0/E2U+sip"},
        {"A missing.test", "0"},
        {"ENUM +1-23", "1 sip:23@a.test"},
        {"ENUM tel:+123", "1 sip:23@a.test"},
        {"ENUM sip:+123@b.test;user=phone", "1 sip:23@a.test"},
        {"ENUM +123 other.test", "0"},
    };
    struct rig *rig = start_resolver();
    struct phone *phone = phone_create(rig->stage, "alice");
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        assert_string_equal(command(phone, cases[i][0]), cases[i][1]);
    assert_slice_contains(td_slice_of(command(phone, "SVR a.test")),
                          "unknown record type \"SVR\"; did you mean \"SRV\"?");
    assert_slice_contains(td_slice_of(command(phone, "ENUM 123")), "is not a global number");
    rig_finish(rig);
}

TEST(a_lookup_that_gets_no_answer_holds_up_nobody_else_and_no_shutdown)
{
    struct rig *rig = start_resolver();
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    td_sim_set_conditions(rig->sim, &(struct td_sim_conditions){.dns_is_down = true});
    send_request(alice, "MESSAGE", SERVICE, .body = "A a.test");
    assert_string_equal(command(bob, "A a.invalid"), "0");
    assert_int_equal(stage_now(rig->stage), 0);
    assert_header(expect_response(alice, 200), "Subject", "no DNS server answered");
    send_request(alice, "MESSAGE", SERVICE, .body = "ENUM +123");
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_app_keeps_a_flow_sends_on_it_pings_it_and_closes_it),
        cmocka_unit_test(the_listener_hears_once_of_a_watched_flow_in_the_session_that_asked_and_of_no_other),
        cmocka_unit_test(a_flow_over_udp_leads_through_the_nat_and_never_closes),
        cmocka_unit_test(an_app_looks_up_names_and_numbers),
        cmocka_unit_test(a_lookup_that_gets_no_answer_holds_up_nobody_else_and_no_shutdown),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
