/* Application sessions in a cluster. Each node that uses a key has a *replica* of its session: the data is shared,
 * under a lease, but SIP sessions, timers and index keys are the replica's own. Two kinds of record make the replicas
 * one session. A node's *presence* says that it still uses the key, so that only the last replica expires in earnest. A
 * timer's *mark* says which node has set it last, so that setting or cancelling it anywhere holds everywhere. */
#ifndef TD_SESSION_REPLICA_H
#define TD_SESSION_REPLICA_H

#include "session/saving.h"

/* True for a keyed session of a kept scope in a cluster. Any thread, like the next. */
bool td_is_replica(const td_app_session *app_session);

/* Deletes a timer's mark, unless another has replaced it. */
void td_replica_drop_mark(td_app_session *app_session, td_slice timer, uint64_t mark);

/* These are inside a unit of the keeper. A mark of 0 cancels the timer on every node. The second goes with the head;
 * the third with its deletion, and ends the session for all nodes unless only this replica has been withdrawn. */
void td_replica_put_mark(struct td_batch *unit, td_app_session *app_session, td_slice timer, uint64_t mark);
void td_replica_put_presence(struct td_batch *unit, td_app_session *app_session);
void td_replica_forget(struct td_batch *unit, td_app_session *app_session);

/* For a replica that is overdue, on its own loop: finds out whether it is the last. Then it is reviewed again. */
void td_replica_ask_others(td_app_session *app_session);

enum td_turn { TD_TURN_OURS, TD_TURN_ANOTHERS, TD_TURN_UNKNOWN };

/* Asks whether a timer is still this node's to fire: no heir has its session, and its mark, unless that is 0, stands.
 * `done` is called on `loop`, maybe at once. */
struct td_turn_question {
    td_app_session *app_session;
    struct td_loop *loop;
    td_slice timer;
    uint64_t mark;
    void (*done)(void *context, enum td_turn turn);
    void *context;
};
void td_ask_turn(const struct td_turn_question *question);

/* For a node that has been fenced off, on every worker: first the one and then the other. Its sessions that were in the
 * store, which are an heir's by now, end here without a word to their listeners. */
void td_scope_disown(struct td_scope *scope, struct td_loop *loop);
void td_scope_close_disowned(struct td_scope *scope, struct td_loop *loop);

#endif
