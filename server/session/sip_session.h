/* The life of a SIP session: its state, and its removal once its dialog and transactions are over. Only the owning
 * worker may call, except to count references. */
#ifndef TD_SESSION_SIP_SESSION_H
#define TD_SESSION_SIP_SESSION_H

#include "session/visit.h"

/* For visit.c: a session in zeroed memory, and its place in the worker's books, which pins it. A
 * fork starts with a copy of the first session's data. */
void td_session_init(td_session *session, struct td_visit *visit);
bool td_session_enter(td_session *session);

/* Both accept NULL. */
td_session *td_session_retain(td_session *session);
void td_session_release(td_session *session);

/* A pin is a reference that also keeps the session from being removed. Whoever changes a session holds one, since it is
 * the last unpin that removes a finished session. */
td_session *td_session_pin(td_session *session);
void td_session_unpin(td_session *session);

void td_session_set_state(td_session *session, td_session_state state);

/* Its dialog is used for subscriptions only: it no longer counts as a live call of its app. */
void td_session_become_subscription(td_session *session);

/* Takes a new leaf, which may be NULL. */
void td_session_set_leaf(td_session *session, struct td_visit *leaf);

static inline struct td_loop *td_session_loop(const td_session *session)
{
    return session->visit->visits->loop;
}

static inline bool td_session_is_agent(const td_session *session)
{
    return session->role == TD_UAS || session->role == TD_UAC;
}

/* The side that a user agent's session stands for. */
static inline enum td_side td_session_own_side(const td_session *session)
{
    return session->role == TD_UAC ? TD_CALLER : TD_CALLEE;
}

static inline bool td_session_has_dialog(const td_session *session)
{
    return !session->is_removed && (session->state == TD_EARLY || session->state == TD_CONFIRMED);
}

#endif
