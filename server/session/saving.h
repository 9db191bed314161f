/* What a durable app's sessions and objects write to the store, and when (docs/store.md has the records). Data is
 * written by whoever holds it, whole, at each commit that has changed it. The rest of an application session, its
 * *head*, needs no hold, and is read and written inside one unit of the keeper. Any thread, unless a comment says
 * otherwise. */
#ifndef TD_SESSION_SAVING_H
#define TD_SESSION_SAVING_H

#include "session/keeper.h"
#include "session/resource.h"
#include "session/scope.h"

/* Each is a collection of one app. In a cluster the first three are shared, and each node has its own of the others. */
enum td_shelf {
    TD_SHELF_OBJECTS,     /* by key */
    TD_SHELF_KEYED_DATA,  /* of application sessions that have a key, by that */
    TD_SHELF_MARKS,       /* of their timers, in a cluster (session/replica.h) */
    TD_SHELF_HEADS,       /* of all application sessions, by id */
    TD_SHELF_DATA,        /* of those without a key, by id */
    TD_SHELF_MEMBER_DATA, /* of SIP sessions, by td_session_print_name */
    TD_SHELF_PRESENCE,    /* the keys that a node of a cluster uses */
    TD_SHELF_COUNT
};

/* Whose records they are. An app's generation counts how often its name has stopped being a durable app's. */
struct td_shelf_owner {
    const char *app;
    unsigned generation;
    const char *estate; /* NULL outside a cluster */
};

void td_shelf_print_name(enum td_shelf shelf, struct td_shelf_owner owner, char name[TD_COLLECTION_SIZE]);

/* From the first call to the second, the scope's changes are written. The registry's thread. */
void td_scope_start_keeping(struct td_scope *scope, struct td_keeper *keeper, const char *app, unsigned generation);
void td_scope_stop_keeping(struct td_scope *scope);

/* Renames the collections that are the node's own, for its next estate. */
void td_scope_move_shelves(struct td_scope *scope, const char *app, const char *estate);

/* NULL unless it is being kept. */
struct td_keeper *td_scope_keeper(const struct td_scope *scope);

unsigned td_scope_generation(const struct td_scope *scope);

/* The name of one of a kept scope's collections. That of the node's own is for inside a unit. */
const char *td_scope_shelf(const struct td_scope *scope, enum td_shelf shelf);

/* For the journal, on the activity's worker: one unit with all that it is about to commit or undo. The first reads the
 * journal, which is closed before the second. They come in pairs, and the first returns false if there is no need. */
struct td_saving {
    struct td_keeper *keeper;
    struct td_batch *batch;
    struct td_buffer heads; /* pointers to application sessions */
    td_app_session *space[8];
};
bool td_saving_begin(struct td_saving *saving, td_activity *activity, bool is_committed);
void td_saving_end(struct td_saving *saving, td_activity *activity);

/* Comes before a write. False after a refusal, if the store cannot take it. */
bool td_saving_check_room(td_activity *activity);

/* Has the activity's next commit or undo write the session's head, for a change that is not undone. */
void td_saving_note_head(td_activity *activity, td_app_session *app_session);

/* Each of these is a unit of its own, and does nothing in a scope that is not kept. The first writes a head, or deletes
 * the records of a session that has ended. The second is for the holder of the data. */
void td_save_head(td_app_session *app_session, struct td_loop *loop);
void td_save_data(struct td_resource *resource, struct td_scope *scope, struct td_loop *loop);

/* The first of them, inside a unit. */
void td_batch_put_head(struct td_batch *batch, td_app_session *app_session, struct td_loop *loop);

/* For a scope that has begun to be kept while it ran, on every worker: writes all that it has, each part as soon as
 * nobody holds it. */
void td_save_scope(struct td_scope *scope, struct td_loop *loop);

#endif
