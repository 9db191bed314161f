/* The location service in a cluster. The store has the truth and the table is a copy of it: a change is applied to the
 * stored record, written if that is still the same, and reaches the table as the cluster's news, like any other node's.
 */
#include "service/location_table.h"

#include "store/record.h"

#include <stdlib.h>

enum { ATTEMPT_LIMIT = 32, RELOADS_AT_ONCE = 1000 };

struct exchange {
    struct td_location *location;
    struct td_location_change *change; /* NULL if the table is only to be brought up to date */
    unsigned attempts;
    struct td_cluster_read read;
    struct td_batch batch;
    char address[];
};

static void finish(struct exchange *exchange, const struct td_error *error)
{
    exchange->location->exchange_count--;
    if (exchange->change)
        exchange->change->done(exchange->change, error);
    free(exchange);
}

static bool has_lost_connection(const struct td_location *location, const struct td_binding *binding)
{
    return td_binding_is_on_connection(binding) &&
           !location->network->operations->is_open(location->network, &binding->source);
}

static bool has_any_lost_connection(const struct td_location *location, const struct td_bindings *bindings)
{
    for (unsigned i = 0; i < bindings->count; i++)
        if (has_lost_connection(location, bindings->binding[i]))
            return true;
    return false;
}

/* The table leaves out a binding whose connection has closed, so nothing else would take that from the other nodes. */
static void take_record(struct td_location *location, td_slice address, td_slice record)
{
    struct td_bindings bindings = {0};
    if (td_bindings_decode(&bindings, location->network->listeners, location->seat, record) != TD_OK) {
        td_log(location->network->loop->all->log, TD_LOG_ERROR, "the registrations of \"%.*s\" cannot be read",
               TD_SLICE_ARGS(address));
        td_bindings_clear(&bindings);
    }
    uint64_t hash = td_hash(&location->key, address);
    struct td_location_shard *shard = td_location_shard(location, hash);
    pthread_mutex_lock(&shard->lock);
    struct td_location_entry *entry = td_location_entry_open(location, address, hash);
    if (entry) {
        td_location_entry_write(location, entry, &bindings);
        td_location_entry_tidy(location, entry);
    }
    pthread_mutex_unlock(&shard->lock);
    for (unsigned i = 0; i < bindings.count; i++)
        td_location_expect_expiry(location, bindings.binding[i]->expires);
    if (has_any_lost_connection(location, &bindings))
        td_location_prune_shared(location, address);
    td_bindings_clear(&bindings);
}

static void on_stored(struct td_batch *batch, const struct td_error *error)
{
    struct exchange *exchange = TD_OWNER(batch, struct exchange, batch);
    td_batch_free(batch);
    if (error && error->code == TD_CONFLICT && ++exchange->attempts < ATTEMPT_LIMIT)
        td_cluster_read(exchange->location->cluster, &exchange->read);
    else
        finish(exchange, error);
}

static bool is_of_use(const struct td_location *location, const struct td_binding *binding, uint64_t now)
{
    return binding->expires > now && !has_lost_connection(location, binding) &&
           td_location_can_reach(location, binding);
}

static void change_nothing(struct td_location_change *change, struct td_bindings *bindings)
{
    (void)change;
    (void)bindings;
}

/* Fills the batch, unless there is nothing to write. A damaged record is replaced. */
static void apply(struct exchange *exchange, td_slice record)
{
    const struct td_location *location = exchange->location;
    const struct td_listeners *listeners = location->network->listeners;
    struct td_location_change *change = exchange->change;
    struct td_bindings bindings = {0};
    enum td_error_code code = td_bindings_decode(&bindings, listeners, location->seat, record);
    for (unsigned i = bindings.count; i-- > 0;)
        if (code != TD_OK || !is_of_use(location, bindings.binding[i], change->now))
            td_bindings_remove(&bindings, i);

    /* A change that was refused writes nothing, so that it is not tried again. */
    struct td_buffer before = {0}, after = {0};
    td_bindings_encode(&bindings, listeners, location->seat, &before);
    change->apply(change, &bindings);
    td_bindings_encode(&bindings, listeners, location->seat, &after);
    if (!td_slice_equal(change->apply == change_nothing ? record : td_buffer_slice(&before), td_buffer_slice(&after))) {
        td_batch_expect(&exchange->batch, TD_LOCATION_COLLECTION, exchange->read.key, record);
        if (after.length)
            td_batch_put(&exchange->batch, TD_LOCATION_COLLECTION, exchange->read.key, td_buffer_slice(&after));
        else
            td_batch_delete(&exchange->batch, TD_LOCATION_COLLECTION, exchange->read.key);
    }
    exchange->batch.writes.failed |= code == TD_NO_MEMORY || before.failed || after.failed;
    td_bindings_clear(&bindings);
    td_buffer_free(&before);
    td_buffer_free(&after);
}

