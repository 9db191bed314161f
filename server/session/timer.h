/* The named timers of application sessions. Setting or cancelling one is a write: it takes effect when the activity
 * commits. A timer runs on the loop of the activity that set it. Any thread may call. */
#ifndef TD_SESSION_TIMER_H
#define TD_SESSION_TIMER_H

#include "session/program.h"
#include "session/table.h"
#include "tandem/app_session.h"

enum { TD_SESSION_TIMER_LIMIT = 256 }; /* in one application session */

struct td_timer_plan {
    td_slice name;
    uint64_t after, every; /* milliseconds */
    bool is_fixed_rate;
    td_value info;
    uint64_t due;  /* in place of `after` in the store: milliseconds since 1970 */
    uint64_t mark; /* in the store too: tells it from those that other nodes have set */
};

/* These three see the activity's own changes, and give false or NULL after a refusal. Cancelling also gives false if
 * there is no such timer. */
bool td_timers_set(td_activity *activity, td_app_session *app_session, const struct td_timer_plan *plan);
bool td_timers_cancel(td_activity *activity, td_app_session *app_session, td_slice name);
td_timer_status *td_timers_list(td_activity *activity, td_app_session *app_session, size_t *count);

/* Under the session's latch. True if one is due and waits for Redis, so that the session must not expire yet. */
bool td_timers_await_turn(const td_app_session *app_session);

/* Logs it if an expired session takes along a timer that was to fire once. `program` may be NULL. */
void td_timers_warn_of_loss(td_app_session *app_session, const struct td_program *program);

/* Visits the session's timers as the store is to have them: one whose handler runs is due at its next firing. */
void td_timers_each(td_app_session *app_session, const struct td_loop *loop,
                    void (*each)(void *context, const struct td_timer_plan *plan), void *context);

/* On `loop`, both. The first sets a stored timer and takes over its info; false without memory or past a limit. The
 * timer lies dormant until the second, and then fires at once if it is overdue. */
bool td_timers_restore(td_app_session *app_session, struct td_loop *loop, const struct td_timer_plan *plan,
                       struct td_cell info);
void td_timers_resume(td_app_session *app_session, const struct td_loop *loop);

#endif
