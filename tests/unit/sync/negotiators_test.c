/* What the negotiators have in common and how they differ, one schedule at a time. */
#include "support/check.h"
#include "support/claimant.h"
#include "sync/contest.h"

#include <stdlib.h>

struct cast {
    struct field field;
    struct claimant ann, bob, cy, dee;
};

#define EACH_NEGOTIATOR(negotiator) for (size_t index = 0; ((negotiator) = td_negotiator_at(index)); index++)

static void begin(struct cast *cast, const struct td_negotiator *negotiator)
{
    struct claimant *all[] = {&cast->ann, &cast->bob, &cast->cy, &cast->dee};
    field_init(&cast->field, negotiator);
    for (size_t i = 0; i < TD_COUNT(all); i++)
        claimant_init(all[i], &cast->field, NULL);
}

/* Everyone who still waits must get their turn. */
static void end(struct cast *cast)
{
    struct claimant *all[] = {&cast->ann, &cast->bob, &cast->cy, &cast->dee};
    for (size_t turn = 0; turn < TD_COUNT(all) * TD_COUNT(all); turn++)
        if (all[turn % TD_COUNT(all)]->state != WAITING)
            claimant_release(all[turn % TD_COUNT(all)]);
    field_end(&cast->field);
}

#define assert_granted(claimant, letters) assert_int_equal(claimant_claim(claimant, letters), TD_GRANTED)
#define assert_queued(claimant, letters) assert_int_equal(claimant_claim(claimant, letters), TD_QUEUED)

/* Ann has the second lock, and Bob waits for the first two. */
static void begin_with_waiter(struct cast *cast, const struct td_negotiator *negotiator)
{
    begin(cast, negotiator);
    assert_granted(&cast->ann, "-w");
    assert_queued(&cast->bob, "ww");
}

static enum td_outcome beside_a_waiter(const struct td_negotiator *negotiator, const char *letters)
{
    struct cast cast;
    begin_with_waiter(&cast, negotiator);
    enum td_outcome outcome = claimant_claim(&cast.cy, letters);
    end(&cast);
    return outcome;
}

TEST(only_under_szumo_can_a_third_activity_use_what_a_waiter_wants)
{
    assert_int_equal(beside_a_waiter(&td_szumo_negotiator, "w"), TD_GRANTED);
    assert_int_equal(beside_a_waiter(&td_ordered_negotiator, "w"), TD_QUEUED);
    assert_int_equal(beside_a_waiter(&td_gatekeeper_negotiator, "w"), TD_QUEUED);
}

TEST(only_under_gatekeeper_does_a_waiter_delay_all)
{
    assert_int_equal(beside_a_waiter(&td_szumo_negotiator, "--w"), TD_GRANTED);
    assert_int_equal(beside_a_waiter(&td_ordered_negotiator, "--w"), TD_GRANTED);
    assert_int_equal(beside_a_waiter(&td_gatekeeper_negotiator, "--w"), TD_QUEUED);
}

TEST(under_szumo_a_waiter_is_passed_a_bounded_number_of_times)
{
    struct cast cast;
    begin_with_waiter(&cast, &td_szumo_negotiator);
    for (int i = 0; i < TD_PASS_LIMIT; i++)
        assert_granted(&cast.cy, "w");
    assert_queued(&cast.cy, "w");
    claimant_release(&cast.ann);
    assert_int_equal(cast.bob.state, WOKEN);
    assert_int_equal(cast.cy.state, WAITING);
    end(&cast);
}

TEST(under_szumo_an_older_claim_goes_before_a_younger_ones_stake)
{
    struct cast cast;
    begin(&cast, &td_szumo_negotiator);
    assert_granted(&cast.ann, "--ww");
    assert_queued(&cast.bob, "w-w");
    assert_queued(&cast.cy, "ww-w");
    for (int i = 0; i < TD_PASS_LIMIT; i++)
        assert_granted(&cast.dee, "-w");
    assert_queued(&cast.dee, "-w");
    assert_granted(&cast.ann, "---W");
    assert_int_equal(cast.bob.state, WOKEN);
    end(&cast);
}

