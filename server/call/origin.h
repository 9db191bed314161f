/* An initial request of our own, from an app or for the far leg of a bridge, until its search is over. It answers
 * challenges, tries again after 422, and hangs up the answers that nobody wants. The owning worker only, but for
 * td_origin_create_session. */
#ifndef TD_CALL_ORIGIN_H
#define TD_CALL_ORIGIN_H

#include "call/search.h"

enum {
    TD_GENERATION_LIMIT = 32, /* requests in a row, each made on account of the one before */
    TD_RETRY_WINDOW = 32000,  /* milliseconds that a session stays for another try, if its app has had it in hand */
};

/* Makes a caller's session, whose Call-ID the container owns, from the program, application session, addresses, method
 * and generation of `options`. It is yet to be entered. NULL without memory. `loop` is the caller's own. */
td_session *td_origin_create_session(struct td_container *container, struct td_loop *loop,
                                     struct td_visit_options options);

struct td_origin_options {
    td_session *session;           /* entered, and in its initial state */
    struct td_attempt *plan;       /* its targets and options */
    const struct td_packet *model; /* has its Routes */
    const struct td_letter *letter;

    /* Who hears of the outcome: an attempt, or the branch of a bridge, whose target replaces the plan's. */
    struct td_attempt *attempt;
    struct td_branch *bridged;
};

/* NULL, and nobody is told anything, without memory. */
struct td_origin *td_origin_create(const struct td_origin_options *options);

/* The outcome never comes inside this call. */
void td_origin_start(struct td_origin *origin);

/* Sends an app's request in this session: its first, or its next try, or one inside its dialog. */
void td_origin_send(td_session *session, struct td_attempt *attempt);

/* Keeps a pinned session for another try, if its request has failed and its app has had it in hand. */
void td_origin_linger(td_session *session);

/* Cancels the branches to a URI; or, if that is absent, the whole request. */
void td_origin_cancel(struct td_origin *origin, td_slice uri, td_slice lines);

/* A further fork has answered after the transaction had ended. */
void td_origin_hear_late(struct td_visit *visit, struct td_packet *response, struct td_visit *leaf);

/* A NOTIFY has overtaken the response, and made this session's dialog. */
void td_origin_hear_notify(td_session *session);

#endif
