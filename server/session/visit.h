/* A visit is one initial request's stay in one app, and holds the SIP sessions that come of it: one per fork. Visits
 * that stay on a dialog's path point at the one before them, so the last, the leaf, names the whole path through this
 * process. A visit belongs to the worker that its Call-ID hashes to. Other threads may count references, read what is
 * constant or atomic, and read what is marked "latched" under the visit's latch. */
#ifndef TD_SESSION_VISIT_H
#define TD_SESSION_VISIT_H

#include "base/latch.h"
#include "base/map.h"
#include "message/packet.h"
#include "session/program.h"
#include "session/resource.h"
#include "tandem/session.h"

enum { TD_FORK_LIMIT = 64, TD_TAG_LENGTH = 12, TD_SESSION_LIMIT = 4000000 }; /* the last is per worker */

/* The sender of the initial request, and who answers it. */
enum td_side { TD_CALLER, TD_CALLEE };

static inline enum td_side td_other_side(enum td_side side)
{
    return side == TD_CALLER ? TD_CALLEE : TD_CALLER;
}

/* One end of a dialog, as seen from here (session/dialog.h). */
struct td_party {
    struct td_flow flow;
    char *text;                 /* its target, the routes to it, and its address if that has changed */
    uint32_t cseq, invite_cseq; /* of its latest request, and its latest INVITE */
    uint16_t target_length, routes_length, address_length;
    uint8_t flow_use; /* enum td_flow_use */
};

struct td_session {
    struct td_resource resource;
    struct td_visit *visit;       /* constant */
    struct td_session *next_fork; /* latched */
    struct td_session *peer;      /* latched: the other leg of a bridge */
    char *callee_tag;             /* latched; NULL until there is a dialog */
    _Atomic(const char *) module; /* whose handlers get its messages; NULL for the main one */
    _Atomic uint8_t state, role;  /* td_session_state, td_role */
    atomic_bool is_exposed;       /* an activity has had its handle */
    bool is_removed;              /* latched; it stays among the forks, so that its tag is remembered */

    bool has_call;                 /* the dialog has an INVITE usage (RFC 5057) */
    bool is_subscription;          /* the dialog has nothing else left */
    bool is_passing;               /* of a proxy that did not record-route: it ends with its transactions */
    bool is_ending;                /* of a proxy: it hangs up as soon as it can */
    bool is_unwanted;              /* of a proxy: its 2xx never reached the caller */
    bool holds_answer, awaits_ack; /* of a proxy: a 2xx is with the app, or has gone on */
    bool is_saved;                 /* of a path's leaf: its first 2xx has waited for the store, and has left */
    bool owes_ending;              /* its call has ended, and listeners of that have not (call/keeping.h) */
    uint8_t number;                /* among its visit's sessions; constant */
    uint32_t pins;                 /* transactions and activities that keep it from being removed */
    uint64_t answered;             /* when it was confirmed, in milliseconds since 1970; 0 before */
    struct td_visit *leaf;
    struct td_party party[2];        /* by td_side */
    struct td_timer timer;           /* how long it may last */
    struct td_packet *edited_answer; /* of a proxy: a 2xx as the app has changed it, for its repeats */
    struct td_agent *agent;
    struct td_refresh *refresh;
    struct td_subscription *subscriptions;
};

struct td_visit {
    struct td_session first;
    struct td_ref ref; /* each session that is referred to holds one */
    struct td_latch latch;
    struct td_visits *visits;
    struct td_program *program;  /* NULL where the container itself proxies */
    td_app_session *app_session; /* likewise */
    td_slice call_id, from, to, caller_tag;
    char tag[TD_TAG_LENGTH]; /* ours, as a user agent in the first session */
    uint8_t method;          /* enum td_method */
    bool is_origin;          /* the app sent the initial request */
    uint8_t generation;      /* how many requests, each made on account of the one before, have led to this one */

