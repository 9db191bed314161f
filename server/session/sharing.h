/* In a cluster, the data of a durable app's objects and keyed sessions belongs to all nodes. An activity that has been
 * granted some on its own node then takes their leases, all in one step, which brings the data up to date. What it
 * writes is undone, or refused by Redis, if they have run out. An activity that holds nothing shared asks
 * nothing of Redis. For the activity's worker. */
#ifndef TD_SESSION_SHARING_H
#define TD_SESSION_SHARING_H

#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/wants.h"

enum { TD_LEASE_WAIT_LIMIT = 30 }; /* seconds */

bool td_sharing_pursue(td_activity *activity);
void td_sharing_lower(td_activity *activity, const struct td_wants *staying);

/* Once the claim is granted. False if the activity must be parked; it is resumed once, and calls this again. True if
 * it has the leases that it needs, or has failed. */
static inline bool td_sharing_take(td_activity *activity)
{
    return !activity->program->scope->cluster || td_sharing_pursue(activity);
}

/* True between those two calls, when the claim need not be pursued again. */
static inline bool td_sharing_is_asking(const td_activity *activity)
{
    return activity->is_asking;
}

/* In a cluster. Pins the term of the activity's leases, if it still lasts, and notes that in the journal. False, and
 * the activity has failed, if it is over and the journal has shared data, or if its work has passed to an heir. */
bool td_sharing_begin_commit(td_activity *activity);

/* After the commit, and before the claim lets go: gives back all but what the list holds. NULL keeps nothing. */
static inline void td_sharing_give(td_activity *activity, const struct td_wants *staying)
{
    if (activity->sharing)
        td_sharing_lower(activity, staying);
}

/* Once everything has been given back. */
void td_sharing_end(td_activity *activity);

#endif
