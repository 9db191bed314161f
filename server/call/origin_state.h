/* The inside of an origin, for origin.c, which sends its tries, and origin_response.c, which hears of them. */
#ifndef TD_CALL_ORIGIN_STATE_H
#define TD_CALL_ORIGIN_STATE_H

#include "call/origin.h"
#include "call/refresh.h"

struct td_origin {
    struct td_search search;
    td_session *session; /* the first; pinned */
    struct td_attempt *plan, *attempt;
    struct td_branch *bridged; /* until it has had its final response */
    td_target target;          /* of that */
    struct td_letter *letter;
    struct td_packet *request; /* of this try, before a branch aims it */
    struct td_buffer routes, credentials;
    struct td_heading heading;
    struct td_interval interval;
    unsigned tries;
    bool is_bridge, is_cancelled, is_answered;
};

/* A branch's provisional response or 2xx. */
void td_origin_pass(struct td_branch *branch, const struct td_result *result, struct td_visit *leaf);

/* Shows a response to the app, and then to the attempt or bridge that waits for it. */
void td_origin_show(struct td_origin *origin, td_session *session, const struct td_result *result);

#endif
