/* cmocka, with the headers that it needs first, and assertions on slices. */
#ifndef TESTS_SUPPORT_CHECK_H
#define TESTS_SUPPORT_CHECK_H

#include "base/slice.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* A test's name is a sentence that states the behaviour. */
#define TEST(name) static void name(void **state __attribute__((unused)))

#define assert_slice_equal(slice, text) check_slice_equal(slice, text, __FILE__, __LINE__)
#define assert_slice_contains(slice, text) check_slice_contains(slice, text, true, __FILE__, __LINE__)
#define assert_slice_lacks(slice, text) check_slice_contains(slice, text, false, __FILE__, __LINE__)

void check_slice_equal(td_slice slice, const char *text, const char *file, int line);
void check_slice_contains(td_slice slice, const char *text, bool wanted, const char *file, int line);

#endif
