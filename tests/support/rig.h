/* kit/rig.h, for a cmocka test. */
#ifndef TESTS_SUPPORT_RIG_H
#define TESTS_SUPPORT_RIG_H

#include "kit/rig.h"
#include "support/phone.h"

#define rig_create(...) rig_create_with(&cmocka_host, (struct rig_options){__VA_ARGS__})

#endif
