/* The inside of the location service, which its files share. A shard's lock is taken before the connection index's. */
#ifndef TD_SERVICE_LOCATION_TABLE_H
#define TD_SERVICE_LOCATION_TABLE_H

#include "cluster/cluster.h"
#include "service/connection_index.h"
#include "service/location.h"

enum { TD_LOCATION_SHARD_BITS = 6, TD_LOCATION_SHARD_COUNT = 1 << TD_LOCATION_SHARD_BITS };

#define TD_LOCATION_COLLECTION "bindings"

/* An address of record that has bindings, or is about to. */
struct td_location_entry {
    struct td_map_node node;
    struct td_binding *bindings;
    struct td_location_change *waiting; /* the latest first */
    uint16_t waiting_count;
    bool is_changing; /* it then stays in the table, and nobody else writes its record */
    uint32_t address_length;
    char address[];
};

struct td_location_shard {
    pthread_mutex_t lock;
    struct td_map entries;
};

/* Walks the table for expired bindings, and sleeps while none can have expired. Its loop's, but for the atomic fields.
 */
struct td_location_sweeper {
    atomic_uint_least64_t earliest; /* no binding that the walk has passed, or that came since, expires before this */
    atomic_bool is_alerted;
    struct td_task alert;
    struct td_timer timer;
    bool is_walking, is_stopped;
    unsigned shard;
    uint64_t cursor;
};

struct td_location {
    struct td_network *network;
    struct td_store *store;
    struct td_cluster *cluster; /* or NULL, and then the next four are unused */
    uint32_t seat;
    struct td_cluster_observer observer;
    atomic_size_t exchange_count;
    struct td_buffer leftovers; /* the addresses that were loaded with a binding on a former run's connection */
    struct td_key key;          /* the same in every run, since ids are made of hashes */
    atomic_size_t count;
    atomic_bool is_store_failing;
    struct td_location_sweeper sweeper;
    struct td_connection_index connections;
    struct td_location_shard shards[TD_LOCATION_SHARD_COUNT];
};

static inline struct td_location_shard *td_location_shard(struct td_location *location, uint64_t hash)
{
    return &location->shards[hash >> (64 - TD_LOCATION_SHARD_BITS)];
}

static inline td_slice td_location_entry_address(const struct td_location_entry *entry)
{
    return (td_slice){entry->address, entry->address_length};
}

/* The rest need the shard's lock. */

struct td_location_entry *td_location_entry_find(struct td_location *location, td_slice address, uint64_t hash);

/* Finds an entry or makes it; NULL without memory. */
struct td_location_entry *td_location_entry_open(struct td_location *location, td_slice address, uint64_t hash);

/* Frees an entry that has no bindings and no change. */
void td_location_entry_tidy(struct td_location *location, struct td_location_entry *entry);

/* Appends the bindings that have not expired. */
void td_location_entry_read(const struct td_location_entry *entry, uint64_t now, struct td_bindings *bindings);

/* Replaces the bindings, and leaves out any whose connection has closed. */
void td_location_entry_write(struct td_location *location, struct td_location_entry *entry,
                             const struct td_bindings *bindings);

/* Adds to a batch what makes the store agree with these bindings. It adds nothing if it does already. */
void td_location_entry_store(const struct td_location *location, const struct td_location_entry *entry,
                             const struct td_bindings *bindings, struct td_batch *batch);

/* Tells the sweeper when a binding expires. Any thread, with or without a lock. */
void td_location_expect_expiry(struct td_location *location, uint64_t expires);

/* Before the loop turns. */
void td_location_start_sweeping(struct td_location *location);

/* location_shared.c: any thread, with or without a lock. */

/* False if its connection was with a node that is gone. */
bool td_location_can_reach(const struct td_location *location, const struct td_binding *binding);

/* These are for a cluster only. */
void td_location_observe(struct td_location *location);
void td_location_submit_shared(struct td_location *location, struct td_location_change *change);

/* While it loads. */
void td_location_note_leftovers(struct td_location *location, td_slice address, const struct td_bindings *bindings);

/* Rids an address's record of the bindings that have expired or lost their connection. */
void td_location_prune_shared(struct td_location *location, td_slice address);

#endif
