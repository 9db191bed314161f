#include "app/runtime.h"

#include "session/activity.h"

unsigned td_activity_worker(const td_activity *activity)
{
    return td_activity_loop(activity)->index;
}
