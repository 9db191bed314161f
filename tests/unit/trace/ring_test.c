#include "support/check.h"

#include "trace/ring.h"

#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

enum { TEXT_LIMIT = 3000, RACED_EVENTS = 50000 };

struct reading {
    struct td_ring *ring;
    uint64_t first, last, count;
    unsigned faults;
    unsigned writes_inside; /* made while the first event is being read */
};

/* An event's number decides its length and its bytes. */
static void add(struct td_ring *ring, uint64_t number)
{
    char text[TEXT_LIMIT];
    memset(text, (char)number, sizeof text);
    td_ring_add(ring, &(struct td_trace_event){
                          .kind = TD_TRACE_SENT, .stamp.sequence = number, .text = {text, number * 7 % TEXT_LIMIT}});
}

static void check(void *context, const struct td_trace_event *event)
{
    struct reading *reading = context;
    uint64_t number = event->stamp.sequence;
    for (unsigned i = 1; !reading->count && i <= reading->writes_inside; i++)
        add(reading->ring, number + i);
    reading->faults +=
        number <= reading->last || event->number != number - 1 || event->text.length != number * 7 % TEXT_LIMIT;
    for (size_t i = 0; i < event->text.length; i += 97)
        reading->faults += event->text.data[i] != (char)number;
    reading->first = reading->count++ ? reading->first : number;
    reading->last = number;
}

TEST(a_full_ring_keeps_the_newest_events_and_a_cursor_gets_each_once)
{
    struct td_ring ring;
    assert_true(td_ring_init(&ring, 0));
    struct td_ring_cursor cursor = {0};
    struct reading following = {0}, late = {0};
    for (uint64_t number = 1; number <= 2000; number++) {
        add(&ring, number);
        if (number % 10 == 0)
            td_ring_read(&ring, &cursor, check, &following);
    }
    td_ring_read(&ring, &(struct td_ring_cursor){0}, check, &late);
    assert_int_equal(following.count, 2000);
    assert_int_equal(late.last, 2000);
    assert_int_equal(late.count, late.last - late.first + 1);
    assert_in_range(late.count, (TD_RING_LEAST_BLOCKS - 1) * TD_RING_BLOCK_SIZE / (TEXT_LIMIT + 100), 1000);
    assert_int_equal(following.faults + late.faults, 0);
    td_ring_free(&ring);
}

static size_t resident_bytes(const struct td_ring *ring)
{
    size_t size = ring->block_count * TD_RING_BLOCK_SIZE, page_size = (size_t)getpagesize(), resident = 0;
    unsigned char pages[TD_RING_LEAST_BLOCKS * TD_RING_BLOCK_SIZE / 4096];
    assert_int_equal(mincore(ring->blocks, size, pages), 0);
    for (size_t i = 0; i < size / page_size; i++)
        resident += (pages[i] & 1) * page_size;
    return resident;
}

TEST(a_ring_claims_its_memory_in_steps_and_keeps_its_events)
{
    struct td_ring ring;
    assert_true(td_ring_init(&ring, 0));
    assert_int_equal(resident_bytes(&ring), 0);
    uint64_t steps = 0;
    while (td_ring_claim(&ring))
        add(&ring, ++steps);
    assert_true(steps > TD_RING_LEAST_BLOCKS);
    assert_int_equal(resident_bytes(&ring), TD_RING_LEAST_BLOCKS * TD_RING_BLOCK_SIZE);
    struct reading reading = {0};
    td_ring_read(&ring, &(struct td_ring_cursor){0}, check, &reading);
    assert_int_equal(reading.count, steps);
    assert_int_equal(reading.faults, 0);
    td_ring_free(&ring);
}

TEST(the_writer_goes_round_a_reader_that_stands_still)
{
    struct td_ring ring;
    assert_true(td_ring_init(&ring, 0));
    add(&ring, 1);
    struct reading slow = {.ring = &ring, .writes_inside = 3000}, late = {0};
    td_ring_read(&ring, &(struct td_ring_cursor){0}, check, &slow);
    td_ring_read(&ring, &(struct td_ring_cursor){0}, check, &late);
    assert_int_equal(slow.first, 1);
    assert_int_equal(late.last, 3001);
    assert_int_equal(late.count, late.last - late.first + 1);
    assert_int_equal(slow.faults + late.faults, 0);
    td_ring_free(&ring);
}

static void *follow(void *context)
{
    struct reading *reading = context;
    for (struct td_ring_cursor cursor = {0}; reading->last < RACED_EVENTS; sched_yield())
        td_ring_read(reading->ring, &cursor, check, reading);
    return NULL;
}

TEST(readers_on_other_threads_see_whole_events_in_order)
{
    struct td_ring ring;
    assert_true(td_ring_init(&ring, 0));
    struct reading readings[2] = {{.ring = &ring}, {.ring = &ring}};
    pthread_t threads[TD_COUNT(readings)];
    for (size_t i = 0; i < TD_COUNT(readings); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, follow, &readings[i]), 0);
    for (uint64_t number = 1; number <= RACED_EVENTS; number++)
        add(&ring, number);
    for (size_t i = 0; i < TD_COUNT(readings); i++) {
        pthread_join(threads[i], NULL);
        assert_int_equal(readings[i].faults, 0);
    }
    td_ring_free(&ring);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_full_ring_keeps_the_newest_events_and_a_cursor_gets_each_once),
        cmocka_unit_test(a_ring_claims_its_memory_in_steps_and_keeps_its_events),
        cmocka_unit_test(the_writer_goes_round_a_reader_that_stands_still),
        cmocka_unit_test(readers_on_other_threads_see_whole_events_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
