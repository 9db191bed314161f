#include "app/runtime.h"

#include "session/activity.h"

void *td_activity_interpreter(const td_activity *activity)
{
    return td_activity_lease(activity);
}

unsigned td_activity_worker(const td_activity *activity)
{
    return td_activity_loop(activity)->index;
}
