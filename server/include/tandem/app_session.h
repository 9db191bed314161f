/* Application sessions, their timers, and shared objects. Only data (td_data) and deleting an object need a hold. On
 * failure these return false, NULL or an absent slice, and td_activity_error says why; most fail on a session that has
 * been removed. */
#ifndef TANDEM_APP_SESSION_H
#define TANDEM_APP_SESSION_H

#include "tandem/value.h"

/* The URI parameter that carries a token. */
#define TD_APP_SESSION_PARAMETER "sipappsessionid"

/* The app's session with this key, which is made on first use. */
TD_API td_app_session *td_app_session_by_key(td_activity *activity, td_slice key);

/* NULL, with no error, for none. */
TD_API td_app_session *td_app_session_by_id(td_activity *activity, td_slice id);

/* The sessions that have this index key. Returns NULL on failure only. */
TD_API td_app_session **td_app_sessions_by_index(td_activity *activity, td_slice index, size_t *count);

TD_API bool td_app_session_add_index(td_activity *activity, td_app_session *app_session, td_slice index);
TD_API bool td_app_session_remove_index(td_activity *activity, td_app_session *app_session, td_slice index);

/* 32 hexadecimal digits that cannot be guessed. */
TD_API td_slice td_app_session_id(td_activity *activity, td_app_session *app_session);

/* Absent, with no error, for none. */
TD_API td_slice td_app_session_key(const td_app_session *app_session);

/* A request whose URI has the token as TD_APP_SESSION_PARAMETER joins the session, which from now on lives until it
 * expires. td_app_session_encode_uri adds that parameter to a SIP URI. */
TD_API td_slice td_app_session_token(td_activity *activity, td_app_session *app_session);
TD_API td_slice td_app_session_encode_uri(td_activity *activity, td_app_session *app_session, td_slice uri);

/* False once it has been invalidated, has expired or was removed. */
TD_API bool td_app_session_is_valid(const td_app_session *app_session);

/* When it expires unless it is used, in seconds since 1970; 0 for never, and while it has a live call. */
TD_API double td_app_session_expires(td_activity *activity, td_app_session *app_session);

/* It now expires this many seconds from now, and from each later use; 0 for never. */
TD_API bool td_app_session_extend(td_activity *activity, td_app_session *app_session, double seconds);

/* With `keep`, it is not removed when its SIP sessions and timers are over, but lives until it expires. */
TD_API bool td_app_session_keep(td_activity *activity, td_app_session *app_session, bool keep);

/* Ends its SIP sessions, cancels its timers and removes it. Like a reply, this cannot be undone. */
TD_API bool td_app_session_invalidate(td_activity *activity, td_app_session *app_session);

/* Its SIP sessions, oldest first. Returns NULL on failure only. */
TD_API td_session **td_app_session_sessions(td_activity *activity, td_app_session *app_session, size_t *count);

/* Starts the app's TD_ON_TASK handler of this name as an activity of that session, with a copy of `argument` as its
 * detail. It does not wait for the task, and cannot be undone. */
TD_API bool td_app_session_run(td_activity *activity, td_app_session *app_session, td_slice task, td_value argument);

typedef struct td_timer_options {
    double after;    /* seconds until it first fires; by default `every` */
    double every;    /* seconds between firings; 0 for once */
    bool fixed_rate; /* count from when the last firing was due, not from when its handler ended */
    td_value info;   /* copied; the handler's detail */
} td_timer_options;

/* Sets the timer for the app's TD_ON_TIMER handler of this name, in place of the session's former one of that name. */
TD_API bool td_app_session_set_timer(td_activity *activity, td_app_session *app_session, td_slice name,
                                     const td_timer_options *options);

/* False, with no error, if there is no such timer. */
TD_API bool td_app_session_cancel_timer(td_activity *activity, td_app_session *app_session, td_slice name);

typedef struct td_timer_status {
    td_slice name;
    double remaining; /* seconds */
    double every;
    bool fixed_rate;
    td_value info;
} td_timer_status;

/* Its timers, in the order in which they were set. Returns NULL on failure only. */
TD_API td_timer_status *td_app_session_timers(td_activity *activity, td_app_session *app_session, size_t *count);

/* The app's object with this key. It exists once per key, and takes no room while its data is empty. */
TD_API td_object *td_object_by_key(td_activity *activity, td_slice key);
TD_API td_slice td_object_key(const td_object *object);

/* Drops its data. Until it is acquired or asked for by key again, using it is an error. */
TD_API bool td_object_delete(td_activity *activity, td_object *object);

/* Commits, gives up what is held, and goes on with `next` once the activity holds its own application session and all
 * of these: objects, application sessions, and SIP sessions, which stand for their application sessions. */
TD_API bool td_acquire(td_activity *activity, const td_value *resources, size_t count, td_continuation *next,
                       void *context);

#endif
