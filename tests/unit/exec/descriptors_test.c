/* A number that libuv has closed on one thread comes back as another thread's descriptor. That is no race, and
 * ThreadSanitizer must not take it for one: see tests/thread/raw_close.c. */
#include "support/check.h"

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>
#include <uv.h>

static void *have_libuv_read_a_file(void *is_done)
{
    size_t size;
    uv_resident_set_memory(&size);
    atomic_store_explicit((atomic_bool *)is_done, true, memory_order_relaxed); /* which orders nothing */
    return NULL;
}

static void reuse_with(int (*make)(void))
{
    int number = make();
    assert_int_equal(close(number), 0);

    atomic_bool is_done = false;
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, have_libuv_read_a_file, &is_done), 0);
    while (!atomic_load_explicit(&is_done, memory_order_relaxed))
        sched_yield();
    assert_int_equal(make(), number);
    assert_int_equal(close(number), 0);
    assert_int_equal(pthread_join(thread, NULL), 0);
}

/* The ways in which the server makes a descriptor that ThreadSanitizer does not see. */

static int make_copy(void)
{
    return fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
}

static int make_memory_file(void)
{
    return memfd_create("test", MFD_CLOEXEC);
}

static int open_in_folder(void)
{
    return openat(AT_FDCWD, ".", O_RDONLY | O_CLOEXEC);
}

static void a_number_that_libuv_has_closed_is_free_for_any_thread(void **state)
{
    (void)state;
    reuse_with(make_copy);
    reuse_with(make_memory_file);
    reuse_with(open_in_folder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_number_that_libuv_has_closed_is_free_for_any_thread),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
