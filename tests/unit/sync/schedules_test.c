/* Seeded schedules of claims with kept holds, own modes of two versions, withdrawals and swaps. After every step an
 * observer that knows only what was asked and answered checks exclusion, deadlock and starvation. */
#include "support/check.h"
#include "support/claimant.h"
#include "sync/agenda.h"
#include "sync/contest.h"

#include <stdlib.h>

enum { CLAIMANTS = 7, SEEDS = 1000, STEPS = 200, LONG_SEEDS = 4, LONG_STEPS = 20000 };

/* Each claimant that is ahead may be overtaken to the limit first, and then take its own turn. */
enum { OVERTAKING_LIMIT = CLAIMANTS * (TD_PASS_LIMIT + 1) };

/* Both versions let "play" go with itself. Only the first lets it go with "record", and their numbers differ. */
static const struct td_modes versions[] = {
    {.names = {[2] = "play", "record"}, .together = {[2] = 1 << 2 | 1 << 3, 1 << 2}},
    {.names = {[2] = "record", "play"}, .together = {[3] = 1 << 3}},
};

struct run {
    struct field field;
    struct claimant all[CLAIMANTS];
    unsigned overtaken[CLAIMANTS];
    bool was_granted[CLAIMANTS];
    bool is_seized[FIELD_LOCKS];
    unsigned random, lock_count;
    bool swaps, is_patient; /* patient claimants never withdraw, and the first of them wants everything */
    unsigned cycles, waits;
};

static unsigned draw(struct run *run, unsigned bound)
{
    return (unsigned)rand_r(&run->random) / 16 % bound;
}

static td_mode_set mode_named(const struct claimant *claimant, const char *name)
{
    return strcmp(claimant->claim.modes->names[2], name) == 0 ? 1 << 2 : 1 << 3;
}

static bool clash(const struct claimant *one, td_mode_set its, const struct claimant *other, td_mode_set others)
{
    if (one == other || !its || !others)
        return false;
    bool plays = its & mode_named(one, "play"), records = its & mode_named(one, "record");
    bool other_plays = others & mode_named(other, "play"), other_records = others & mode_named(other, "record");
    bool are_lenient = one->claim.modes == versions && other->claim.modes == versions;
    return (its | others) & TD_WRITING || (records && other_records) ||
           (!are_lenient && ((plays && other_records) || (records && other_plays)));
}

static bool is_granted(const struct claimant *claimant)
{
    return claimant->state == HOLDING || claimant->state == WOKEN;
}

static td_mode_set has(const struct claimant *claimant, unsigned lock)
{
    if (claimant->state == IDLE)
        return 0;
    return is_granted(claimant) ? claimant->wishes[lock].wanted : claimant->wishes[lock].kept;
}

static bool is_in_the_way(const struct claimant *holder, const struct claimant *waiter, unsigned lock)
{
    return clash(waiter, waiter->wishes[lock].wanted, holder, has(holder, lock));
}

static bool waits_for(const struct claimant *waiter, const struct claimant *holder)
{
    for (unsigned lock = 0; lock < FIELD_LOCKS; lock++)
        if (is_in_the_way(holder, waiter, lock))
            return true;
    return false;
}

static void check_exclusion(const struct run *run)
{
    for (unsigned lock = 0; lock < run->lock_count; lock++) {
        for (const struct claimant *one = run->all; one < run->all + CLAIMANTS; one++) {
            assert_false(run->is_seized[lock] && has(one, lock));
            for (const struct claimant *other = run->all; other < one; other++)
                if (clash(one, has(one, lock), other, has(other, lock)))
                    fail_msg("two claimants have lock %u", lock);
        }
    }
}

/* Whatever the others do, a waiter needs someone in the way who will let go. */
static void check_no_deadlock(const struct run *run)
{
    bool has_waiter = false, can_move = false;
    for (const struct claimant *one = run->all; one < run->all + CLAIMANTS; one++) {
        if (one->state != WAITING)
            continue;
        has_waiter = true;
        for (unsigned lock = 0; lock < run->lock_count; lock++)
            can_move |= run->is_seized[lock] && one->wishes[lock].wanted;
        for (const struct claimant *other = run->all; !can_move && other < run->all + CLAIMANTS; other++)
            can_move = other->state != WAITING && waits_for(one, other);
    }
    assert_true(!has_waiter || can_move);
}

/* Nobody gains from a turn that the agenda did not give. */
static void check_no_turn_was_missed(struct run *run)
{
    for (struct claimant *one = run->all; one < run->all + CLAIMANTS; one++) {
        if (one->state != WAITING)
            continue;
        td_mode_set before[FIELD_LOCKS] = {0};
        for (unsigned i = 0; i < one->claim.count; i++)
            before[i] = one->claim.holds[i].held;
        pthread_mutex_lock(&run->field.arbiter.mutex);
        td_agenda_add(&one->claim);
        td_agenda_unlock(&run->field.arbiter);
        for (unsigned i = 0; i < one->claim.count; i++)
            assert_int_equal(one->claim.holds[i].held, before[i]);
    }
}

static void check_no_starvation(struct run *run)
{
    for (unsigned i = 0; i < CLAIMANTS; i++) {
        bool is_new = is_granted(&run->all[i]) && !run->was_granted[i];
        run->was_granted[i] = is_granted(&run->all[i]);
        for (unsigned k = 0; is_new && k < CLAIMANTS; k++)
            if (run->all[k].state == WAITING && waits_for(&run->all[k], &run->all[i]))
                assert_true(++run->overtaken[k] <= OVERTAKING_LIMIT);
    }
}

