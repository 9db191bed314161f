/* A scope is what belongs to an app and not to one of its versions: its application sessions with their keys and
 * indexes, its objects, and which version is current. Every program holds a reference to its scope. Any thread may
 * call, unless a comment says otherwise. */
#ifndef TD_SESSION_SCOPE_H
#define TD_SESSION_SCOPE_H

#include "session/program.h"

enum {
    TD_APP_SESSION_LIMIT = 2000000, /* of one app, like the three below */
    TD_OBJECT_LIMIT = 2000000,
    TD_TIMER_LIMIT = 2000000,
    TD_TASK_LIMIT = 100000, /* started and not ended */
};

struct td_cluster;
struct td_scope;
struct json_t;

/* With one reference; NULL without memory. The objects go with the last reference. */
struct td_scope *td_scope_create(struct td_loops *loops);
struct td_scope *td_scope_retain(struct td_scope *scope);
void td_scope_release(struct td_scope *scope);

/* Makes a new scope one of a node of this cluster, which may be NULL. */
void td_scope_share(struct td_scope *scope, struct td_cluster *cluster);

/* The app's own queue of steps, which td_executor_init_stage sets up. */
struct td_queue *td_scope_stage(struct td_scope *scope);

/* Makes a version the current one, and retains it until the next one comes or the closed scope has no session left.
 * Call it after setting the former's `adopter`: adopted sessions then let go of their old version. */
void td_scope_set_program(struct td_scope *scope, struct td_program *program);

/* A reference to the current version, or NULL. */
struct td_program *td_scope_program(struct td_scope *scope);

/* Where the app's activities negotiate for its sessions and objects. It lives as long as the scope. */
struct td_arbiter *td_scope_arbiter(struct td_scope *scope);

enum td_closing {
    TD_SCOPE_OPEN,
    TD_SCOPE_DRAIN,   /* once the app's last call is over, each session ends as soon as no activity runs in it */
    TD_SCOPE_FORCE,   /* all sessions end now; an activity that waits fails, and none may begin to */
    TD_SCOPE_ABANDON, /* shutdown: the same, but no listener is told, and SIP sessions are left to td_container_close */
};

/* Every scope must be closed, or it is never freed. It may be closed again, harder. Sessions can still be made, for
 * `stop` handlers, and end likewise. At shutdown, turn all loops until no task is left; no timer need fire. */
void td_scope_close(struct td_scope *scope, enum td_closing closing);

struct td_scope_counts {
    size_t app_sessions;
    size_t calls; /* application sessions that have a live call */
    size_t objects, timers, tasks;
};

void td_scope_count(const struct td_scope *scope, struct td_scope_counts *counts);

/* Valid during the callback. */
struct td_app_session_summary {
    td_slice id;
    td_slice key; /* or absent */
    size_t sessions, timers;
    uint64_t last_used, expires; /* milliseconds since 1970; `expires` is 0 for never, and under a live call */
};

struct td_app_session_listing {
    /* Asked first, since a summary gives its session an id. The key may be absent. NULL accepts all. */
    bool (*accepts)(void *context, td_slice key);
    void (*each)(void *context, const struct td_app_session_summary *summary);
    void *context;
};

/* Lists a few of the application sessions that live on `loop`, and returns the next cursor. Start with 0; 0 comes back
 * at the end. On that loop's thread only. */
uint64_t td_scope_list(struct td_scope *scope, struct td_loop *loop, uint64_t cursor,
                       const struct td_app_session_listing *listing);

struct td_inspection_options {
    td_slice id;

    /* Runs first, with the session held. If it fails the activity and returns false, it has changed nothing. May be
     * NULL. */
    bool (*edit)(void *context, td_activity *activity);

    /* Owns {"id", "key", "last_used", "expires", "indexes", "timers", "sessions", "data", "truncated"}. It gets NULL
     * if the session went or stayed busy, or the edit failed. */
    void (*done)(void *context, struct json_t *description);
    void *context;
};

/* Waits its turn for the session, then calls back on `loop`, the caller's. False, and nothing is called, if there is no
 * such session or no memory. */
bool td_scope_inspect(struct td_scope *scope, struct td_loop *loop, const struct td_inspection_options *options);

/* Invalidates a session. False if there is none with this id. */
bool td_scope_end_session(struct td_scope *scope, td_slice id);

#endif
