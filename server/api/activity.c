/* tandem/activity.h, apart from allocating, failing and logging, which the session layer does itself. */
#include "session/activity_state.h"
#include "session/app_session.h"

const char *td_activity_error(const td_activity *activity)
{
    return activity->error;
}

void td_activity_clear_error(td_activity *activity)
{
    activity->error = NULL;
}

td_slice td_activity_copy(td_activity *activity, td_slice text)
{
    char *copy = td_activity_allocate(activity, text.length + 1);
    if (copy && text.length)
        memcpy(copy, text.data, text.length);
    return (td_slice){copy, copy ? text.length : 0};
}

void td_activity_attach(td_activity *activity, void *attachment, void (*ended)(void *attachment))
{
    activity->attachment = attachment;
    activity->attachment_ended = ended;
}

void *td_activity_attachment(const td_activity *activity)
{
    return activity->attachment;
}

td_limits td_activity_limits(const td_activity *activity)
{
    return (td_limits){.memory = activity->program->memory_limit, .run_time = activity->program->run_time_limit};
}

td_app_session *td_activity_app_session(td_activity *activity)
{
    activity->has_shown_sessions = true;
    return activity->app_session;
}

td_session *td_activity_session(td_activity *activity)
{
    activity->has_shown_sessions = true;
    return td_activity_own_session(activity);
}

td_session *td_activity_own_session(const td_activity *activity)
{
    return (td_session *)activity->session;
}

bool td_activity_has_shown_sessions(const td_activity *activity)
{
    return activity->has_shown_sessions;
}

bool td_set_session_key(td_activity *activity, td_slice key)
{
    if (activity->app_session)
        return td_activity_refuse(activity, "only a session key function can choose the key");
    if (!key.length || key.length > TD_KEY_LENGTH_LIMIT)
        return td_activity_refuse(activity, "a key must have 1 to %d bytes", TD_KEY_LENGTH_LIMIT);
    activity->chosen_key = td_activity_copy(activity, key);
    return activity->chosen_key.data != NULL;
}

td_slice td_activity_chosen_key(const td_activity *activity)
{
    return activity->chosen_key;
}

td_value td_activity_detail(const td_activity *activity)
{
    return activity->detail ? *activity->detail : TD_NIL;
}

bool td_sleep(td_activity *activity, double seconds, td_continuation *next, void *context)
{
    uint64_t milliseconds;
    return td_activity_check_seconds(activity, "a sleep", seconds, &milliseconds) &&
           td_activity_sleep(activity, milliseconds, next, context);
}

double td_time(const td_activity *activity)
{
    return (double)td_activity_time(activity).wall / 1000;
}

double td_monotonic_time(const td_activity *activity)
{
    return (double)td_activity_time(activity).now / 1000;
}

uint64_t td_random(td_activity *activity)
{
    return td_loop_random(activity->job.loop);
}
