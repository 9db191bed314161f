#include "session/directory.h"

#include <stdlib.h>

void td_directory_init(struct td_directory *directory, const struct td_key *hash_key)
{
    directory->hash_key = hash_key;
    for (size_t i = 0; i < TD_COUNT(directory->shards); i++)
        pthread_mutex_init(&directory->shards[i].mutex, NULL);
}

void td_directory_free(struct td_directory *directory, void (*visit)(struct td_map_node *node, void *context),
                       void *context)
{
    for (size_t i = 0; i < TD_COUNT(directory->shards); i++) {
        struct td_shard *shard = &directory->shards[i];
        for (uint64_t cursor = 0; (cursor = td_map_scan(&shard->entries, cursor, visit, context));)
            continue;
        td_map_free(&shard->entries);
        pthread_mutex_destroy(&shard->mutex);
    }
}

static struct td_shard *lock_shard(struct td_directory *directory, uint64_t hash)
{
    struct td_shard *shard = &directory->shards[hash >> (64 - TD_SHARD_BITS)];
    pthread_mutex_lock(&shard->mutex);
    return shard;
}

struct td_lookup td_lookup_begin(struct td_directory *directory, enum td_entry_kind kind, td_slice text)
{
    uint64_t hash = td_hash(directory->hash_key, text) + kind;
    return (struct td_lookup){.shard = lock_shard(directory, hash), .kind = kind, .text = text, .hash = hash};
}

void td_lookup_end(const struct td_lookup *lookup)
{
    pthread_mutex_unlock(&lookup->shard->mutex);
}

struct td_entry *td_lookup_next(const struct td_lookup *lookup, const struct td_entry *entry)
{
    struct td_map_node *node =
        entry ? td_map_find_next(&entry->node) : td_map_find(&lookup->shard->entries, lookup->hash);
    for (; node; node = td_map_find_next(node)) {
        struct td_entry *candidate = TD_OWNER(node, struct td_entry, node);
        if (candidate->kind == lookup->kind && td_slice_equal(td_entry_text(candidate), lookup->text))
            return candidate;
    }
    return NULL;
}

struct td_entry *td_lookup_make(const struct td_lookup *lookup, struct td_resource *resource)
{
    struct td_entry *entry = calloc(1, sizeof *entry + lookup->text.length + 1);
    if (!entry)
        return NULL;
    entry->node.hash = lookup->hash;
    entry->resource = resource;
    entry->kind = lookup->kind;
    entry->length = lookup->text.length;
    if (entry->length)
        memcpy(entry->text, lookup->text.data, entry->length);
    return entry;
}

void td_lookup_add(const struct td_lookup *lookup, struct td_entry *entry)
{
    td_map_add(&lookup->shard->entries, &entry->node, lookup->hash);
}

void td_lookup_remove(const struct td_lookup *lookup, struct td_entry *entry)
{
    td_map_remove(&lookup->shard->entries, &entry->node);
}

void td_directory_remove(struct td_directory *directory, struct td_entry *entry)
{
    struct td_lookup lookup = {.shard = lock_shard(directory, entry->node.hash)};
    td_lookup_remove(&lookup, entry);
    td_lookup_end(&lookup);
}
