/* Where an app's sessions and objects are found by name, from every worker. It is cut into shards, each with a mutex
 * that is held for one look-up. Entries belong to their resources, and do not retain them. Any thread. */
#ifndef TD_SESSION_DIRECTORY_H
#define TD_SESSION_DIRECTORY_H

#include "base/map.h"
#include "session/resource.h"

#include <pthread.h>

enum { TD_SHARD_BITS = 6 };

enum td_entry_kind { TD_ENTRY_KEY, TD_ENTRY_ID, TD_ENTRY_INDEX, TD_ENTRY_OBJECT, TD_ENTRY_LIBRARY };

/* Several entries may have one name. */
struct td_entry {
    struct td_map_node node;
    struct td_resource *resource;
    struct td_entry *next; /* for its resource */
    uint16_t length;
    uint8_t kind;
    char text[];
};

struct td_directory {
    const struct td_key *hash_key;
    struct td_shard {
        pthread_mutex_t mutex;
        struct td_map entries;
    } shards[1 << TD_SHARD_BITS];
};

/* A name, with its shard locked. */
struct td_lookup {
    struct td_shard *shard;
    enum td_entry_kind kind;
    td_slice text;
    uint64_t hash;
};

/* The directory must be zeroed. */
void td_directory_init(struct td_directory *directory, const struct td_key *hash_key);

/* Calls `visit` for each entry that is left. No other thread may be using it. */
void td_directory_free(struct td_directory *directory, void (*visit)(struct td_map_node *node, void *context),
                       void *context);

struct td_lookup td_lookup_begin(struct td_directory *directory, enum td_entry_kind kind, td_slice text);
void td_lookup_end(const struct td_lookup *lookup);

/* The next entry with that name; the first if `entry` is NULL. */
struct td_entry *td_lookup_next(const struct td_lookup *lookup, const struct td_entry *entry);

/* An entry of that name, for free(), which is not listed yet. NULL without memory. */
struct td_entry *td_lookup_make(const struct td_lookup *lookup, struct td_resource *resource);

void td_lookup_add(const struct td_lookup *lookup, struct td_entry *entry);
void td_lookup_remove(const struct td_lookup *lookup, struct td_entry *entry);

/* The same outside a look-up. It does nothing to an entry that is not listed. */
void td_directory_remove(struct td_directory *directory, struct td_entry *entry);

/* Absent for NULL. */
static inline td_slice td_entry_text(const struct td_entry *entry)
{
    return entry ? (td_slice){entry->text, entry->length} : (td_slice){0};
}

#endif
