/* An attempt is one order of an app, to take a request to its targets, and the result. An activity writes the order;
 * once it is handed to its container it is constant, and the result may be read by any thread when `is_done` is set. */
#ifndef TD_CALL_ATTEMPT_H
#define TD_CALL_ATTEMPT_H

#include "base/arena.h"
#include "call/incoming.h"
#include "call/letter.h"

#include <stdalign.h>

enum { TD_BRANCH_LIMIT = 128 }; /* of one attempt, and branches of one request */

enum td_attempt_kind { TD_PROXYING, TD_BRIDGING, TD_SENDING, TD_CONNECTING };

/* A final response, and where it came from. In a struct that keeps one, each pointer is a reference or NULL. */
struct td_result {
    unsigned status;
    struct td_packet *response; /* NULL if there was no memory for it */
    struct td_packet *asked;    /* the request, as its branch had it */
    td_session *session;
};

void td_result_set(struct td_result *result, const struct td_result *from);
void td_result_clear(struct td_result *result);

struct td_attempt {
    struct td_ref ref;
    enum td_attempt_kind kind;
    struct td_container *container;
    struct td_packet *request;
    struct td_packet *received;    /* what a proxied or bridged request was before its options were applied */
    struct td_incoming *incoming;  /* that is proxied or bridged */
    struct td_incoming *continued; /* whose chain a new request goes on with, or NULL */
    const td_target *targets;
    size_t target_count;

    td_choice parallel, recurse, record_route;
    uint8_t listener;  /* as in td_client_options */
    uint8_t directive; /* td_directive, never the default */
    uint8_t media;     /* enum td_media_wish */
    bool wants_path, takes_cancel, dialog_by_response;
    bool is_for_connect;      /* one of td_connect's two calls */
    uint32_t timeout;         /* milliseconds per branch; 0 for none */
    uint32_t session_expires; /* seconds; 0 for none */
    td_slice route_params, contact_user, contact_params, username, password;
    td_slice new_from; /* inside a dialog */

    _Atomic(td_session *) session; /* the first that it was sent in; a reference */
    atomic_bool is_done;
    struct td_result result;

    /* The container's. */
    struct td_attempt *next;
    struct td_waiter *waiters;
    void (*done)(struct td_attempt *attempt); /* for the container's own attempts */
    td_session *answered_by;                  /* for `done`; a reference */
    struct td_forwarding *paused;             /* by td_forwarding_pause */
    struct td_attempt *partner;               /* for `done`; a reference */

    struct td_arena arena;
    alignas(max_align_t) char space[192];
};

/* Retains the request. NULL without memory. */
struct td_attempt *td_attempt_create(enum td_attempt_kind kind, struct td_container *container,
                                     struct td_packet *request);

/* Both accept NULL. */
struct td_attempt *td_attempt_retain(struct td_attempt *attempt);
void td_attempt_release(struct td_attempt *attempt);

/* Make text, or a list of targets, the attempt's own. False without memory. */
bool td_attempt_keep(struct td_attempt *attempt, td_slice *kept, td_slice text);
bool td_attempt_set_targets(struct td_attempt *attempt, const td_target *targets, size_t count);

/* The rest is for the owning worker, but for td_attempt_wait. */

/* Only the first call counts. */
void td_attempt_set_session(struct td_attempt *attempt, td_session *session);

/* Makes it, or with NULL none, the latest attempt of a pending request. */
void td_attempt_publish(struct td_incoming *incoming, struct td_attempt *attempt);

/* Sets the result, once, and wakes those who wait for it. */
void td_attempt_resolve(struct td_attempt *attempt, const struct td_result *result);

/* The same with a failure of our own. */
void td_attempt_fail(struct td_attempt *attempt, unsigned status);

/* Parks the activity until there is a result. A proxied or bridged request's failure is then held until the activity
 * ends. False after a refusal. */
bool td_attempt_wait(struct td_attempt *attempt, td_activity *activity, td_continuation *next, void *context);

#endif