    struct td_map_node node;
    struct td_visit *parent; /* the nearest visit upstream that is on the path */
    uint32_t id;
    uint8_t depth;           /* visits upstream of it, on the path or not */
    uint8_t upstream_routes; /* Record-Route values that the initial request came with */
    uint8_t fork_count, live_count;
    bool is_counted;                /* it stands for its call, which may have other visits and legs */
    bool is_second_leg;             /* another visit stands for its call */
    bool is_stored, is_changed;     /* the store has it; and that is to be brought up to date (call/keeping.h) */
    bool is_restored, is_dormant;   /* it has come from the store; and does not take requests yet */
    uint32_t session_interval;      /* what a proxy asks of session timers, in seconds; 0 for nothing */
    uint64_t started;               /* milliseconds since 1970 */
    uint64_t notify_until;          /* a NOTIFY may make a dialog until then, by the loop's clock */
    char *route_params;             /* the app's part of our Record-Route, or NULL */
    struct td_incoming *request;    /* latched: the received initial request, until its final response */
    struct td_origin *origin;       /* the sent one, likewise */
    struct td_attempt *plan;        /* where the sent one went, while it may be tried again */
    struct td_turnstile *turnstile; /* while a handler is at work */
    struct td_mediation *mediation; /* of the container's own proxy, if it relays the call's media */
    struct td_visit *next_changed;
    char text[];
};

struct td_delivery;

/* What the layer above does when sessions end, and with the messages of a visit that has a mediation. */
struct td_visit_hooks {
    void (*expire)(td_session *session);           /* its application session is going: end the dialog. On any thread */
    void (*terminated)(td_session *session);       /* stop whatever serves the dialog */
    void (*removed)(td_session *session);          /* let go of whatever hangs on it */
    bool (*mediate)(struct td_delivery *delivery); /* true if td_delivery_finish is to come */
};

/* One worker's visits. */
struct td_visits {
    struct td_loop *loop;
    const struct td_visit_hooks *hooks;
    const struct td_dispatcher *dispatcher;
    struct td_map map;
    uint32_t last_id;
    bool has_durable; /* a durable app has been visited; until then nothing is looked up for the store */
    size_t session_count, call_count;
};

struct td_visit_options {
    struct td_program *program;
    td_app_session *app_session;
    td_slice call_id, from, to;
    enum td_method method;
    const struct td_packet *request; /* as it was received; NULL if the app sends it */
    struct td_visit *parent;
    unsigned depth, generation;
    uint64_t random; /* for the tag */
};

/* Returns the visit's first session, with a reference for the caller; NULL without memory. Any thread. */
td_session *td_visit_create(struct td_visits *visits, const struct td_visit_options *options);

/* Puts a new visit into the worker's table, with its first session pinned. False, with the session terminated, if its
 * application session or the worker can take no more. */
bool td_visit_enter(struct td_visit *visit);

/* Both accept NULL. */
struct td_visit *td_visit_retain(struct td_visit *visit);
void td_visit_release(struct td_visit *visit);

/* The visits with this Call-ID: the first if `after` is NULL, then the next. */
struct td_visit *td_visits_find(const struct td_visits *visits, td_slice call_id, const struct td_visit *after);
struct td_visit *td_visits_find_id(const struct td_visits *visits, td_slice call_id, uint32_t id);

/* Calls `each` for every visit, at least once. It may end any of them. */
void td_visits_each(struct td_visits *visits, void (*each)(struct td_visit *visit, const void *context),
                    const void *context);

/* The session with this callee's tag, or NULL. It may have been removed; then it must not be retained or pinned. */
td_session *td_visit_find_fork(struct td_visit *visit, td_slice callee_tag);

/* A session for a new dialog, pinned: the first while that has none, else one derived from it. NULL without memory,
 * past the limit of forks, or if the visit is over. */
td_session *td_visit_add_fork(struct td_visit *visit, td_slice callee_tag);

/* Gives a visit that has come from the store, and was never entered, one of its sessions, pinned. They come in the
 * order of their numbers. NULL if they do not, without memory, or past a limit. */
td_session *td_visit_restore_fork(struct td_visit *visit, unsigned number, td_slice callee_tag);

/* Terminates the sessions that never got past an early dialog. */
void td_visit_end_early_forks(struct td_visit *visit);

static inline td_slice td_visit_tag(const struct td_visit *visit)
{
    return (td_slice){visit->tag, TD_TAG_LENGTH};
}

#endif
