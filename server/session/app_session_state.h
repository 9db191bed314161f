/* The inside of application sessions and scopes, for the files that make them up and those that implement their part of
 * the public API. Any thread may call, unless a comment says otherwise.
 *
 * Any thread changes a session's state under its latch and then asks for a review. The review runs on the session's own
 * loop and draws the consequences: it tells listeners, runs the expiry timer and removes. Data is guarded by the lock,
 * so what must be done to data is left as a chore for whoever has that next. A directory's mutex comes before a
 * latch. */
#ifndef TD_SESSION_APP_SESSION_STATE_H
#define TD_SESSION_APP_SESSION_STATE_H

#include "exec/crew.h"
#include "session/app_session.h"
#include "session/directory.h"
#include "session/saving.h"
#include "session/scope.h"
#include "sync/arbiter.h"

enum td_life { TD_LIFE_LIVE, TD_LIFE_CLOSING, TD_LIFE_REMOVED };

/* It retains itself and its scope until it is removed. */
struct td_app_session {
    struct td_resource resource; /* its `member` heads the list of SIP sessions */
    struct td_lock lock;
    struct td_scope *scope;
    struct td_loop *loop;
    struct td_entry *key;

    /* For its own loop. */
    struct td_map_node node; /* in the lane; the hash is a serial number, which never changes */
    struct td_timer expiry;
    struct td_task review;

    /* Under the latch. */
    struct td_program *program; /* NULL with a key; only its own loop changes it */
    struct td_entry *names;     /* its id and index keys */
    struct td_app_timer *timers;
    struct td_chore *inheritances;
    struct td_link *departed;   /* SIP sessions whose data is to go, chained by `next` */
    int64_t last_used, timeout; /* milliseconds; a restored session may have been used before the clock began */
    int64_t saved_use;          /* what the store has for `last_used`, which may be ahead of it */
    _Atomic uint64_t ticket;    /* the keeper's, for all that its activities have committed or read */
    uint32_t activity_count;    /* that run in it, claim it, or are being started for an event */
    uint32_t member_count, call_count, subscription_count;
    uint16_t timer_count;
    struct td_latch latch;
    _Atomic(uint8_t) life; /* enum td_life; this and the next may be read without the latch */
    atomic_bool has_chores;
    atomic_bool has_head;  /* in the store; changed inside a unit of the keeper, like the next */
    bool is_collected;     /* by the commit that is being made */
    atomic_bool is_seized; /* td_app_session_revive has its lock */
    bool is_transient;     /* it is never kept; set before its first activity */
    bool awaits_review : 1;
    bool is_kept : 1, has_token : 1, has_stored_lifetime : 1;
    bool was_told_ready : 1, was_told_expired : 1;
    bool was_encoded : 1; /* its head has been written in this run */

    /* In a cluster (session/replica.h). The next three are changed under the latch, and the fourth inside a unit. */
    atomic_bool has_yielded, is_last, is_withdrawn;
    bool is_forgotten;
    atomic_bool is_disowned;
    atomic_bool has_shared; /* an activity has committed what the nodes share, on its behalf */
};

/* A fork that is owed a copy of its origin's data. Both are pinned. */
struct td_chore {
    struct td_chore *next;
    struct td_resource *heir, *origin;
};

/* What a scope has on one loop, for that loop's thread. */
struct td_lane {
    struct td_scope *scope;
    struct td_map app_sessions;
    struct td_link sleepers;
    uint64_t serial;

    struct td_task round; /* has every session reviewed, a few at a time */
    uint64_t cursor;
    unsigned rounds_served;
    atomic_uint rounds_asked; /* by any thread */
    char apart[64];           /* from the next lane's cache line */
};

struct td_scope {
    struct td_ref ref;
    atomic_size_t app_session_count, call_count, object_count, timer_count, task_count;
    struct td_directory directory;
    struct td_loops *loops;
    _Atomic(enum td_closing) closing;
    struct td_latch latch; /* guards the program */
    struct td_program *program;
    _Atomic(struct td_keeper *) keeper; /* NULL unless it is kept; changed inside a unit, like the next two */
    unsigned generation;
    char shelves[TD_SHELF_COUNT][TD_COLLECTION_SIZE];
    struct td_visits *visits;   /* any worker's, for the ended SIP sessions that stored data refers to */
    struct td_cluster *cluster; /* or NULL; the next two are for sharing.c */
    pthread_mutex_t share_mutex;
    struct td_map shares;
    struct td_arbiter arbiter;
    _Atomic uint64_t own_lock_count;
    struct td_tally *tallies;
    struct td_queue stage; /* the executor's */
    unsigned lane_count;
    struct td_lane lanes[];
};

/* scope.c */

void td_scope_note_call_ended(struct td_scope *scope);

