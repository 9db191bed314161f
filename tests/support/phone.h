/* kit/phone.h, for a cmocka test. */
#ifndef TESTS_SUPPORT_PHONE_H
#define TESTS_SUPPORT_PHONE_H

#include "kit/phone.h"
#include "support/stage.h"

#define assert_header(message, name, text) assert_slice_equal(header_of(message, name), text)
#define assert_no_header(message, name) assert_null(header_of(message, name).data)

#endif