TEST(an_amended_claim_keeps_its_place_and_a_new_one_does_not)
{
    for (int amends = 0; amends < 2; amends++) {
        struct cast cast;
        begin(&cast, &td_szumo_negotiator);
        assert_granted(&cast.ann, "ww");
        assert_queued(&cast.bob, "w");
        assert_queued(&cast.cy, "-w");
        assert_granted(&cast.ann, "-W");
        claimant_resume(&cast.bob);
        assert_int_equal((amends ? claimant_amend : claimant_claim)(&cast.bob, "-w"), TD_QUEUED);
        claimant_release(&cast.ann);
        assert_int_equal(cast.bob.state, amends ? WOKEN : WAITING);
        assert_int_equal(cast.cy.state, amends ? WAITING : WOKEN);
        end(&cast);
    }
}

TEST(a_keeper_skips_the_gate_and_takes_what_a_waiter_has_collected)
{
    const struct td_negotiator *negotiator;
    EACH_NEGOTIATOR (negotiator) {
        struct cast cast;
        begin_with_waiter(&cast, negotiator);
        assert_granted(&cast.ann, "wW");
        assert_granted(&cast.ann, "-W");
        assert_int_equal(cast.bob.state, WAITING);
        claimant_release(&cast.ann);
        assert_int_equal(cast.bob.state, WOKEN);
        end(&cast);
    }
}

TEST(keepers_rob_a_waiter_a_bounded_number_of_times_unless_it_waits_for_them)
{
    const struct td_negotiator *negotiator;
    EACH_NEGOTIATOR (negotiator) {
        struct cast cast;
        begin(&cast, negotiator);
        assert_granted(&cast.cy, "--w");
        assert_granted(&cast.ann, "-w");
        assert_queued(&cast.bob, "ww");
        for (int i = 0; i < TD_PASS_LIMIT; i++) {
            assert_granted(&cast.cy, "w-W");
            assert_granted(&cast.cy, "--W");
        }
        assert_queued(&cast.cy, "w-W");
        assert_granted(&cast.ann, "wW");
        claimant_release(&cast.ann);
        assert_int_equal(cast.bob.state, WOKEN);
        end(&cast);
    }
}

TEST(a_stake_does_not_bar_a_keeper_that_was_already_waiting_in_its_way)
{
    struct cast cast;
    begin(&cast, &td_ordered_negotiator);
    assert_granted(&cast.ann, "-w");
    assert_granted(&cast.cy, "--w");
    assert_granted(&cast.dee, "---w");
    assert_queued(&cast.bob, "www");
    assert_queued(&cast.cy, "w-Ww");
    for (int i = 0; i < TD_PASS_LIMIT; i++) {
        assert_granted(&cast.ann, "wW");
        assert_granted(&cast.ann, "-W");
    }
    claimant_release(&cast.dee);
    assert_int_equal(cast.cy.state, WOKEN);
    end(&cast);
}

TEST(after_a_swap_collectors_pass_a_szumo_waiter_a_bounded_number_of_times)
{
    struct cast cast;
    begin_with_waiter(&cast, &td_szumo_negotiator);
    td_arbiter_choose(&cast.field.arbiter, &td_ordered_negotiator);
    for (int i = 0; i < TD_PASS_LIMIT; i++)
        assert_granted(&cast.cy, "w");
    assert_queued(&cast.cy, "w");
    end(&cast);
}

TEST(a_reader_upgrades_ahead_of_a_waiting_writer_and_a_second_upgrade_is_a_cycle)
{
    const struct td_negotiator *negotiator;
    EACH_NEGOTIATOR (negotiator) {
        struct cast cast;
        begin(&cast, negotiator);
        assert_granted(&cast.ann, "r");
        assert_granted(&cast.bob, "r");
        assert_queued(&cast.cy, "w");
        assert_queued(&cast.ann, "U");
        assert_int_equal(claimant_claim(&cast.bob, "U"), TD_CYCLE);
        assert_int_equal(cast.ann.state, WAITING);
        claimant_release(&cast.bob);
        claimant_resume(&cast.ann);
        assert_granted(&cast.ann, "R");
        assert_int_equal(cast.cy.state, WAITING);
        end(&cast);
    }
}

