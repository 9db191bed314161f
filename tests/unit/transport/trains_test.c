#include "support/check.h"
#include "transport/trains.h"

static struct td_datagram datagrams[TD_TRAIN_BATCH_LIMIT];
static struct td_train trains[TD_TRAIN_BATCH_LIMIT];

static unsigned below(uint64_t *random, unsigned limit)
{
    *random = *random * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)((*random >> 33) % limit);
}

/* Each call has a short message and then a long one. */
static unsigned form_for_calls(unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        datagrams[i] = (struct td_datagram){.length = 300 + i % 2 * 300, .call = (i / 2 + 1) << 24};
    return td_trains_form(datagrams, count, trains);
}

TEST(like_datagrams_of_different_calls_share_a_train)
{
    assert_int_equal(form_for_calls(40), 2);
    assert_int_equal(trains[0].count, 20);
    assert_int_equal(datagrams[trains[0].first].length, 300);
}

TEST(a_small_batch_has_no_trains)
{
    assert_int_equal(form_for_calls(TD_TRAIN_LEAST_BATCH - 1), TD_TRAIN_LEAST_BATCH - 1);
}

/* Gives each datagram its place in the order of leaving, from 1 on. */
static void check_trains(unsigned count, unsigned places[])
{
    unsigned place = 0, train_count = td_trains_form(datagrams, count, trains);
    for (const struct td_train *train = trains; train < trains + train_count; train++) {
        const struct td_datagram *first = &datagrams[train->first];
        assert_in_range(train->count, 1, first->length > TD_TRAIN_SIZE_LIMIT ? 1 : TD_TRAIN_LENGTH_LIMIT);
        for (unsigned i = 0, index = train->first; i < train->count; i++, index = datagrams[index].next) {
            assert_int_equal(datagrams[index].length, first->length);
            assert_int_equal(datagrams[index].listener, first->listener);
            assert_true(td_address_equal(&datagrams[index].destination, &first->destination));
            assert_int_equal(places[index], 0);
            places[index] = ++place;
        }
    }
    assert_int_equal(place, count);
}

TEST(every_datagram_leaves_once_and_passes_none_of_its_call_and_none_without_a_call)
{
    for (uint64_t seed = 0; seed < 300; seed++) {
        uint64_t random = seed;
        unsigned count = 1 + below(&random, TD_TRAIN_BATCH_LIMIT), kinds = 1 + seed % 3;
        for (unsigned i = 0; i < count; i++)
            datagrams[i] = (struct td_datagram){.destination.port = (uint16_t)below(&random, kinds),
                                                .listener = (uint8_t)below(&random, kinds),
                                                .length = (uint16_t)(TD_TRAIN_SIZE_LIMIT - 1 + below(&random, kinds)),
                                                .call = below(&random, 80) * 0x9e3779b9};
        unsigned places[TD_TRAIN_BATCH_LIMIT] = {0}, passed = 0;
        check_trains(count, places);
        for (unsigned late = 0; late < count; late++)
            for (unsigned early = 0; early < late; early++)
                passed += places[late] < places[early] && (datagrams[early].call == datagrams[late].call ||
                                                           !datagrams[early].call || !datagrams[late].call);
        assert_int_equal(passed, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(like_datagrams_of_different_calls_share_a_train),
        cmocka_unit_test(a_small_batch_has_no_trains),
        cmocka_unit_test(every_datagram_leaves_once_and_passes_none_of_its_call_and_none_without_a_call),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
