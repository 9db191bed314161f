/* A memory store whose commits a test can hold up and fail. One thread at a time. */
#ifndef TESTS_SUPPORT_SLOW_STORE_H
#define TESTS_SUPPORT_SLOW_STORE_H

#include "store/backend.h"

struct slow_store {
    struct td_store store; /* for td_store_close */
    struct td_store *kept;
    bool holds, fails;
    unsigned commits;
    struct td_batch *held;
};

struct slow_store *slow_store_create(void);

/* Ends the commits that are held by now, in order. */
void slow_store_release(struct slow_store *slow);

#endif
