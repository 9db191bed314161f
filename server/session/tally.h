/* How often and how long an app's activities have waited for resources and held them, by state. The counts belong to the
 * app's scope, so they outlast a deploy. Any thread. */
#ifndef TD_SESSION_TALLY_H
#define TD_SESSION_TALLY_H

#include "session/scope.h"

struct td_tally_report {
    const char *state;                 /* "" for activities that are in none, as all are without a contract */
    uint64_t waits, wait_milliseconds; /* claims that were not granted at once */
    uint64_t holds, hold_milliseconds; /* counted when they end */
};

/* Calls `each` for every state that a version of the app has had. */
void td_scope_report_tallies(struct td_scope *scope, void (*each)(void *context, const struct td_tally_report *report),
                             void *context);

#endif
