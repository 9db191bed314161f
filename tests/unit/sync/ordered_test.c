#include "support/check.h"
#include "sync/negotiator.h"

#include <stdlib.h>

enum { LOCKS = 4, CLAIMANTS = 6 };

struct claimant {
    struct td_claim claim;
    struct td_hold holds[LOCKS];
    enum { IDLE, WAITING, WOKEN, HOLDING } state;
};

static const struct td_negotiator *const ordered = &td_ordered_negotiator;

static void wake(struct td_claim *claim)
{
    struct claimant *claimant = (struct claimant *)claim;
    assert_int_equal(claimant->state, WAITING);
    claimant->state = WOKEN;
}

static enum td_outcome pursue(struct claimant *claimant)
{
    enum td_outcome outcome = ordered->pursue(&claimant->claim);
    claimant->state = outcome == TD_GRANTED ? HOLDING : WAITING;
    return outcome;
}

/* `modes` has a letter for each lock: r, w, or - for none. They are listed against their rank. */
static enum td_outcome claim(struct claimant *claimant, struct td_lock *locks, const char *modes)
{
    claimant->claim = (struct td_claim){.holds = claimant->holds, .wake = wake};
    for (size_t i = strlen(modes); i--;)
        if (modes[i] != '-')
            claimant->holds[claimant->claim.count++] =
                (struct td_hold){.lock = &locks[i], .rank = i, .mode = modes[i] == 'w' ? TD_MODE_WRITE : TD_MODE_READ};
    return pursue(claimant);
}

static void release(struct claimant *claimant)
{
    claimant->state = IDLE;
    ordered->release(&claimant->claim);
}

TEST(readers_share_a_lock_but_do_not_pass_a_waiting_writer)
{
    struct td_lock lock = {0};
    struct claimant first, second, writer, late;
    assert_int_equal(claim(&first, &lock, "r"), TD_GRANTED);
    assert_int_equal(claim(&second, &lock, "r"), TD_GRANTED);
    assert_int_equal(claim(&writer, &lock, "w"), TD_QUEUED);
    assert_int_equal(claim(&late, &lock, "r"), TD_QUEUED);
    release(&first);
    assert_int_equal(writer.state, WAITING);
    release(&second);
    assert_int_equal(writer.state, WOKEN);
    assert_int_equal(late.state, WAITING);
    assert_false(ordered->withdraw(&writer.claim));
    assert_int_equal(pursue(&writer), TD_GRANTED);
    release(&writer);
    assert_int_equal(late.state, WOKEN);
}

TEST(a_writer_that_withdraws_lets_the_readers_behind_it_in)
{
    struct td_lock lock = {0};
    struct claimant reader, writer, late;
    claim(&reader, &lock, "r");
    claim(&writer, &lock, "w");
    claim(&late, &lock, "r");
    assert_true(ordered->withdraw(&writer.claim));
    assert_int_equal(late.state, WOKEN);
}

TEST(waiters_are_served_in_order_up_to_the_limit)
{
    struct td_lock lock = {0};
    struct claimant *all = calloc(TD_WAITER_LIMIT + 2, sizeof *all);
    for (int i = 0; i <= TD_WAITER_LIMIT; i++)
        assert_int_equal(claim(&all[i], &lock, "w"), i ? TD_QUEUED : TD_GRANTED);
    assert_int_equal(claim(&all[TD_WAITER_LIMIT + 1], &lock, "w"), TD_CROWDED);
    for (int i = 1; i <= TD_WAITER_LIMIT; i++) {
        release(&all[i - 1]);
        assert_int_equal(all[i].state, WOKEN);
        assert_int_equal(pursue(&all[i]), TD_GRANTED);
    }
    free(all);
}

static void check_exclusion(const struct claimant *all, const struct td_lock *locks)
{
    unsigned users[LOCKS][2] = {{0}};
    for (int i = 0; i < CLAIMANTS; i++)
        for (unsigned k = 0; all[i].state == HOLDING && k < all[i].claim.count; k++)
            users[all[i].holds[k].lock - locks][all[i].holds[k].mode]++;
    for (int i = 0; i < LOCKS; i++)
        assert_true(users[i][TD_MODE_WRITE] == 0 || users[i][TD_MODE_WRITE] + users[i][TD_MODE_READ] == 1);
}

static void move(struct claimant *claimant)
{
    if (claimant->state == WOKEN)
        pursue(claimant);
    else if (claimant->state == HOLDING)
        release(claimant);
}

TEST(random_schedules_keep_exclusion_and_never_deadlock)
{
    for (unsigned seed = 1; seed <= 500; seed++) {
        struct td_lock locks[LOCKS] = {0};
        struct claimant all[CLAIMANTS] = {0};
        unsigned random = seed;
        for (int turn = 0; turn < 200; turn++) {
            struct claimant *one = &all[rand_r(&random) % CLAIMANTS];
            char modes[LOCKS + 1] = {0};
            for (int i = 0; i < LOCKS; i++)
                modes[i] = "--rw"[rand_r(&random) % 4];
            if (one->state == IDLE)
                claim(one, locks, modes);
            else if (one->state == WAITING && rand_r(&random) % 8 == 0 && ordered->withdraw(&one->claim))
                release(one);
            else
                move(one);
            check_exclusion(all, locks);
        }
        for (int turn = 0; turn < CLAIMANTS * CLAIMANTS * (LOCKS + 1); turn++)
            move(&all[turn % CLAIMANTS]);
        for (int i = 0; i < CLAIMANTS; i++)
            assert_int_equal(all[i].state, IDLE);
        for (int i = 0; i < LOCKS; i++)
            assert_true(td_lock_try(&locks[i]));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_share_a_lock_but_do_not_pass_a_waiting_writer),
        cmocka_unit_test(a_writer_that_withdraws_lets_the_readers_behind_it_in),
        cmocka_unit_test(waiters_are_served_in_order_up_to_the_limit),
        cmocka_unit_test(random_schedules_keep_exclusion_and_never_deadlock),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
