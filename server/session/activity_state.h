/* The inside of an activity, for the files that make it up and those that implement its part of the public API.
 * Only the thread that runs a step may call. */
#ifndef TD_SESSION_ACTIVITY_STATE_H
#define TD_SESSION_ACTIVITY_STATE_H

#include "base/arena.h"
#include "base/map.h"
#include "exec/job.h"
#include "session/activity.h"
#include "session/journal.h"
#include "session/keeper.h"
#include "sync/claim.h"

#include <stdalign.h>

/* The whole stays below 1 KB, which the allocator serves from its thread's cache. */
enum { TD_ACTIVITY_FIRST_MEMORY = 512 };

/* What the running step has asked to happen when it returns. */
enum td_pause {
    TD_PAUSE_NONE,
    TD_PAUSE_SLEEP,
    TD_PAUSE_HOLDING,
    TD_PAUSE_RELEASED,
    TD_PAUSE_ACQUIRE,
};

struct td_activity {
    struct td_job job;
    struct td_program *program;
    td_app_session *app_session, *companion;
    struct td_resource *session;
    const td_value *detail;
    td_slice call_id;
    const struct td_gate *gate;
    void (*awaiting)(void *context);
    void (*ended)(void *context, bool failed);
    void *context;
    void *attachment;
    void (*attachment_ended)(void *attachment);

    td_continuation *next;
    void *next_context;
    struct td_pace *pace;     /* its handler's; once it has begun, NULL unless its steps are measured */
    struct td_outing *outing; /* NULL if its steps run on its worker */
    enum td_pause pause;
    uint32_t sleep_time;     /* milliseconds */
    struct td_timer timer;   /* of a sleep, or the limit on a wait for resources */
    struct td_link sleeping; /* in its scope's lane */

    struct td_claim claim;
    struct td_hold own_hold; /* the claim's holds, until it acquires more */
    struct td_hold *wanted;  /* what td_acquire has asked for */
    unsigned wanted_count;
    struct td_standing *standing; /* NULL without a contract */
    uint64_t held_since;          /* without a break */
    uint64_t since;               /* its present wait for resources, or hold in this state, began */
    struct td_journal journal;
    struct td_sharing *sharing; /* NULL until it needs a lease */
    uint64_t term;              /* the cluster's, while it has leases; else 0 */
    unsigned refusals;
    uint64_t ticket; /* the keeper's, for all that it has committed or read; or 0 */

    bool is_holding, is_queued, has_begun, has_failed, has_ended;
    bool has_pinned_session, has_shown_sessions;
    bool has_invalidated; /* its own application session, which its other activities may still use */
    bool is_new_work, takes_companion, awaits_saving;
    bool has_shared;  /* it has committed what a cluster shares, when the keeper had counted `refusals` */
    bool is_asking;   /* for leases */
    bool lacks_store; /* it was refused a write */
    bool is_quiet;    /* its writes are not reported */

    td_slice chosen_key;
    const char *error;
    char *error_text;
    struct td_error *failure;
    size_t memory_used;
    struct td_kept *kept;  /* by td_activity_keep, latest first */
    struct td_map handles; /* the tables and resources that it retains */
    struct td_arena arena;
    alignas(max_align_t) char first_memory[];
};

/* activity.c */

/* Like td_activity_wait, for the waits that the activity ends by itself. */
bool td_activity_pause(td_activity *activity, enum td_pause pause, td_continuation *next, void *context);
bool td_activity_sleep(td_activity *activity, uint64_t milliseconds, td_continuation *next, void *context);

/* Cuts short the sleep of every activity in a lane's list. */
void td_activity_wake_all(struct td_link *sleepers);

/* Ends the activity, or begins the wait that its step has asked for. On its worker. */
void td_activity_conclude_step(td_activity *activity);

/* step.c */

/* False if the step has gone on a trip, which concludes it. */
bool td_activity_take_step(td_activity *activity);

/* activity_memory.c */

bool td_activity_refuse_memory(td_activity *activity);

/* Takes back a td_activity_charge. */
void td_activity_refund(td_activity *activity, size_t size);

/* Keeps a value's table or resource valid until the activity ends; false after a refusal. */
bool td_activity_keep_value(td_activity *activity, td_value value);

/* Ends that early. False if it was not kept. */
bool td_activity_drop_table(td_activity *activity, td_table *table);

void td_activity_free_memory(td_activity *activity);

/* companion.c: keeps the session from being removed until the activity ends. False after a refusal. */
bool td_activity_take_companion(td_activity *activity, td_app_session *companion);

/* holds.c */

/* Makes the claim that of the activity's first state, of its own application session, or of nothing. False without
 * memory. */
bool td_holds_init(td_activity *activity, const struct td_activity_options *options);

/* Notes what the claim is to be after the step; false after a refusal. */
bool td_holds_want(td_activity *activity, const td_value *resources, size_t count);

/* Without a contract, and on its worker: adds the companion to the claim. If the activity holds its claim already, the
 * companion must be free. False after a refusal. */
bool td_holds_add_companion(td_activity *activity);

enum td_outcome td_holds_pursue(td_activity *activity);

/* Lets go of everything. The claim stays as it is, to be pursued again. */
void td_holds_release(td_activity *activity);

/* Commits, and turns the claim to what the step has asked for. */
void td_holds_move(td_activity *activity);
void td_holds_free(td_activity *activity);

/* False after a refusal, unless the activity holds the resource in this mode and it has not been removed. */
bool td_activity_may_access(td_activity *activity, struct td_resource *resource, enum td_mode mode);

/* Refuses with the resource's kind and name before the cause. */
bool td_activity_refuse_access(td_activity *activity, const struct td_resource *resource, const char *cause);

/* True if the data of the session, and of its SIP sessions, is no longer there for this activity. */
bool td_activity_finds_gone(const td_activity *activity, const td_app_session *app_session);

/* td_activity_may_access for a table, which may also be free-standing or constant. */
bool td_activity_may_access_table(td_activity *activity, const td_table *table, enum td_mode mode);

/* False after a refusal, unless the value can be read, and stored within so many tables. */
bool td_activity_check_value(td_activity *activity, td_value value, unsigned depth);

/* False after a refusal, unless it is a session that has not been invalidated. */
bool td_activity_check_app_session(td_activity *activity, td_app_session *app_session);

/* False after a refusal, unless it is a number of seconds that a timer can run for. */
bool td_activity_check_seconds(td_activity *activity, const char *what, double seconds, uint64_t *milliseconds);

#endif
