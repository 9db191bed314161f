/* Contracts. An app's contract says what an activity needs in each state; the activity moves from state to state, and
 * the container takes and gives back the locks. Only the running step may make these calls. On failure they return
 * false, and td_activity_error says why. */
#ifndef TANDEM_SYNC_H
#define TANDEM_SYNC_H

#include "tandem/value.h"

/* Gives a name that paths start at its meaning, from the next time that the activity takes its needs. The value is a
 * session, an application session or an object; or nil, which makes those paths end in nothing. */
TD_API bool td_sync_bind(td_activity *activity, const char *name, td_value resource);

/* Commits, lets go of all but the needs of the states around both the old and the new one, and goes on with `next` once
 * the activity holds all that the new one needs. If it cannot have them, because the wait would close a cycle or passes
 * a limit, the activity fails and `next` is not called. */
TD_API bool td_sync_enter(td_activity *activity, const char *state, td_continuation *next, void *context);

/* The state's name, which lives as long as the app's version; NULL if the activity is in none. */
TD_API const char *td_sync_state(const td_activity *activity);

/* A write cannot wait. So after writing an attribute that the "when" of a need tests, call td_sync_renew: it goes on
 * with `next` once the activity holds what its state needs now, and keeps meanwhile what is still needed.
 * td_sync_must_renew is true from such a write until then. */
TD_API bool td_sync_must_renew(const td_activity *activity);
TD_API bool td_sync_renew(td_activity *activity, td_continuation *next, void *context);

#endif
