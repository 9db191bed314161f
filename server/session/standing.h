/* Where an activity stands in its app's contract, and how it gets from state to state. For the activity's worker,
 * unless a comment says otherwise.
 *
 * Under a contract a session has a lock of its own. Without one, an application session's `lock` covers it and all its
 * SIP sessions. Two versions of an app, one of each kind, exclude each other because whoever holds a session under a
 * contract also holds that `lock` for reading. */
#ifndef TD_SESSION_STANDING_H
#define TD_SESSION_STANDING_H

#include "session/table.h"
#include "session/wants.h"
#include "sync/claim.h"

struct td_hold_array {
    struct td_hold *items;
    unsigned capacity;
};

struct td_standing {
    const struct td_contract *contract;
    const struct td_state *state; /* or NULL */
    const struct td_state *goal;  /* what the running step has asked for; NULL for a renewal */
    unsigned kept_depth;          /* of the innermost state that the latest transition stayed in */
    bool must_resolve;            /* before the next pursuit */
    bool must_renew;
    bool may_keep; /* something, on its present way */

    struct td_wants wants, fresh;  /* the second is empty between calls */
    struct td_hold_array holds[2]; /* the claim's, and those that it moves to next */
    struct td_buffer cycle;        /* as the arbiter has told it */

    td_slice *message_values;       /* by tested variable; NULL if no guard tests the message */
    uint64_t bound;                 /* a bit for each name */
    struct td_resource *bindings[]; /* kept by the activity; NULL for nil */
};

/* Gives a new activity its standing, and its first state. False without memory. */
bool td_standing_begin(td_activity *activity, const struct td_rule_subject *subject);

/* Lets go of what the step's transition or renewal does not keep. A pursuit follows, unless the activity has failed. */
void td_standing_move(td_activity *activity);

/* As td_claim_pursue, but granted only once what is held is what the paths lead to, or the activity has failed. */
enum td_outcome td_standing_pursue(td_activity *activity);

/* Lets go of everything. The next pursuit resolves the state's needs anew. */
void td_standing_release(td_activity *activity);

/* After the release. */
void td_standing_end(td_activity *activity);

/* The rest is in standing_access.c, and for a running step too. */

/* False after a refusal, unless the names that the state's needs start at are bound. */
bool td_standing_check_names(td_activity *activity, const struct td_state *state);
bool td_standing_refuse_name(td_activity *activity, const struct td_state *state, const struct td_path *path);

/* td_activity_may_access under a contract. */
bool td_standing_may_access(td_activity *activity, struct td_resource *resource, enum td_mode mode);

/* Notes whether a guard tests the cell, which is about to be written. */
void td_standing_note_write(struct td_standing *standing, const td_table *table, const struct td_cell *cell);

#endif
