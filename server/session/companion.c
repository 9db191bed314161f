/* An activity's companion: a second application session that it holds beside its own. That of an HTTP request is the
 * browser's session. */
#include "session/activity_state.h"
#include "session/app_session_state.h"

static void let_go(void *app_session)
{
    td_app_session_leave(app_session);
    td_app_session_release(app_session);
}

bool td_activity_take_companion(td_activity *activity, td_app_session *companion)
{
    activity->companion = companion;
    if (companion == activity->app_session)
        return true;
    td_app_session_enter(td_app_session_retain(companion));
    if (td_activity_keep(activity, companion, let_go) && (activity->standing || td_holds_add_companion(activity)))
        return true;
    activity->companion = NULL;
    return false;
}

/* It is held before its listeners hear of it, so there is nobody to wait for. */
static void make_companion(void *context)
{
    td_activity *activity = context;
    td_app_session *fresh = td_app_session_create_unannounced(activity->program, activity->job.loop);
    if (!fresh) {
        td_activity_refuse(activity, "out of memory, or the app has %d application sessions", TD_APP_SESSION_LIMIT);
        return;
    }
    td_activity_take_companion(activity, fresh);
    td_app_session_announce(fresh, activity->job.loop);
    td_app_session_release(fresh);
}

td_app_session *td_activity_companion(td_activity *activity)
{
    if (!activity->companion)
        td_at_home(make_companion, activity);
    return activity->companion;
}
