/* What the calls that find sessions and objects by a name have in common. The activity's thread only. */
#ifndef TD_API_KEYS_H
#define TD_API_KEYS_H

#include "session/activity_state.h"
#include "session/app_session.h"
#include "tandem/app_session.h"

static inline bool td_check_key(td_activity *activity, const char *what, td_slice key)
{
    if (!key.data)
        return td_activity_refuse(activity, "%s is missing", what);
    return key.length <= TD_KEY_LENGTH_LIMIT ||
           td_activity_refuse(activity, "%s cannot be longer than %d bytes", what, TD_KEY_LENGTH_LIMIT);
}

/* Turns a reference, or NULL, into a handle that lasts as long as the activity; NULL after a refusal. */
static inline void *td_hand_over(td_activity *activity, struct td_resource *resource)
{
    bool is_kept = resource && td_activity_keep_resource(activity, resource);
    td_resource_release(resource);
    return is_kept ? resource : NULL;
}

#endif
