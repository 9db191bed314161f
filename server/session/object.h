/* Shared objects. One is in memory while it has data or a reference, so whoever has its key or a handle means the same
 * object, also across a delete. Any thread, unless a comment says otherwise. */
#ifndef TD_SESSION_OBJECT_H
#define TD_SESSION_OBJECT_H

#include "session/directory.h"
#include "session/scope.h"
#include "sync/lock.h"

struct td_object {
    struct td_resource resource;
    struct td_lock lock;
    struct td_scope *scope; /* not retained; NULL once that has gone */
    struct td_entry *entry;
    atomic_bool is_owed; /* to the store, by whoever holds it next */
    bool retains_itself; /* as it does while it has data; guarded by the hold */
};

/* A reference; NULL without memory or past the limit. */
td_object *td_object_open(struct td_scope *scope, td_slice key);

/* The same for what stands for a contract's library: an object that no key leads to, so that it never has data. */
td_object *td_library_open(struct td_scope *scope, td_slice name);

/* The holder calls these: one when its hold begins, which forgets a delete, and one before the hold ends. */
void td_object_revive(td_object *object);
void td_object_settle(td_object *object);

/* Calls `each` with the objects of one of the directory's shards, which it does not hold. */
void td_objects_each(struct td_shard *shard, void (*each)(td_object *object));

/* For a scope that is over. A SIP session in an object's data keeps its version, which keeps the scope, which keeps the
 * object; this breaks that ring. */
void td_objects_unload_sessions(struct td_directory *directory);

/* Frees the directory of a scope that has only objects left, and those. */
void td_objects_free(struct td_directory *directory);

#endif
