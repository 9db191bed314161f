/* Changing an address. One group of changes at a time is on its way to the store. Those that come meanwhile form the
 * next group, so each builds on bindings that are safe, and a busy address still needs only one write per sync. */
#include "service/location_table.h"

#include <stdlib.h>

struct group {
    struct td_location *location;
    struct td_location_entry *entry;
    struct td_location_change *changes;
    struct td_bindings bindings; /* what the address will have */
    struct td_batch batch;
};

static pthread_mutex_t *lock_of(const struct group *group)
{
    return &td_location_shard(group->location, group->entry->node.hash)->lock;
}

static struct td_location_change *take_waiting(struct td_location_entry *entry)
{
    struct td_location_change *in_order = NULL;
    while (entry->waiting) {
        struct td_location_change *change = entry->waiting;
        entry->waiting = change->next;
        change->next = in_order;
        in_order = change;
    }
    entry->waiting_count = 0;
    return in_order;
}

/* Ends the group's changes, and makes it the next group. False if none waits. */
static bool finish(struct group *group, const struct td_error *error)
{
    struct td_location_change *ended = group->changes;
    pthread_mutex_t *lock = lock_of(group);
    pthread_mutex_lock(lock);
    if (!error)
        td_location_entry_write(group->location, group->entry, &group->bindings);
    group->changes = take_waiting(group->entry);
    group->entry->is_changing = group->changes != NULL;
    td_location_entry_tidy(group->location, group->entry);
    pthread_mutex_unlock(lock);

    for (unsigned i = 0; i < group->bindings.count && !error; i++)
        td_location_expect_expiry(group->location, group->bindings.binding[i]->expires);
    td_bindings_clear(&group->bindings);
    td_batch_free(&group->batch);
    for (struct td_location_change *next; ended; ended = next) {
        next = ended->next;
        ended->done(ended, error);
    }
    return group->changes != NULL;
}

/* One line when the store begins to fail and one when it recovers, however many phones try meanwhile. */
static void log_outcome(struct td_location *location, const struct td_error *error)
{
    bool is_failing = error != NULL;
    if (atomic_exchange(&location->is_store_failing, is_failing) == is_failing)
        return;
    struct td_log *log = location->network->loop->all->log;
    if (is_failing)
        td_log(log, TD_LOG_ERROR, "registrations are being refused: %s", error->message);
    else
        td_log(log, TD_LOG_INFO, "registrations are being stored again");
}

static void run(struct group *group);

static void stored(struct td_batch *batch, const struct td_error *error)
{
    struct group *group = TD_OWNER(batch, struct group, batch);
    log_outcome(group->location, error);
    if (finish(group, error))
        run(group);
    free(group);
}

/* Applies the changes. False if the store need not hear of them. */
static bool prepare(struct group *group)
{
    pthread_mutex_lock(lock_of(group));
    td_location_entry_read(group->entry, group->changes->now, &group->bindings);
    pthread_mutex_unlock(lock_of(group));
    for (struct td_location_change *change = group->changes; change; change = change->next)
        change->apply(change, &group->bindings);
    if (!td_store_keeps(group->location->store))
        return false;
    pthread_mutex_lock(lock_of(group));
    td_location_entry_store(group->location, group->entry, &group->bindings, &group->batch);
    pthread_mutex_unlock(lock_of(group));
    return group->batch.writes.length || group->batch.writes.failed;
}

/* `group` is the caller's; one that must wait for the store moves to the heap. */
static void run(struct group *group)
{
    static const struct td_error no_memory = {.code = TD_NO_MEMORY, .message = "out of memory"};
    for (bool has_changes = true; has_changes;) {
        bool must_store = prepare(group);
        struct group *waiting = must_store ? malloc(sizeof *waiting) : NULL;
        if (waiting) {
            *waiting = *group;
            td_store_commit(waiting->location->store, &waiting->batch, NULL, stored);
            return;
        }
        has_changes = finish(group, must_store ? &no_memory : NULL);
    }
}

static void refuse(struct td_location_change *change, bool is_busy, bool is_full)
{
    struct td_error error;
    if (is_busy)
        td_fail(&error, TD_TOO_LARGE, "%d changes to this address are waiting already", TD_WAITING_CHANGE_LIMIT);
    else if (is_full)
        td_fail(&error, TD_TOO_LARGE, "there are %d bindings already", TD_BINDING_LIMIT);
    else
        td_fail_memory(&error);
    change->done(change, &error);
}

void td_location_submit(struct td_location *location, struct td_location_change *change)
{
    if (location->cluster) {
        td_location_submit_shared(location, change);
        return;
    }
    uint64_t hash = td_hash(&location->key, change->address);
    struct td_location_shard *shard = td_location_shard(location, hash);
    pthread_mutex_lock(&shard->lock);
    bool is_full = td_location_count(location) >= TD_BINDING_LIMIT;
    struct td_location_entry *entry = is_full ? td_location_entry_find(location, change->address, hash)
                                              : td_location_entry_open(location, change->address, hash);
    bool runs_now = entry && !entry->is_changing;
    bool waits = entry && !runs_now && entry->waiting_count < TD_WAITING_CHANGE_LIMIT;
    change->next = waits ? entry->waiting : NULL;
    if (runs_now)
        entry->is_changing = true;
    if (waits) {
        entry->waiting = change;
        entry->waiting_count++;
    }
    pthread_mutex_unlock(&shard->lock);

    if (runs_now)
        run(&(struct group){.location = location, .entry = entry, .changes = change});
    else if (!waits)
        refuse(change, entry != NULL, is_full);
}
