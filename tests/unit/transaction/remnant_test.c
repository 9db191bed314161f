/* The table of finished transactions, against a plain list of what must be in it. */
#include "base/loop_driver.h"
#include "support/check.h"
#include "transaction/remnant.h"
#include "transaction/transactions.h"

enum { COUNT = 6000, STEP = 10, NAMESAKES = 3 };

static const char TEXT[UINT16_MAX] = "the start of every message";

/* Keys crowd into two shards, and into few places there. */
static uint64_t key_of(unsigned number)
{
    uint64_t group = number / NAMESAKES;
    return group % 2 + (group * 7 % 1024 | group << 32) * TD_REMNANT_SHARDS;
}

static struct td_remnant_options options_of(unsigned number)
{
    static const struct td_flow flow = {.transport = TD_UDP};
    return (struct td_remnant_options){
        .key = key_of(number),
        .detail = number,
        .life = number % 5 ? TD_LIVES_TIMEOUT : TD_LIVES_T4,
        .flow = number % 4 ? &flow : NULL,
        .message = {TEXT, number % 4 ? (number % 997 == 1 ? sizeof TEXT : number % 700) : 0}};
}

static void check(const struct td_remnants *remnants, unsigned number)
{
    struct td_remnant_options options = options_of(number);
    unsigned found = 0;
    for (const struct td_remnant *remnant = NULL; (remnant = td_remnants_find(remnants, options.key, remnant));) {
        assert_int_equal(key_of(remnant->detail), options.key);
        found += remnant->detail == number && td_slice_equal(td_remnant_message(remnant), options.message);
    }
    uint64_t born = (uint64_t)number * STEP, life = options.life == TD_LIVES_T4 ? TD_T4 : TD_TRANSACTION_TIMEOUT;
    assert_int_equal(found, remnants->loop->now >= born && remnants->loop->now < born + life);
}

TEST(each_remnant_is_found_for_exactly_its_life_while_the_table_grows_and_shrinks)
{
    struct td_loops *loops = td_loops_create(1, &(struct td_key){0}, NULL);
    struct td_loop *loop = loops->loop[0];
    struct td_remnants remnants;
    td_loop_enter(loop);
    td_remnants_init(&remnants, loop);
    for (unsigned step = 0; step < COUNT + (TD_TRANSACTION_TIMEOUT + 1000) / STEP; step++) {
        td_loop_set_clock(loop, (uint64_t)step * STEP, 0);
        td_loop_turn(loop);
        struct td_remnant_options options = options_of(step);
        if (step < COUNT)
            td_remnants_add(&remnants, &options);
        for (unsigned number = 0; step % 700 == 0 && number < COUNT; number++)
            check(&remnants, number);
    }
    assert_int_equal(remnants.count, 0);
    assert_int_equal(remnants.bytes, 0);
    assert_true(remnants.shards[0].size < 64);
    td_remnants_clear(&remnants);
    td_loops_free(loops);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_remnant_is_found_for_exactly_its_life_while_the_table_grows_and_shrinks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