static void on_read(struct td_cluster_read *read, td_slice record, const struct td_error *error)
{
    struct exchange *exchange = TD_OWNER(read, struct exchange, read);
    if (!error && exchange->change)
        apply(exchange, record);
    else if (!error)
        take_record(exchange->location, read->key, record);
    if (exchange->batch.writes.length || exchange->batch.writes.failed)
        td_store_commit(exchange->location->store, &exchange->batch, NULL, on_stored);
    else
        finish(exchange, error);
}

static bool begin(struct td_location *location, td_slice address, struct td_location_change *change)
{
    struct exchange *exchange = malloc(sizeof *exchange + address.length);
    if (!exchange)
        return false;
    *exchange = (struct exchange){
        .location = location,
        .change = change,
        .read = {.collection = TD_LOCATION_COLLECTION, .key = {exchange->address, address.length}, .done = on_read},
    };
    memcpy(exchange->address, address.data, address.length);
    location->exchange_count++;
    td_cluster_read(location->cluster, &exchange->read);
    return true;
}

void td_location_submit_shared(struct td_location *location, struct td_location_change *change)
{
    struct td_error error;
    if (location->exchange_count >= TD_SHARED_CHANGE_LIMIT)
        td_fail(&error, TD_UNAVAILABLE, "%d changes to registrations are waiting for Redis", TD_SHARED_CHANGE_LIMIT);
    else if (begin(location, change->address, change))
        return;
    else
        td_fail_memory(&error);
    change->done(change, &error);
}

/* After a failure, what is of no use stays stored until it expires or its address changes. */
static void forget(struct td_location_change *change, const struct td_error *error)
{
    (void)error;
    free(change);
}

void td_location_prune_shared(struct td_location *location, td_slice address)
{
    struct td_location_change *change = malloc(sizeof *change);
    if (!change)
        return;
    *change =
        (struct td_location_change){.now = location->network->loop->wall, .apply = change_nothing, .done = forget};
    if (!begin(location, address, change))
        free(change);
}

bool td_location_can_reach(const struct td_location *location, const struct td_binding *binding)
{
    return !binding->seat || binding->source.transport == TD_UDP ||
           (location->cluster && td_cluster_find_seat(location->cluster, binding->seat, &(struct td_node_address){0}));
}

static void on_changed(struct td_cluster_observer *observer, td_slice address, td_slice record)
{
    take_record(TD_OWNER(observer, struct td_location, observer), address, record);
}

void td_location_observe(struct td_location *location)
{
    location->observer = (struct td_cluster_observer){.collection = TD_LOCATION_COLLECTION, .changed = on_changed};
    td_cluster_observe(location->cluster, &location->observer);
}

void td_location_stop_following(struct td_location *location)
{
    td_cluster_mute(location->cluster, &location->observer);
}

static bool note_stored(void *addresses, td_slice address, td_slice record, struct td_error *error)
{
    (void)record;
    (void)error;
    td_record_add_bytes(addresses, address);
    return true;
}

static void note_known(struct td_map_node *node, void *addresses)
{
    td_record_add_bytes(addresses, td_location_entry_address(TD_OWNER(node, struct td_location_entry, node)));
}

/* Each record is read once more on the cluster's thread, where no newer one can be overwritten by it. */
static bool read_again(struct td_location *location, const struct td_buffer *addresses, struct td_error *error)
{
    bool is_well = !addresses->failed || td_fail_memory(error);
    struct td_record_reader reader = {.rest = td_buffer_slice(addresses)};
    for (size_t count = 1; is_well && reader.rest.length; count++) {
        is_well = begin(location, td_record_read_bytes(&reader), NULL) || td_fail_memory(error);
        if (count % RELOADS_AT_ONCE == 0 || !reader.rest.length)
            is_well = is_well && td_cluster_catch_up(location->cluster, error);
    }
    return is_well;
}

bool td_location_reload(struct td_location *location, struct td_error *error)
{
    struct td_buffer addresses = {0};
    for (unsigned i = 0; i < TD_LOCATION_SHARD_COUNT; i++) {
        pthread_mutex_lock(&location->shards[i].lock);
        for (uint64_t cursor = 0; (cursor = td_map_scan(&location->shards[i].entries, cursor, note_known, &addresses));)
            continue;
        pthread_mutex_unlock(&location->shards[i].lock);
    }
    bool is_well = td_store_scan(location->store, TD_LOCATION_COLLECTION, note_stored, &addresses, error) &&
                   read_again(location, &addresses, error);
    td_buffer_free(&addresses);
    return is_well;
}

void td_location_note_leftovers(struct td_location *location, td_slice address, const struct td_bindings *bindings)
{
    if (has_any_lost_connection(location, bindings))
        td_record_add_bytes(&location->leftovers, address);
}

void td_location_prune_leftovers(struct td_location *location)
{
    read_again(location, &location->leftovers, NULL);
    td_buffer_free(&location->leftovers);
}