/* Gives up a removed session's reference to the scope. */
void td_scope_note_removal(struct td_scope *scope);

/* app_session.c */

/* td_app_session_open and _find, where finding `own` does not count as a use: a listener must not keep its session
 * alive just by asking for it. With no loop, nothing counts as a use. */
td_app_session *td_app_session_open_from(struct td_program *program, struct td_loop *loop, td_slice key,
                                         const td_app_session *own);
td_app_session *td_app_session_find_from(struct td_scope *scope, struct td_loop *loop, td_slice id,
                                         const td_app_session *own);

/* td_app_session_create in two halves. The second tells the session_created listeners. */
td_app_session *td_app_session_create_unannounced(struct td_program *program, struct td_loop *loop);
void td_app_session_announce(td_app_session *app_session, struct td_loop *loop);

/* The live one with this key, or NULL. It does not count as a use. */
td_app_session *td_app_session_find_key(struct td_scope *scope, td_slice key);

/* Retains a session that a look-up has come upon; false if it is no longer live. */
bool td_app_session_take(td_app_session *app_session, struct td_loop *loop, const td_app_session *own);

/* Makes the id if there is none. It lasts as long as the session's memory. Absent without memory, or if the session was
 * removed before it had one. `scope` is the session's, and retained by the caller. */
td_slice td_app_session_make_id(td_app_session *app_session, struct td_scope *scope, struct td_loop *loop);

/* For what comes from the store, on `loop`. The first finds or makes a session, which it enters; one that it has made
 * `is_restored` and `is_seized`. The second stands for one that is no more; its id and key may be
 * empty. Both give a reference, or NULL. */
td_app_session *td_app_session_revive(struct td_program *program, struct td_loop *loop, td_slice id, td_slice key);
td_app_session *td_app_session_create_ended(struct td_scope *scope, struct td_loop *loop, td_slice id, td_slice key);

/* Gives an entered session an index key or a further id, unless it has that. False without memory. */
bool td_app_session_add_name(td_app_session *app_session, enum td_entry_kind kind, td_slice name);

void td_app_session_raise_ticket(td_app_session *app_session, uint64_t ticket);

/* Milliseconds since 1970; 0 for never, and under a live call. Under the latch. */
uint64_t td_app_session_deadline(const td_app_session *app_session, const struct td_loop *loop);

/* lifetime.c */

/* Opens the latch, which the caller has shut, and asks for a review. */
void td_app_session_open_and_review(td_app_session *app_session);
void td_app_session_ask_review(td_app_session *app_session);

/* Between these two it is not removed, and neither ready nor expired. */
void td_app_session_enter(td_app_session *app_session);
void td_app_session_leave(td_app_session *app_session);

/* A reference to the version that is to hear of the event; NULL if none listens. */
struct td_program *td_app_session_listener(td_app_session *app_session, enum td_event event);

/* Tells a program's listeners of an event of an application session or a SIP session. The caller has entered the
 * former, or pinned the latter; that is undone when they have ended. */
void td_resource_tell(struct td_resource *resource, struct td_program *program, enum td_event event,
                      struct td_loop *loop);

/* resource.c */

/* Keeps a SIP session's data; false if it is too late for that. */
bool td_resource_pin(struct td_resource *resource);
void td_resource_unpin(struct td_resource *resource, struct td_loop *loop);

/* chores.c: for the writer of the lock. The first is the part of the second that may be done in the middle of an
 * activity. */
void td_app_session_hand_down(td_app_session *app_session);
void td_app_session_do_chores(td_app_session *app_session);

/* For the holder of a session under a contract: does those chores of its application session whose sessions it `holds`
 * in the right mode, or finds free. */
typedef bool td_hold_test(void *context, const struct td_resource *resource, enum td_mode mode);
void td_app_session_share_chores(struct td_resource *held, td_hold_test *holds, void *context);

/* A reference to the SIP session whose data this one has yet to get a copy of; or NULL. */
struct td_resource *td_resource_origin(struct td_resource *resource);

/* A session's lock under a contract. */
struct td_own_lock {
    struct td_lock lock;
    uint64_t rank;
};

/* It is made on first use; NULL without memory. */
struct td_own_lock *td_resource_own_lock(struct td_resource *resource, struct td_scope *scope);

/* For the holder too. The first makes the table if there is none, and gives NULL without memory. */
td_table *td_resource_data(struct td_resource *resource, const struct td_loops *loops);
void td_resource_drop_data(struct td_resource *resource);

/* Asks each attached SIP session to end. On the session's own loop. */
void td_app_session_end_members(td_app_session *app_session);

/* Its attached SIP sessions, kept by the activity; NULL after a refusal. */
struct td_resource **td_app_session_members(td_activity *activity, td_app_session *app_session, size_t *count);

#endif
