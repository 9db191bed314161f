/* Whole proxied calls through a node of several workers: on every transport, and on a network that loses, repeats and
 * reorders datagrams. */
#include "support/rig.h"
#include "support/robot.h"

enum { SEED_COUNT = 8, CALL_COUNT = 25 };

static const char PROXY[] = "local app = require 'tandem'\n"
                            "local location = require 'tandem.location'\n"
                            "app.on('REGISTER', function(req)\n"
                            "  if req:authenticate() then location.save(req) end\n"
                            "end)\n"
                            "app.on('INVITE', function(req)\n"
                            "  if not req:authenticate() then return end\n"
                            "  app.log.info('relaying')\n"
                            "  req:proxy(location.lookup(req.uri), { record_route = true })\n"
                            "end)\n";

static const struct td_sim_conditions BAD_NETWORK = {.loss = 10, .duplication = 10, .reordering = 10, .delay = 20};

static struct rig *create_proxy(uint64_t seed)
{
    struct rig *rig = rig_create(.workers = 3, .seed = seed);
    rig_deploy(rig, "proxy", PROXY);
    return rig;
}

static struct robot *add_callee(struct rig *rig, enum td_transport transport, struct robot_plan plan)
{
    struct phone *phone = rig_user(rig, "bob", .transport = transport);
    phone_register(phone);
    return robot_create_with(phone, plan);
}

static void check_all_ended(struct rig *rig, const struct robot *robot)
{
    if (robot->counts.live || robot->counts.timed_out)
        stage_fail(rig->stage, HERE, "%s has %u calls left and %u timeouts", robot->phone->options.name,
                   robot->counts.live, robot->counts.timed_out);
}

TEST(every_call_is_handled_once_answered_and_hung_up)
{
    for (uint64_t seed = 0; seed < SEED_COUNT; seed++) {
        struct rig *rig = create_proxy(seed);
        bool callee_hangs_up = seed % 2;
        struct robot *alice = robot_create(rig_user(rig, "alice"), .lines = NULL);
        struct robot *bob =
            add_callee(rig, seed % 4 == 3 ? TD_TCP : TD_UDP,
                       (struct robot_plan){.answer_after = 300, .hang_up_after = callee_hangs_up ? 2000 : 0});
        td_sim_set_conditions(rig->sim, &BAD_NETWORK);
        for (unsigned i = 0; i < CALL_COUNT; i++) {
            robot_call(alice, bob->phone->aor, .hang_up_after = callee_hangs_up ? 0 : 2000);
            rig_advance(rig, 70);
        }
        rig_advance(rig, SECONDS(100));
        check_all_ended(rig, alice);
        check_all_ended(rig, bob);
        assert_int_equal(alice->counts.answered, CALL_COUNT);
        assert_int_equal(bob->counts.begun, CALL_COUNT);
        assert_int_equal(rig_count_logged(rig, "relaying"), CALL_COUNT);
        assert_int_equal(rig_counts(rig).sessions, 0);
        rig_finish(rig);
    }
}

TEST(forked_calls_that_are_cancelled_at_any_moment_end_on_every_phone)
{
    unsigned answered = 0, failed = 0;
    for (uint64_t seed = 0; seed < SEED_COUNT; seed++) {
        struct rig *rig = create_proxy(seed);
        struct robot *alice = robot_create(rig_user(rig, "alice"), .lines = NULL);
        struct robot *callees[] = {add_callee(rig, TD_UDP, (struct robot_plan){.answer_after = 600}),
                                   add_callee(rig, TD_UDP, (struct robot_plan){.answer_after = 620}),
                                   add_callee(rig, TD_UDP, (struct robot_plan){.answer_after = 100, .status = 486})};
        td_sim_set_conditions(rig->sim, &BAD_NETWORK);
        for (unsigned i = 0; i < CALL_COUNT; i++) {
            robot_call(alice, callees[0]->phone->aor, .cancel_after = 1 + 60 * i, .hang_up_after = 500);
            rig_advance(rig, 70);
        }
        rig_advance(rig, SECONDS(100));
        check_all_ended(rig, alice);
        for (size_t i = 0; i < TD_COUNT(callees); i++)
            check_all_ended(rig, callees[i]);
        assert_int_equal(alice->counts.answered + alice->counts.failed, CALL_COUNT);
        assert_int_equal(rig_counts(rig).sessions, 0);
        answered += alice->counts.answered;
        failed += alice->counts.failed;
        rig_finish(rig);
    }
    assert_true(answered >= CALL_COUNT && failed >= CALL_COUNT);
}

TEST(scripted_phones_call_across_every_pair_of_transports)
{
    for (enum td_transport from = TD_UDP; from <= TD_WSS; from++) {
        for (enum td_transport to = TD_UDP; to <= TD_WSS; to++) {
            struct rig *rig = create_proxy(0);
            struct phone *alice = rig_user(rig, "alice", .transport = from),
                         *bob = rig_user(rig, "bob", .transport = to);
            phone_register(bob);
            hang_up(establish_call(alice, bob, bob->aor).caller, bob);
            hang_up(establish_call(alice, bob, bob->aor).callee, alice);
            rig_finish(rig);
        }
    }
}

TEST(a_call_is_relayed)
{
    struct rig *rig = rig_create(.workers = 2);
    rig_deploy_path(rig, "apps/pbx");
    struct phone *alice = rig_user(rig, "alice"), *bob = rig_user(rig, "bob", .transport = TD_WSS);
    phone_register(bob);
    struct call call = establish_call(alice, bob, bob->aor);
    hang_up(call.callee, alice);
    rig_finish(rig);
}

TEST(apps_users_and_bindings_serve_calls_after_a_restart)
{
    struct rig *rig = rig_create(.workers = 3);
    rig_deploy_files(rig, "proxy", "app.json", "{}", "main.lua", PROXY);
    struct phone *alice = rig_user(rig, "alice"), *bob = rig_user(rig, "bob", .behind_nat = true);
    phone_register(bob);
    rig_restart(rig);
    hang_up(establish_call(alice, bob, bob->aor).caller, bob);
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_call_is_handled_once_answered_and_hung_up),
        cmocka_unit_test(forked_calls_that_are_cancelled_at_any_moment_end_on_every_phone),
        cmocka_unit_test(scripted_phones_call_across_every_pair_of_transports),
        cmocka_unit_test(a_call_is_relayed),
        cmocka_unit_test(apps_users_and_bindings_serve_calls_after_a_restart),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
