/* The inside of a timer, for timer.c, which fires and keeps timers, and timer_change.c, which has what an activity does
 * to them. Any thread, unless a comment says otherwise. */
#ifndef TD_SESSION_TIMER_STATE_H
#define TD_SESSION_TIMER_STATE_H

#include "session/activity.h"
#include "session/timer.h"

/* One reference is its session's list's, and is given up on its own loop; a firing has another. */
struct td_app_timer {
    struct td_ref ref;
    bool is_fixed_rate;
    bool is_listed, is_cancelled; /* under the session's latch, like the next five */
    bool is_dormant, is_firing;
    bool awaits_turn; /* it is due, and Redis has yet to say that it is this node's */
    struct td_app_timer *next;
    int64_t due;   /* that of a restored one may be before the clock began */
    uint64_t mark; /* of a replica's timer (session/replica.h); else 0. A later one is greater */
    uint64_t every;
    td_app_session *app_session;
    struct td_scope *scope;
    struct td_loop *loop;
    const td_value *info;
    struct td_timer clock;
    struct td_task retirement;
    struct td_gate gate;
    td_slice name;
    char text[];
};

/* Takes a timer, or NULL. */
void td_app_timer_release(void *object);

/* Under the latch: where the timer of this name is in the list, or the list's end. */
struct td_app_timer **td_timers_place_of(td_app_session *app_session, td_slice name);

/* Under the latch. The caller posts its retirement. */
struct td_app_timer *td_timers_unlist(td_app_session *app_session, td_slice name, bool is_cancelled);

/* Stops one that has been unlisted, and gives up the list's reference. Takes NULL. */
void td_app_timer_retire_later(struct td_app_timer *timer);

/* On its own loop. */
void td_app_timer_start(struct td_app_timer *timer);

/* Takes the info over. The session must not have been removed. */
struct td_app_timer *td_app_timer_create(td_app_session *app_session, struct td_loop *loop,
                                         const struct td_timer_plan *plan, const td_value *info);

#endif
