/* The table of bindings, and how it is loaded and read. */
#include "service/location_table.h"

#include <stdlib.h>

struct td_location_entry *td_location_entry_find(struct td_location *location, td_slice address, uint64_t hash)
{
    struct td_map_node *node = td_map_find(&td_location_shard(location, hash)->entries, hash);
    while (node && !td_slice_equal(td_location_entry_address(TD_OWNER(node, struct td_location_entry, node)), address))
        node = td_map_find_next(node);
    return node ? TD_OWNER(node, struct td_location_entry, node) : NULL;
}

struct td_location_entry *td_location_entry_open(struct td_location *location, td_slice address, uint64_t hash)
{
    struct td_location_entry *entry = td_location_entry_find(location, address, hash);
    if (entry)
        return entry;
    entry = malloc(sizeof *entry + address.length);
    if (!entry)
        return NULL;
    *entry = (struct td_location_entry){.address_length = (uint32_t)address.length};
    memcpy(entry->address, address.data, address.length);
    td_map_add(&td_location_shard(location, hash)->entries, &entry->node, hash);
    return entry;
}

void td_location_entry_tidy(struct td_location *location, struct td_location_entry *entry)
{
    if (entry->bindings || entry->is_changing)
        return;
    td_map_remove(&td_location_shard(location, entry->node.hash)->entries, &entry->node);
    free(entry);
}

void td_location_entry_read(const struct td_location_entry *entry, uint64_t now, struct td_bindings *bindings)
{
    for (struct td_binding *binding = entry->bindings; binding; binding = binding->next)
        if (binding->expires > now)
            td_bindings_append(bindings, binding);
}

static void unlink_binding(struct td_location *location, struct td_binding **place)
{
    struct td_binding *binding = *place;
    *place = binding->next;
    if (td_binding_is_on_connection(binding))
        td_connection_index_remove(&location->connections, binding);
    atomic_fetch_sub_explicit(&location->count, 1, memory_order_relaxed);
    td_binding_release(binding);
}

/* The connection may have closed while the change waited. Asking only after the binding is in the index leaves no
 * moment at which neither this nor td_location_flow_closed would notice. */
static void link_binding(struct td_location *location, struct td_location_entry *entry, struct td_binding *binding)
{
    if (binding->address_hash != entry->node.hash) /* only ever before others can see it */
        binding->address_hash = entry->node.hash;
    binding->next = entry->bindings;
    entry->bindings = td_binding_retain(binding);
    atomic_fetch_add_explicit(&location->count, 1, memory_order_relaxed);
    if (!td_binding_is_on_connection(binding))
        return;
    td_connection_index_add(&location->connections, binding);
    if (!location->network->operations->is_open(location->network, &binding->source))
        unlink_binding(location, &entry->bindings);
}

void td_location_entry_write(struct td_location *location, struct td_location_entry *entry,
                             const struct td_bindings *bindings)
{
    while (entry->bindings)
        unlink_binding(location, &entry->bindings);
    for (unsigned i = bindings->count; i-- > 0;)
        link_binding(location, entry, bindings->binding[i]);
}

static bool stores_the_same(const struct td_location_entry *entry, const struct td_bindings *bindings)
{
    const struct td_binding *old = entry->bindings;
    for (unsigned i = 0;; i++, old = old->next) {
        while (old && td_binding_is_on_connection(old))
            old = old->next;
        while (i < bindings->count && td_binding_is_on_connection(bindings->binding[i]))
            i++;
        if (!old || i == bindings->count)
            return !old && i == bindings->count;
        if (old != bindings->binding[i])
            return false;
    }
}

void td_location_entry_store(const struct td_location *location, const struct td_location_entry *entry,
                             const struct td_bindings *bindings, struct td_batch *batch)
{
    if (!td_store_keeps(location->store) || stores_the_same(entry, bindings))
        return;
    char space[1024];
    struct td_buffer record = TD_BUFFER_ON(space);
    td_bindings_encode(bindings, location->network->listeners, 0, &record);
    if (record.length)
        td_batch_put(batch, TD_LOCATION_COLLECTION, td_location_entry_address(entry), td_buffer_slice(&record));
    else
        td_batch_delete(batch, TD_LOCATION_COLLECTION, td_location_entry_address(entry));
    batch->writes.failed |= record.failed;
    td_buffer_free(&record);
}

void td_location_find(struct td_location *location, td_slice address, uint64_t now, struct td_bindings *found)
{
    uint64_t hash = td_hash(&location->key, address);
    struct td_location_shard *shard = td_location_shard(location, hash);
    pthread_mutex_lock(&shard->lock);
    const struct td_location_entry *entry = td_location_entry_find(location, address, hash);
    if (entry)
        td_location_entry_read(entry, now, found);
    pthread_mutex_unlock(&shard->lock);
    for (unsigned i = found->count; i-- > 0;)
        if (!td_location_can_reach(location, found->binding[i]))
            td_bindings_remove(found, i);
}