static void check_cycle(const struct claimant *claimant)
{
    assert_true(claimant->cycle_length >= 2);
    assert_ptr_equal(claimant->cycle[0].waiter, claimant);
    for (unsigned i = 0; i < claimant->cycle_length; i++) {
        const struct claimant *next = claimant->cycle[(i + 1) % claimant->cycle_length].waiter;
        assert_true(next == claimant || next->state == WAITING);
        assert_true(is_in_the_way(next, claimant->cycle[i].waiter, claimant->cycle[i].lock));
    }
}

static td_mode_set draw_modes(struct run *run)
{
    static const td_mode_set sets[] = {TD_READING, TD_READING, TD_WRITING, TD_WRITING, 1 << 2, 1 << 3, 1 << 2 | 1 << 3};
    return draw(run, 3) ? 0 : sets[draw(run, TD_COUNT(sets))];
}

static void ask(struct run *run, struct claimant *one)
{
    struct wish wishes[FIELD_LOCKS] = {0};
    bool is_greedy = run->is_patient && one == run->all;
    for (unsigned lock = 0; lock < run->lock_count; lock++) {
        td_mode_set held = has(one, lock);
        if (draw(run, 3))
            wishes[lock].kept = held && draw(run, 4) == 0 ? TD_READING : held;
        wishes[lock].wanted = wishes[lock].kept | (is_greedy ? TD_WRITING : draw_modes(run));
    }
    run->overtaken[one - run->all] = 0;
    run->was_granted[one - run->all] = false;
    enum td_outcome outcome = claimant_ask(one, wishes, one->state == HOLDING && draw(run, 4) == 0);
    assert_int_not_equal(outcome, TD_CROWDED);
    run->waits += outcome == TD_QUEUED;
    run->cycles += outcome == TD_CYCLE;
    if (outcome == TD_CYCLE)
        check_cycle(one);
}

static void toggle_seizure(struct run *run, unsigned lock)
{
    if (run->is_seized[lock])
        td_arbiter_give(&run->field.arbiter, &run->field.locks[lock]);
    run->is_seized[lock] = !run->is_seized[lock] && td_lock_try(&run->field.locks[lock]);
}

static void step(struct run *run)
{
    struct claimant *one = &run->all[draw(run, CLAIMANTS)];
    unsigned lock = draw(run, run->lock_count);
    if (run->swaps && draw(run, 4) == 0)
        td_arbiter_choose(&run->field.arbiter, td_negotiator_at(draw(run, 3)));
    if (draw(run, run->is_seized[lock] ? 2 : 30) == 0)
        toggle_seizure(run, lock);
    else if (one->state == WAITING || one->state == WOKEN) {
        if (!run->is_patient && draw(run, 10) == 0)
            claimant_withdraw(one);
        else if (one->state == WOKEN)
            claimant_resume(one);
    } else if (one->state == IDLE || draw(run, 2))
        ask(run, one);
    else
        claimant_release(one);
}

static void drain(struct run *run)
{
    for (unsigned lock = 0; lock < FIELD_LOCKS; lock++)
        if (run->is_seized[lock])
            toggle_seizure(run, lock);
    for (unsigned turn = 0; turn < CLAIMANTS * (CLAIMANTS + 1); turn++)
        if (run->all[turn % CLAIMANTS].state != WAITING)
            claimant_release(&run->all[turn % CLAIMANTS]);
    field_end(&run->field);
}

static void play(struct run *run, const struct td_negotiator *negotiator, unsigned seed, unsigned steps)
{
    run->random = seed;
    run->lock_count = 2 + seed % (FIELD_LOCKS - 1);
    run->swaps = !negotiator;
    run->is_patient = steps == LONG_STEPS;
    field_init(&run->field, negotiator);
    for (unsigned i = 0; i < CLAIMANTS; i++)
        claimant_init(&run->all[i], &run->field, &versions[i % 3 == 2]);
    for (unsigned i = 0; i < steps; i++) {
        step(run);
        check_exclusion(run);
        check_no_deadlock(run);
        check_no_starvation(run);
        check_no_turn_was_missed(run);
    }
    drain(run);
}

/* With swaps among them all if there is no negotiator. */
static void play_all(const struct td_negotiator *negotiator)
{
    struct run run = {.waits = 0};
    for (unsigned seed = 1; seed <= SEEDS; seed++)
        play(&run, negotiator, seed, seed <= LONG_SEEDS ? LONG_STEPS : STEPS);
    assert_true(run.waits > 10 * SEEDS && run.cycles > SEEDS / 10);
}

TEST(ordered_keeps_the_invariants)
{
    play_all(&td_ordered_negotiator);
}

TEST(gatekeeper_keeps_the_invariants)
{
    play_all(&td_gatekeeper_negotiator);
}

TEST(szumo_keeps_the_invariants)
{
    play_all(&td_szumo_negotiator);
}

static bool advance_by_seniority(struct td_claim *claim)
{
    td_claim_stake(claim);
    return td_claim_take_all(claim);
}

TEST(so_does_the_manuals_example_of_a_fourth)
{
    play_all(&(const struct td_negotiator){.name = "seniority", .advance = advance_by_seniority});
}

TEST(swaps_keep_the_invariants)
{
    play_all(NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ordered_keeps_the_invariants), cmocka_unit_test(gatekeeper_keeps_the_invariants),
        cmocka_unit_test(szumo_keeps_the_invariants),   cmocka_unit_test(so_does_the_manuals_example_of_a_fourth),
        cmocka_unit_test(swaps_keep_the_invariants),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
