/* Application sessions, as the container makes and finds them. One lives on the loop that made it, but any thread may
 * call; a `loop` is always the caller's own. A reference keeps only the memory: the session itself lasts while it has
 * SIP sessions, timers or activities, or, with a key or a token, until it expires. */
#ifndef TD_SESSION_APP_SESSION_H
#define TD_SESSION_APP_SESSION_H

#include "session/program.h"
#include "session/resource.h"

enum {
    TD_KEY_LENGTH_LIMIT = 1024,  /* bytes in a key, an index key, or the name of a timer or task */
    TD_MEMBER_LIMIT = 100000,    /* SIP sessions in one application session */
    TD_INDEX_LIMIT = 64,         /* index keys of one application session */
    TD_INDEX_MATCH_LIMIT = 1024, /* application sessions with one index key */
    TD_APP_SESSION_ID_LENGTH = 32,
};

/* These four return a reference, or NULL: without memory, past a limit, or if there is no such session. Attach a SIP
 * session to a new one, or start an activity in it, before returning to the loop. Finding one counts as a use. */
td_app_session *td_app_session_create(struct td_program *program, struct td_loop *loop);
td_app_session *td_app_session_open(struct td_program *program, struct td_loop *loop, td_slice key);
td_app_session *td_app_session_find(struct td_scope *scope, struct td_loop *loop, td_slice id);
td_app_session *td_app_session_find_token(struct td_scope *scope, struct td_loop *loop, td_slice token);

static inline td_app_session *td_app_session_retain(td_app_session *app_session)
{
    td_resource_retain((struct td_resource *)app_session);
    return app_session;
}

/* Takes NULL. */
static inline void td_app_session_release(td_app_session *app_session)
{
    td_resource_release((struct td_resource *)app_session);
}

/* A reference to the version that its timers and listeners run on: the app's current one if it has a key, else the one
 * that made it or has adopted it. NULL once it has been removed, or if the app has no current version. */
struct td_program *td_app_session_program(td_app_session *app_session);

/* How traces tell it from the other sessions of its app. Never 0. */
uint64_t td_app_session_number(const td_app_session *app_session);

/* Notes a use, from which expiry counts. Attaching, detaching and the end of a call do so too. */
void td_app_session_touch(td_app_session *app_session, struct td_loop *loop);

/* It does not expire between these two, and an undeploy waits. They nest. End a call before detaching its session. */
void td_app_session_begin_call(td_app_session *app_session, struct td_loop *loop);
void td_app_session_end_call(td_app_session *app_session, struct td_loop *loop);

/* Nor does it expire under a subscription. That may be refreshed for ever, so an undeploy does not wait for it. */
void td_app_session_begin_subscription(td_app_session *app_session);
void td_app_session_end_subscription(td_app_session *app_session, struct td_loop *loop);

/* Leaves it out of the store, though not its calls. Call it before its first activity has a turn. */
void td_app_session_never_keep(td_app_session *app_session);

/* Cancels its timers, and leaves its calls alone. */
void td_app_session_cancel_timers(td_app_session *app_session);

/* Ends its SIP sessions, cancels its timers and removes it, none of it inside this call. False if that has begun
 * already. */
bool td_app_session_close(td_app_session *app_session);

#endif
