/* Activities, as the container starts and parks them. An activity is a chain of steps that holds its application
 * session; it ends when a step returns without having begun a wait. Only the thread that runs a step may call, unless a
 * comment says otherwise. */
#ifndef TD_SESSION_ACTIVITY_H
#define TD_SESSION_ACTIVITY_H

#include "base/error.h"
#include "exec/trip.h"
#include "session/program.h"
#include "tandem/activity.h"

enum {
    TD_HOLD_COUNT_LIMIT = 64,  /* resources that one activity holds at once */
    TD_HOLD_TIME_LIMIT = 3600, /* seconds that sleeping may stretch a hold to */
    TD_WAIT_TIME_LIMIT = 60,   /* seconds that an activity waits for its resources before it fails */
};

/* Lets the source of an occurrence have a say once the handler's turn has come. */
struct td_gate {
    /* Called before the first step, with the application session held. False ends the activity there, not failed. */
    bool (*admit)(const struct td_gate *gate, td_activity *activity);
};

struct td_activity_options {
    struct td_loop *loop;          /* the caller's, where `awaiting` and `ended` are called */
    struct td_program *program;    /* retained */
    td_app_session *app_session;   /* retained, and held before the first step; if NULL, it may not wait */
    td_session *session;           /* retained; or NULL */
    const struct td_value *detail; /* from session/detail.h, retained; or NULL */
    td_slice call_id;              /* for the log; must outlive the activity */
    const struct td_gate *gate;    /* the occurrence's; or NULL */
    td_continuation *step;
    struct td_pace *pace; /* its handler's; with NULL its steps run on `loop` under every execution model */
    bool is_new_work;     /* a request from outside, which a full queue of steps may refuse */

    /* For an HTTP request: the browser's session, which is held too. If that is NULL, one is made when it is needed. */
    bool takes_companion;
    td_app_session *companion;

    /* What a contract's initial rules are asked about (router/variable.h). Read only inside td_activity_start. */
    const struct td_rule_subject *subject;
    bool awaits_saving;    /* `ended` waits until the store has what it wrote and read, and it fails if that does */
    bool ignores_contract; /* it holds its whole application session in any case */

    /* It has begun to wait for SIP. May be NULL. */
    void (*awaiting)(void *context);

    /* It has ended: its writes are committed or undone, and a failure is logged. Its memory is still valid. */
    void (*ended)(void *context, bool failed);
    void *context;
};

/* False without memory, and then nothing is called. The first step never runs inside this call, and may never run
 * (see td_activity_attach). Activities get their application session in the order of these calls. */
bool td_activity_start(const struct td_activity_options *options);

/* The worker that it belongs to. A step may be on a trip (exec/trip.h): it may post there and draw random numbers, but
 * needs td_at_home to start a timer or an activity, or to touch anything else that is the worker's. */
struct td_loop *td_activity_loop(const td_activity *activity);

/* The running step's clock. */
struct td_moment td_activity_time(const td_activity *activity);

/* For a step on a trip: has `run` called on the worker when the step is back. False after a refusal. */
bool td_activity_after_trip(td_activity *activity, void (*run)(void *context), void *context);

/* The item of its program's leases that the running step has; NULL on a worker. */
void *td_activity_lease(const td_activity *activity);

struct td_program *td_activity_program(const td_activity *activity);

/* What it has failed of, with file and line where they are known; NULL unless it has. Also inside `ended`. */
const struct td_error *td_activity_failure(const td_activity *activity);

/* Its SIP session, for the container. And whether the app has asked for that or its application session, by which it
 * could come back to them. */
td_session *td_activity_own_session(const td_activity *activity);
bool td_activity_has_shown_sessions(const td_activity *activity);

/* For an activity that takes one: its companion, which is made on first use. NULL after a refusal. */
td_app_session *td_activity_companion(td_activity *activity);

/* What a session key function has chosen; absent for none. */
td_slice td_activity_chosen_key(const td_activity *activity);

/* Commits its writes so far and keeps its holds, as a 2xx to a request of this session calls for; in a durable app that
 * 2xx then waits for the store. For a running step. `session` may be NULL. */
void td_activity_commit(td_activity *activity, td_session *session);

/* Notes why an API call failed, for td_activity_error, and returns false. */
bool td_activity_refuse(td_activity *activity, const char *format, ...) TD_PRINTF(2);

/* Counts heap memory that is kept for the activity against its app's limit, and refuses past that. */
bool td_activity_charge(td_activity *activity, size_t size);

/* Takes over a reference and gives it up when the activity ends, after `ended`. On failure it gives it up at once, and
 * refuses. */
bool td_activity_keep(td_activity *activity, void *object, void (*release)(void *object));

enum td_wait {
    TD_WAIT_HOLDING,  /* sleep, DNS, the store: keeps what is held */
    TD_WAIT_RELEASED, /* SIP: commits, lets go of everything, and takes it again before `next` */
};

/* Begins a wait, which one td_activity_resume must end. Refuses if the activity already waits, or may not. The
 * resume is owed even at shutdown, and even if the activity fails meanwhile: then `next` is not called, so give what
 * must be freed to td_activity_keep. */
bool td_activity_wait(td_activity *activity, enum td_wait wait, td_continuation *next, void *context);

/* Any thread, and any time after td_activity_wait, even before the step has returned. */
void td_activity_resume(td_activity *activity);

#endif
