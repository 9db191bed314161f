/* How often and how long an app's activities have waited for resources and held them, by state. The counts belong to
 * the app's scope, so they outlast a deploy. Any thread. */
#ifndef TD_SESSION_TALLY_H
#define TD_SESSION_TALLY_H

#include "session/scope.h"

enum { TD_TALLY_LIMIT = 1024 }; /* names of states, over all versions of an app; further ones count as "" */

struct td_tally_report {
    const char *state;                 /* "" for activities that are in none, as all are without a contract */
    uint64_t waits, wait_milliseconds; /* claims that were not granted at once */
    uint64_t holds, hold_milliseconds; /* counted when they end */
};

/* Calls `each` for every state that a version of the app has had. */
void td_scope_report_tallies(struct td_scope *scope, void (*each)(void *context, const struct td_tally_report *report),
                             void *context);

/* Gives a program that has its scope its `tallies`. False without memory. One thread at a time for each scope. */
bool td_program_open_tallies(struct td_program *program);

/* For the scope. NULL without memory. */
struct td_tally *td_tally_create(const struct td_scope *scope, const char *state);
void td_tallies_free(struct td_tally *first);

/* For an activity's worker. They count for the state that it is in. */
void td_tally_wait(const td_activity *activity, uint64_t milliseconds);
void td_tally_hold(const td_activity *activity, uint64_t milliseconds);

#endif
