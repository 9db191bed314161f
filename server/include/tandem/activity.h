/* Activities. A handler runs as an activity: a chain of steps, which ends when a step returns without having begun a
 * wait. Only the running step may make these calls. */
#ifndef TANDEM_ACTIVITY_H
#define TANDEM_ACTIVITY_H

#include "tandem/value.h"

/* Why the latest call that failed did so; NULL if none has since the step began or the error was cleared. Clear it
 * before a call that can return NULL for "none", to tell that from a failure. */
TD_API const char *td_activity_error(const td_activity *activity);
TD_API void td_activity_clear_error(td_activity *activity);

/* Zeroed memory that goes with the activity and counts against the app's memory limit. NULL past that. */
TD_API void *td_activity_allocate(td_activity *activity, size_t size);

/* A copy in such memory, with a NUL behind it. Absent on failure. */
TD_API td_slice td_activity_copy(td_activity *activity, td_slice text);

/* Makes the step's return end the activity: its writes since it last let go of what it held are undone, and the
 * message is logged with the app, this place and the Call-ID. `file` may be NULL. The first failure counts. */
TD_API void td_activity_fail(td_activity *activity, const char *file, unsigned line, const char *message);

/* Fails, at this line, with the error of the call that has just failed. */
#define TD_FAIL(activity) td_activity_fail(activity, __FILE__, __LINE__, td_activity_error(activity))

/* For a language binding: keeps its state, such as a coroutine, with the activity. `ended` is called once, never
 * during a step, while its memory and handles are still valid. An activity can end while it waits, with its
 * continuation never called: when its app is ended by force, or a limit on waiting is passed. */
TD_API void td_activity_attach(td_activity *activity, void *attachment, void (*ended)(void *attachment));
TD_API void *td_activity_attachment(const td_activity *activity);

/* What the app allows one activity; 0 for no limit. A binding holds its interpreter to these. */
typedef struct td_limits {
    size_t memory;     /* bytes */
    uint32_t run_time; /* milliseconds, waits excluded */
} td_limits;

TD_API td_limits td_activity_limits(const td_activity *activity);

/* NULL only in a session key function. */
TD_API td_app_session *td_activity_app_session(td_activity *activity);

/* The SIP session that the message or event concerns, or NULL. */
TD_API td_session *td_activity_session(td_activity *activity);

/* A timer's info, a task's argument, or a table that describes an event; else nil. It cannot be changed.
 *   session_created, _expired, _ready, _destroyed: kind ("application" or "sip")
 *   attribute_changed: owner (the session or object), name, change ("added", "replaced" or "removed"), and value
 *   (the new one, unless that is a table) */
TD_API td_value td_activity_detail(const td_activity *activity);

/* Goes on with `next` after this many seconds, and keeps what is held meanwhile. */
TD_API bool td_sleep(td_activity *activity, double seconds, td_continuation *next, void *context);

/* Seconds since 1970, and seconds on a clock that never jumps. Both stand still during a step, and are virtual on the
 * simulator. */
TD_API double td_time(const td_activity *activity);
TD_API double td_monotonic_time(const td_activity *activity);

/* Unpredictable on a server; from the seed on the simulator. */
TD_API uint64_t td_random(td_activity *activity);

typedef enum td_severity { TD_SEVERITY_DEBUG, TD_SEVERITY_INFO, TD_SEVERITY_WARNING, TD_SEVERITY_ERROR } td_severity;

/* One line in the server's log, with the app and the Call-ID. */
TD_API void td_activity_log(td_activity *activity, td_severity severity, const char *format, ...) TD_PRINTF(3);

#endif
