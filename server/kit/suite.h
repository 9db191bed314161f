/* Runs an app's Lua tests, each in a process of its own, so that one which crashes or never ends fails alone. It forks,
 * so it is for a process that has no other thread. */
#ifndef TD_KIT_SUITE_H
#define TD_KIT_SUITE_H

#include "base/json.h"

struct td_suite_options {
    const char *path;   /* of the app: a folder or an archive */
    const char *filter; /* what a test's name or file must contain; or NULL */
    uint64_t seed;
    bool is_verbose;

    /* Called with each of the report's tests as it ends. May be NULL. */
    void (*on_result)(const json_t *test);
};

/* Returns the report that docs/testing.md describes; or NULL, if the app does not load or no test is found. */
json_t *td_suite_run(const struct td_suite_options *options, struct td_error *error);

#endif