TEST(the_claim_that_closes_a_cycle_is_told_its_members_and_the_rest_go_on)
{
    const struct td_negotiator *negotiator;
    EACH_NEGOTIATOR (negotiator) {
        struct cast cast;
        begin(&cast, negotiator);
        assert_granted(&cast.ann, "w");
        assert_granted(&cast.bob, "-w");
        assert_granted(&cast.cy, "--w");
        assert_queued(&cast.ann, "Ww");
        assert_queued(&cast.bob, "-Ww");
        assert_int_equal(claimant_claim(&cast.cy, "w-W"), TD_CYCLE);
        const struct claimant *members[] = {&cast.cy, &cast.ann, &cast.bob};
        assert_int_equal(cast.cy.cycle_length, TD_COUNT(members));
        for (unsigned i = 0; i < TD_COUNT(members); i++) {
            assert_ptr_equal(cast.cy.cycle[i].waiter, members[i]);
            assert_int_equal(cast.cy.cycle[i].lock, i);
        }
        claimant_release(&cast.cy);
        assert_int_equal(cast.bob.state, WOKEN);
        end(&cast);
    }
}

TEST(a_claim_finishes_under_the_negotiator_that_it_began_with)
{
    struct cast cast;
    begin_with_waiter(&cast, &td_ordered_negotiator);
    td_arbiter_choose(&cast.field.arbiter, &td_gatekeeper_negotiator);
    assert_granted(&cast.cy, "--w");
    assert_queued(&cast.cy, "w");
    td_arbiter_choose(&cast.field.arbiter, NULL);
    assert_ptr_equal(td_arbiter_negotiator(&cast.field.arbiter), &td_szumo_negotiator);
    assert_granted(&cast.dee, "--w");
    end(&cast);
}

TEST(under_ordered_readers_do_not_pass_a_writer_until_it_withdraws)
{
    struct cast cast;
    begin(&cast, &td_ordered_negotiator);
    assert_granted(&cast.ann, "r");
    assert_queued(&cast.bob, "w");
    assert_queued(&cast.cy, "r");
    assert_queued(&cast.dee, "r");
    assert_true(claimant_withdraw(&cast.bob));
    assert_int_equal(cast.cy.state, WOKEN);
    assert_false(claimant_withdraw(&cast.dee));
    end(&cast);
}

static bool go_together(const struct td_modes *first_table, const char *first, const struct td_modes *second_table,
                        const char *second)
{
    struct cast cast;
    begin(&cast, NULL);
    cast.ann.claim.modes = first_table;
    cast.bob.claim.modes = second_table;
    assert_granted(&cast.ann, first);
    bool is_granted = claimant_claim(&cast.bob, second) == TD_GRANTED;
    end(&cast);
    return is_granted;
}

TEST(own_modes_go_together_only_if_both_versions_say_so)
{
    struct td_modes former = {.names = {[2] = "play", "record"}}, later = {.names = {[2] = "mix", "record", "play"}};
    td_modes_allow(&former, 2, 2);
    td_modes_allow(&former, 2, 3);
    td_modes_allow(&later, 4, 4);
    td_modes_allow(&later, 2, 4);
    assert_true(go_together(&former, "2", &former, "3"));
    assert_false(go_together(&former, "3", &former, "3"));
    assert_true(go_together(&former, "3", NULL, "r"));
    assert_false(go_together(&former, "2", NULL, "w"));

    assert_true(go_together(&former, "2", &later, "4"));
    assert_false(go_together(&former, "2", &later, "2"));
    assert_false(go_together(&former, "3", &later, "4"));
    assert_false(go_together(&later, "4", &former, "3"));
}

TEST(waiters_are_served_in_order_up_to_the_limit)
{
    const struct td_negotiator *negotiator;
    struct claimant *all = calloc(TD_WAITER_LIMIT + 2, sizeof *all);
    EACH_NEGOTIATOR (negotiator) {
        struct field field;
        field_init(&field, negotiator);
        for (int i = 0; i <= TD_WAITER_LIMIT + 1; i++)
            claimant_init(&all[i], &field, NULL);
        for (int i = 0; i <= TD_WAITER_LIMIT; i++)
            assert_int_equal(claimant_claim(&all[i], "w"), i ? TD_QUEUED : TD_GRANTED);
        assert_int_equal(claimant_claim(&all[TD_WAITER_LIMIT + 1], "w"), TD_CROWDED);
        for (int i = 0; i <= TD_WAITER_LIMIT + 1; i++)
            claimant_release(&all[i]);
        field_end(&field);
    }
    free(all);
}

