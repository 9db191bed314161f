/* How the negotiators differ, as the callers of an app see it. */
#include "support/check.h"
#include "support/rig.h"

/* A MESSAGE holds the two objects that its body names, for a second if it is to "slow". */
static const char source[] = "local app, sync = require 'tandem', require 'tandem.sync'\n"
                             "app.on('MESSAGE', function(req)\n"
                             "  sync.bind('first', app.object(req.body:sub(1, 1)))\n"
                             "  sync.bind('second', app.object(req.body:sub(2, 2)))\n"
                             "  sync.enter('Using')\n"
                             "  if req.uri.user == 'slow' then app.sleep(1) end\n"
                             "  req:reply(200)\n"
                             "end)\n";

/* Alice has `held`, Bob waits for the objects a and b, and then Carol asks for `asked`. */
static bool is_delayed(const char *negotiator, const char *held, const char *asked)
{
    struct rig *rig = rig_create(.seed = 1);
    const char *descriptor =
        stage_text(rig->stage, "{\"negotiator\": \"%s\", \"contract\": {\"states\": {\"Using\": {\"needs\": %s}}}}",
                   negotiator, "[\"first\", \"second\"]");
    rig_deploy_files(rig, "app", "app.json", descriptor, "main.lua", source);
    struct phone *alice = phone_create(rig->stage, "alice"), *bob = phone_create(rig->stage, "bob");
    struct phone *carol = phone_create(rig->stage, "carol");
    send_request(alice, "MESSAGE", "sip:slow@example.test", .body = held);
    stage_advance(rig->stage, SECONDS(1) / 10);
    send_request(bob, "MESSAGE", "sip:quick@example.test", .body = "ab");
    stage_advance(rig->stage, SECONDS(1) / 10);
    send_request(carol, "MESSAGE", "sip:quick@example.test", .body = asked);
    bool has_waited = arrival_time(carol, expect_response(carol, 200)) >= SECONDS(1);
    expect_response(alice, 200);
    assert_true(arrival_time(bob, expect_response(bob, 200)) >= SECONDS(1));
    rig_free(rig);
    return has_waited;
}

/* Either object may come first in the global order, so both are tried. */
static int delays_on_what_is_wanted(const char *negotiator)
{
    return is_delayed(negotiator, "aa", "bb") + is_delayed(negotiator, "bb", "aa");
}

TEST(only_under_szumo_can_a_third_activity_always_use_what_a_waiter_wants)
{
    assert_int_equal(delays_on_what_is_wanted("szumo"), 0);
    assert_int_equal(delays_on_what_is_wanted("ordered"), 1);
    assert_int_equal(delays_on_what_is_wanted("gatekeeper"), 2);
}

TEST(only_under_gatekeeper_does_a_waiter_delay_all)
{
    assert_false(is_delayed("szumo", "aa", "cc"));
    assert_false(is_delayed("ordered", "aa", "cc"));
    assert_true(is_delayed("gatekeeper", "aa", "cc"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_under_szumo_can_a_third_activity_always_use_what_a_waiter_wants),
        cmocka_unit_test(only_under_gatekeeper_does_a_waiter_delay_all),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
