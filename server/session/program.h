/* What sessions know of the app version that they run on. The app layer embeds it in td_app. It is constant once it
 * takes traffic, and any thread may read it and count references; the version is unloaded with the last one. */
#ifndef TD_SESSION_PROGRAM_H
#define TD_SESSION_PROGRAM_H

#include "base/loop.h"
#include "base/ref.h"
#include "tandem/app.h"

enum td_event {
    TD_EVENT_START,
    TD_EVENT_STOP,
    TD_EVENT_SESSION_CREATED,
    TD_EVENT_SESSION_EXPIRED,
    TD_EVENT_SESSION_READY,
    TD_EVENT_SESSION_DESTROYED,
    TD_EVENT_ATTRIBUTE_CHANGED,
    TD_EVENT_CANCELLED,
    TD_EVENT_CALL_ENDED,
    TD_EVENT_NO_ACK,
    TD_EVENT_NO_PRACK,
    TD_EVENT_NO_NOTIFY,
    TD_EVENT_FLOW_CLOSED,
    TD_EVENT_CHANGED_ELSEWHERE,
    TD_EVENT_COUNT
};

/* An event, a timer or a task that an app's handlers are to hear of. */
struct td_occurrence {
    td_handler_kind kind;
    enum td_event event;           /* for TD_ON_EVENT */
    td_slice name;                 /* of a timer or task */
    struct td_loop *loop;          /* the caller's */
    td_app_session *app_session;   /* held by the handlers; NULL gives each a fresh one */
    td_session *session;           /* or NULL */
    const struct td_value *detail; /* or NULL */
    td_slice call_id;              /* for the log */
    const struct td_gate *gate;    /* for each handler's td_activity_options; lasts until `done`. Or NULL */

    /* Makes the handler's message, in its activity. May be NULL. */
    td_message *(*make_message)(td_activity *activity, void *context);

    /* Called once on `loop` when all handlers have ended; at once, inside the call, if there are none. May be NULL. */
    void (*done)(void *context, bool failed);
    void *context;
};

struct td_program;

struct td_program_hooks {
    /* Starts an activity for each handler of the occurrence, which it copies. */
    void (*notify)(struct td_program *program, const struct td_occurrence *occurrence);

    /* True if there is a handler of this kind and name, whatever its filter. */
    bool (*handles)(const struct td_program *program, td_handler_kind kind, td_slice name);

    /* The name of one of its timers' handlers, counted from 0; absent past the last. */
    td_slice (*timer_name)(const struct td_program *program, size_t index);

    /* The last reference has gone. Any thread. */
    void (*unused)(struct td_program *program);
};

struct td_program {
    struct td_ref ref;
    const struct td_program_hooks *hooks;
    const char *name;
    unsigned revision; /* 0 without a server */
    bool is_durable;
    struct td_scope *scope;               /* keyed sessions and objects: the app's, and shared by its versions */
    _Atomic(struct td_program *) adopter; /* the version that took this one's sessions over; holds a reference */

    struct td_executor *executor; /* or NULL, for every step to run on its worker */
    struct td_leases *leases;     /* the interpreters for steps that do not; NULL if it needs none */

    atomic_uint sessions; /* SIP sessions that began on it and still exist; for the operator */

    const struct td_contract *contract; /* or NULL */
    struct td_tally **tallies;          /* by the contract's state; for free() */

    unsigned kinds;               /* a bit per td_handler_kind that it has a handler of */
    unsigned events;              /* a bit per td_event that it listens to */
    const char *const *supported; /* option tags that the app itself implements; ends with NULL */
    uint32_t session_timeout;     /* seconds; 0 for never */
    uint32_t proxy_timeout;       /* seconds; 0 for none */
    size_t memory_limit;          /* bytes per activity */
    uint32_t run_time_limit;      /* milliseconds per activity, waits excluded */
};

static inline struct td_program *td_program_retain(struct td_program *program)
{
    td_ref_retain(&program->ref);
    return program;
}

static inline void td_program_release(struct td_program *program)
{
    if (program && td_ref_release(&program->ref))
        program->hooks->unused(program);
}

/* The version that runs this one's sessions now. It lives at least as long. */
static inline struct td_program *td_program_current(struct td_program *program)
{
    for (struct td_program *adopter; (adopter = atomic_load_explicit(&program->adopter, memory_order_acquire));)
        program = adopter;
    return program;
}

static inline bool td_program_listens(const struct td_program *program, enum td_event event)
{
    return program->events >> event & 1;
}

#endif
