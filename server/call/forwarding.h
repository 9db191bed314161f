/* The search for a received request's targets, whether its branches are proxied or bridged, and the answer that goes
 * upstream when they all fail. It belongs to the request. The owning worker only. */
#ifndef TD_CALL_FORWARDING_H
#define TD_CALL_FORWARDING_H

#include "call/search.h"

struct td_forwarding {
    struct td_search search;
    struct td_incoming *incoming;
    struct td_attempt *attempts; /* that wait for the outcome */
    unsigned failure_holds, pauses;
    bool app_takes_cancel;
    bool is_starting; /* it has no outcome until `started` has run */
    struct td_task started;
};

static inline struct td_forwarding *td_forwarding_of(const struct td_branch *branch)
{
    return TD_OWNER(branch->search, struct td_forwarding, search);
}

/* Carries out an order to proxy or bridge. */
void td_forwarding_start(struct td_attempt *attempt);

/* Between these two the attempt's request has no failure for an outcome, unless it is cancelled. */
void td_forwarding_pause(struct td_attempt *attempt);
void td_forwarding_unpause(struct td_attempt *attempt);

/* A branch's 2xx is the outcome of every attempt. */
void td_forwarding_succeed(struct td_forwarding *forwarding, const struct td_result *result);

/* The request was cancelled. True if its final response will come from a branch or the app. */
bool td_forwarding_cancel(struct td_forwarding *forwarding, td_slice lines);

/* The request has had its final response. */
void td_forwarding_stop(struct td_forwarding *forwarding);

/* While an activity that awaited a failure goes on, the failure does not go upstream. */
struct td_forwarding *td_forwarding_hold_failure(struct td_forwarding *forwarding);
void td_forwarding_release_failure(struct td_forwarding *forwarding);

#endif
