/* Freeing expired bindings, a little at a time. Readers skip them by themselves, so nothing depends on how soon. */
#include "service/location_table.h"

#include <stdlib.h>

enum {
    STEP_BUCKETS = 256,
    STEP_PAUSE = 20,     /* milliseconds */
    SHORTEST_SLEEP = 500 /* between two walks */
};

struct step {
    struct td_location *location;
    uint64_t now, earliest;
    struct td_batch batch;
};

static struct td_location *location_of(struct td_location_sweeper *sweeper)
{
    return TD_OWNER(sweeper, struct td_location, sweeper);
}

/* True if that made it earlier. */
static bool lower_earliest(struct td_location_sweeper *sweeper, uint64_t time)
{
    uint64_t earliest = atomic_load(&sweeper->earliest);
    while (time < earliest)
        if (atomic_compare_exchange_weak(&sweeper->earliest, &earliest, time))
            return true;
    return false;
}

static void sweep_entry(struct td_map_node *node, void *context)
{
    struct step *step = context;
    struct td_location_entry *entry = TD_OWNER(node, struct td_location_entry, node);
    bool has_expired = false;
    for (const struct td_binding *binding = entry->bindings; binding; binding = binding->next) {
        if (binding->expires <= step->now && !entry->is_changing)
            has_expired = true;
        else if (binding->expires < step->earliest)
            step->earliest = binding->expires;
    }
    if (!has_expired)
        return;
    struct td_bindings left = {0};
    td_location_entry_read(entry, step->now, &left);
    struct td_cluster *cluster = step->location->cluster;
    if (!cluster)
        td_location_entry_store(step->location, entry, &left, &step->batch);
    else if (td_cluster_pick(cluster, node->hash) == td_cluster_id(cluster))
        td_location_prune_shared(step->location, td_location_entry_address(entry));
    td_location_entry_write(step->location, entry, &left);
    td_location_entry_tidy(step->location, entry);
    td_bindings_clear(&left);
}

/* A failure leaves expired bindings in the store, which the next run sweeps. */
/* Returns how many buckets it has visited. */
static unsigned sweep_shard(struct td_location_sweeper *sweeper, uint64_t now, unsigned budget)
{
    struct step step = {.location = location_of(sweeper), .now = now, .earliest = UINT64_MAX};
    struct td_location_shard *shard = &step.location->shards[sweeper->shard];
    unsigned visited = 0;
    pthread_mutex_lock(&shard->lock);
    do
        sweeper->cursor = td_map_scan(&shard->entries, sweeper->cursor, sweep_entry, &step);
    while (++visited < budget && sweeper->cursor);

    /* Under the lock, so that these writes reach the store before any later change to the same addresses. */
    struct td_batch *batch = step.batch.writes.length ? malloc(sizeof *batch) : NULL;
    if (batch) {
        *batch = step.batch;
        td_store_commit(step.location->store, batch, NULL, td_batch_discard);
    } else {
        td_batch_free(&step.batch);
    }
    pthread_mutex_unlock(&shard->lock);

    lower_earliest(sweeper, step.earliest);
    if (!sweeper->cursor)
        sweeper->shard++;
    return visited;
}

static void take_step(struct td_timer *timer);

static void sleep_until_due(struct td_location_sweeper *sweeper)
{
    struct td_loop *loop = location_of(sweeper)->network->loop;
    uint64_t earliest = atomic_load(&sweeper->earliest);
    if (earliest != UINT64_MAX)
        td_timer_start(loop, &sweeper->timer,
                       earliest > loop->wall + SHORTEST_SLEEP ? earliest - loop->wall : SHORTEST_SLEEP, take_step);
}

static void take_step(struct td_timer *timer)
{
    struct td_location_sweeper *sweeper = TD_OWNER(timer, struct td_location_sweeper, timer);
    struct td_loop *loop = location_of(sweeper)->network->loop;
    if (!sweeper->is_walking) {
        atomic_store(&sweeper->earliest, UINT64_MAX);
        sweeper->shard = 0;
    }
    for (unsigned budget = STEP_BUCKETS; budget && sweeper->shard < TD_LOCATION_SHARD_COUNT;)
        budget -= sweep_shard(sweeper, loop->wall, budget);
    sweeper->is_walking = sweeper->shard < TD_LOCATION_SHARD_COUNT;
    if (sweeper->is_walking)
        td_timer_start(loop, timer, STEP_PAUSE, take_step);
    else
        sleep_until_due(sweeper);
}

static void wake_earlier(struct td_task *task)
{
    struct td_location_sweeper *sweeper = TD_OWNER(task, struct td_location_sweeper, alert);
    atomic_store(&sweeper->is_alerted, false);
    if (!sweeper->is_stopped && !sweeper->is_walking)
        sleep_until_due(sweeper);
}

void td_location_expect_expiry(struct td_location *location, uint64_t expires)
{
    struct td_location_sweeper *sweeper = &location->sweeper;
    if (lower_earliest(sweeper, expires) && !atomic_exchange(&sweeper->is_alerted, true))
        td_loop_post(location->network->loop, &sweeper->alert);
}

void td_location_start_sweeping(struct td_location *location)
{
    struct td_location_sweeper *sweeper = &location->sweeper;
    sweeper->alert.run = wake_earlier;
    atomic_store(&sweeper->earliest, td_location_count(location) ? 0 : UINT64_MAX);
    if (td_location_count(location))
        td_timer_start(location->network->loop, &sweeper->timer, 0, take_step);
}

void td_location_stop(struct td_location *location)
{
    location->sweeper.is_stopped = true;
    td_timer_stop(&location->sweeper.timer);
}
