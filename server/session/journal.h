/* What an activity has written since it last let go of its resources, so that a failure can undo it. Undoing needs no
 * memory. Only the activity's running step, or its end, may call. */
#ifndef TD_SESSION_JOURNAL_H
#define TD_SESSION_JOURNAL_H

#include "session/table.h"

/* A write to something other than data. It is the first member of a block from td_journal_add_effect. */
struct td_effect {
    struct td_effect *next;      /* the one before it, until the journal is closed */
    td_app_session *app_session; /* whose head it changes; or NULL */
    void (*finish)(struct td_effect *effect, td_activity *activity, bool is_committed);
};

/* A zeroed journal is empty. */
struct td_journal {
    struct td_journal_record *records;
    uint32_t count, capacity;
    struct td_effect *effects;
    struct td_batch *unit; /* the keeper's, for effects while they finish; NULL unless the app is kept */
    uint64_t term;         /* the cluster's, while that is pinned for the commit; else 0 */
    size_t charged;        /* to the activity's memory, until the journal is closed */
};

/* Comes before a cell of a resource's table is changed. False after a refusal. */
bool td_journal_note(td_activity *activity, td_table *table, struct td_cell *cell);

/* A zeroed block that the journal frees after `finish`; NULL after a refusal. Effects are committed in their order and
 * undone against it. */
void *td_journal_add_effect(td_activity *activity, td_app_session *app_session, size_t size,
                            void (*finish)(struct td_effect *effect, td_activity *activity, bool is_committed));

/* Whose data one of the `count` records is of. */
struct td_resource *td_journal_resource(const struct td_journal *journal, uint32_t index);

/* Both leave the journal empty. A commit tells attribute_changed listeners and, in a durable app, the store. If it
 * needs leases that have run out, it fails the activity and is undone instead. */
void td_journal_commit(td_activity *activity);
void td_journal_undo(td_activity *activity);

/* A commit for a step that goes on, and may still use its values: if it fails, the undoing is left to the end. */
bool td_journal_try_commit(td_activity *activity);

#endif
