/* tandem/sync.h. A step only notes where it wants to go; the activity's worker takes it there. */
#include "tandem/sync.h"

#include "session/activity_state.h"
#include "session/standing.h"

static bool check_contract(td_activity *activity)
{
    if (!activity->app_session)
        return td_activity_refuse(activity, "a session key function has no state");
    return activity->standing || td_activity_refuse(activity, "the app has no contract; give it one, or use acquire");
}

bool td_sync_bind(td_activity *activity, const char *name, td_value resource)
{
    struct td_resource *bound = td_resource_of(resource);
    if (!check_contract(activity))
        return false;
    if (!name || (!bound && resource.type != TD_VALUE_NIL))
        return td_activity_refuse(activity, "a name can be bound only to a session, an object or nil");
    struct td_standing *standing = activity->standing;
    int index = td_name_index(standing->contract->names, td_slice_of(name));
    /* The same code may run under a contract that has no use for the name. A misspelt one shows as unbound. */
    if (index < 0)
        return true;
    if (bound && !td_activity_keep_resource(activity, bound))
        return false;
    standing->bindings[index] = bound;
    standing->bound |= UINT64_C(1) << index;
    return true;
}

static bool set_out(td_activity *activity, const struct td_state *goal, td_continuation *next, void *context)
{
    if (!td_activity_pause(activity, TD_PAUSE_ACQUIRE, next, context))
        return false;
    activity->standing->goal = goal;
    return true;
}

bool td_sync_enter(td_activity *activity, const char *state, td_continuation *next, void *context)
{
    if (!check_contract(activity))
        return false;
    struct td_error error;
    const struct td_state *goal = td_contract_state(activity->standing->contract, td_slice_of(state), &error);
    if (!goal)
        return td_activity_refuse(activity, "%s", error.message);
    return td_standing_check_names(activity, goal) && set_out(activity, goal, next, context);
}

const char *td_sync_state(const td_activity *activity)
{
    return activity->standing && activity->standing->state ? activity->standing->state->name : NULL;
}

bool td_sync_must_renew(const td_activity *activity)
{
    return activity->standing && activity->standing->must_renew;
}

bool td_sync_renew(td_activity *activity, td_continuation *next, void *context)
{
    return check_contract(activity) && set_out(activity, NULL, next, context);
}
