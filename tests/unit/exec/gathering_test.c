#include "support/check.h"

#include "exec/gathering.h"

struct stream {
    struct td_gathering gathering;
    uint64_t now;
};

/* Returns after how many of its datagrams the next were to gather. */
static unsigned flow(struct stream *stream, unsigned each_millisecond, unsigned milliseconds)
{
    unsigned gathered = 0;
    for (; milliseconds > 0; milliseconds--, stream->now++)
        for (unsigned i = 0; i < each_millisecond; i++)
            gathered += td_gathering_note(&stream->gathering, 1, stream->now);
    return gathered;
}

TEST(datagrams_up_to_the_rate_are_read_at_once_and_so_is_a_small_burst)
{
    struct stream stream = {.now = 1000};
    assert_int_equal(flow(&stream, TD_GATHERING_RATE, 10000), 0);
    assert_int_equal(flow(&stream, 100, 1), 0);
}

TEST(a_steady_stream_gathers_until_it_has_ebbed)
{
    struct stream stream = {.now = 1000};
    flow(&stream, 30, 20);
    assert_int_equal(flow(&stream, 30, 10000), 30 * 10000);
    flow(&stream, 6, 3);
    assert_int_equal(flow(&stream, 6, 100), 0);
}

TEST(a_flood_is_forgotten_after_a_silence)
{
    struct stream stream = {.now = 1000};
    assert_true(flow(&stream, 1000, 1000) > 0);
    stream.now += 3;
    assert_int_equal(flow(&stream, 1, 1), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(datagrams_up_to_the_rate_are_read_at_once_and_so_is_a_small_burst),
        cmocka_unit_test(a_steady_stream_gathers_until_it_has_ebbed),
        cmocka_unit_test(a_flood_is_forgotten_after_a_silence),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