struct sightings {
    unsigned limit, count;
    td_mode_set held[4][2], lacking[4][2]; /* by `since`, which stands for the claimant, and by lock */
};

static bool sight(void *context, const struct td_claim *claim)
{
    struct sightings *sightings = context;
    for (unsigned i = 0; i < claim->count; i++) {
        const struct td_hold *hold = &claim->holds[i];
        sightings->held[claim->label.since][hold->rank] = hold->held;
        sightings->lacking[claim->label.since][hold->rank] = claim->is_waiting ? hold->wanted & ~hold->held : 0;
    }
    return ++sightings->count < sightings->limit;
}

TEST(a_survey_shows_who_holds_and_who_waits)
{
    struct cast cast;
    begin(&cast, &td_ordered_negotiator);
    cast.bob.claim.label.since = cast.bob.claim.lane = 1;
    assert_granted(&cast.cy, "w");
    claimant_release(&cast.cy);
    assert_granted(&cast.ann, "-r");
    assert_queued(&cast.bob, "ww");

    struct sightings all = {.limit = 10}, first = {.limit = 1};
    td_arbiter_survey(&cast.field.arbiter, sight, &all);
    struct sightings expected = {
        .limit = 10, .count = 2, .held = {{0, TD_READING}, {TD_WRITING, 0}}, .lacking = {{0}, {0, TD_WRITING}}};
    assert_memory_equal(&all, &expected, sizeof all);
    td_arbiter_survey(&cast.field.arbiter, sight, &first);
    assert_int_equal(first.count, 1);
    end(&cast);
}

TEST(an_unknown_name_is_refused_with_the_nearest)
{
    struct td_error error;
    assert_ptr_equal(td_negotiator_find(TD_S("gatekeeper"), &error), &td_gatekeeper_negotiator);
    assert_null(td_negotiator_find(TD_S("sumo"), &error));
    assert_string_equal(error.message, "unknown negotiator \"sumo\"; did you mean \"szumo\"?");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_under_szumo_can_a_third_activity_use_what_a_waiter_wants),
        cmocka_unit_test(only_under_gatekeeper_does_a_waiter_delay_all),
        cmocka_unit_test(under_szumo_a_waiter_is_passed_a_bounded_number_of_times),
        cmocka_unit_test(under_szumo_an_older_claim_goes_before_a_younger_ones_stake),
        cmocka_unit_test(an_amended_claim_keeps_its_place_and_a_new_one_does_not),
        cmocka_unit_test(a_keeper_skips_the_gate_and_takes_what_a_waiter_has_collected),
        cmocka_unit_test(keepers_rob_a_waiter_a_bounded_number_of_times_unless_it_waits_for_them),
        cmocka_unit_test(a_stake_does_not_bar_a_keeper_that_was_already_waiting_in_its_way),
        cmocka_unit_test(after_a_swap_collectors_pass_a_szumo_waiter_a_bounded_number_of_times),
        cmocka_unit_test(a_reader_upgrades_ahead_of_a_waiting_writer_and_a_second_upgrade_is_a_cycle),
        cmocka_unit_test(the_claim_that_closes_a_cycle_is_told_its_members_and_the_rest_go_on),
        cmocka_unit_test(a_claim_finishes_under_the_negotiator_that_it_began_with),
        cmocka_unit_test(under_ordered_readers_do_not_pass_a_writer_until_it_withdraws),
        cmocka_unit_test(own_modes_go_together_only_if_both_versions_say_so),
        cmocka_unit_test(waiters_are_served_in_order_up_to_the_limit),
        cmocka_unit_test(a_survey_shows_who_holds_and_who_waits),
        cmocka_unit_test(an_unknown_name_is_refused_with_the_nearest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