uint32_t td_location_find_connection(struct td_location *location, const struct td_packet *request, uint64_t now,
                                     struct td_flow *flow)
{
    char space[128];
    struct td_buffer address = TD_BUFFER_ON(space);
    struct td_bindings found = {0};
    struct td_uri uri;
    if (td_uri_of_address(td_packet_value(request, TD_H_TO), &uri))
        td_uri_print_aor(&uri, &address);
    td_location_find(location, td_buffer_slice(&address), now, &found);
    uint32_t seat = 0;
    for (unsigned i = found.count; i-- > 0;) { /* the first counts, and is the latest */
        const struct td_binding *binding = found.binding[i];
        if (binding->uses_flow && binding->source.connection &&
            td_uri_parse(td_binding_text(binding, TD_BINDING_CONTACT), &uri) && td_uri_equal(&uri, &request->uri)) {
            *flow = binding->source;
            seat = binding->seat;
        }
    }
    td_bindings_clear(&found);
    td_buffer_free(&address);
    return seat;
}

static void drop_binding(struct td_location *location, const struct td_binding *binding)
{
    uint64_t hash = binding->address_hash;
    struct td_location_shard *shard = td_location_shard(location, hash);
    pthread_mutex_lock(&shard->lock);
    for (struct td_map_node *node = td_map_find(&shard->entries, hash); node; node = td_map_find_next(node)) {
        struct td_location_entry *entry = TD_OWNER(node, struct td_location_entry, node);
        struct td_binding **place = &entry->bindings;
        while (*place && *place != binding)
            place = &(*place)->next;
        if (*place) {
            unlink_binding(location, place);
            if (location->cluster)
                td_location_prune_shared(location, td_location_entry_address(entry));
            td_location_entry_tidy(location, entry);
            break;
        }
    }
    pthread_mutex_unlock(&shard->lock);
}

void td_location_flow_closed(struct td_location *location, const struct td_flow *flow)
{
    for (struct td_binding *binding; (binding = td_connection_index_take(&location->connections, flow->connection));) {
        drop_binding(location, binding);
        td_binding_release(binding);
    }
}

size_t td_location_count(const struct td_location *location)
{
    return atomic_load_explicit(&location->count, memory_order_relaxed);
}

static bool load(void *context, td_slice address, td_slice record, struct td_error *error)
{
    struct td_location *location = context;
    struct td_bindings bindings = {0};
    enum td_error_code code = td_bindings_decode(&bindings, location->network->listeners, location->seat, record);
    struct td_location_entry *entry =
        code == TD_OK ? td_location_entry_open(location, address, td_hash(&location->key, address)) : NULL;
    bool is_loaded = entry != NULL;
    if (entry) {
        td_location_entry_write(location, entry, &bindings);
        td_location_entry_tidy(location, entry);
    }
    if (entry && location->cluster)
        td_location_note_leftovers(location, address, &bindings);
    td_bindings_clear(&bindings);
    if (code == TD_INVALID)
        return td_fail(error, TD_UNAVAILABLE, "the store's record of the registrations of \"%.*s\" is damaged",
                       TD_SLICE_ARGS(address));
    return is_loaded || td_fail_memory(error);
}

struct td_location *td_location_create(const struct td_location_options *options, struct td_error *error)
{
    struct td_location *location = calloc(1, sizeof *location);
    if (!location) {
        td_fail_memory(error);
        return NULL;
    }
    location->network = options->network;
    location->store = options->store;
    location->cluster = options->settings->cluster;
    location->seat = options->settings->seat;
    const td_slice labels[] = {TD_S("location"), TD_S("key")};
    for (size_t i = 0; i < TD_COUNT(location->key.words); i++)
        location->key.words[i] = td_sign(&options->settings->secret, labels, i + 1);
    td_connection_index_init(&location->connections, &location->key);
    for (unsigned i = 0; i < TD_LOCATION_SHARD_COUNT; i++)
        pthread_mutex_init(&location->shards[i].lock, NULL);
    if (!td_store_scan(location->store, TD_LOCATION_COLLECTION, load, location, error)) {
        td_location_free(location);
        return NULL;
    }
    td_location_start_sweeping(location);
    if (location->cluster)
        td_location_observe(location);
    return location;
}

static void free_entry(struct td_map_node *node, void *location)
{
    struct td_location_entry *entry = TD_OWNER(node, struct td_location_entry, node);
    td_location_entry_write(location, entry, &(struct td_bindings){0});
    td_location_entry_tidy(location, entry);
}

void td_location_free(struct td_location *location)
{
    if (!location)
        return;
    td_location_stop(location);
    if (location->cluster)
        td_cluster_ignore(location->cluster, &location->observer);
    for (unsigned i = 0; i < TD_LOCATION_SHARD_COUNT; i++) {
        struct td_location_shard *shard = &location->shards[i];
        for (uint64_t cursor = 0; (cursor = td_map_scan(&shard->entries, cursor, free_entry, location));)
            continue;
        td_map_free(&shard->entries);
        pthread_mutex_destroy(&shard->lock);
    }
    td_buffer_free(&location->leftovers);
    td_connection_index_free(&location->connections);
    free(location);
}
