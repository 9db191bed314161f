/* This node's part in a cluster: the store on Redis, who else is there, and the news of what they have written. One
 * thread talks to Redis, in order; any thread may call, unless a comment says otherwise.
 *
 * A *node* is one run of a server. It is alive from when it joins until it leaves, or another node finds that it has
 * been silent for its lease. One that was only paused or cut off then joins again, with the same id.
 *
 * A *term* is one unbroken stretch of a node's life on one connection. Leases last no longer than the term that they
 * were taken in, and a batch that names a term is refused once that is over. */
#ifndef TD_CLUSTER_CLUSTER_H
#define TD_CLUSTER_CLUSTER_H

#include "base/flow.h"
#include "store/store.h"

enum { TD_NODE_LIMIT = 64, TD_NODE_NAME_LIMIT = 64 };

struct td_cluster;

struct td_cluster_options {
    const char *url; /* as td_redis_url_parse takes it */
    unsigned lease;  /* milliseconds */
    struct td_log *log;
};

/* Connects to Redis, joins, and returns the store. Closing that leaves the cluster. */
struct td_store *td_cluster_open(const struct td_cluster_options *options, struct td_error *error);

/* NULL unless the store is a cluster's. */
struct td_cluster *td_cluster_of(const struct td_store *store);

/* This node's id: random, never 0, and another in each run. */
uint64_t td_cluster_id(const struct td_cluster *cluster);

/* False while Redis is away. Whatever is asked of it then fails at once, with TD_UNAVAILABLE. */
bool td_cluster_is_connected(const struct td_cluster *cluster);

/* As of Redis's latest answer, so at least as new as any record that has been read. True for this node. */
bool td_cluster_is_alive(struct td_cluster *cluster, uint64_t node);

/* Of the nodes that are alive, the one that a hash falls to. Nodes that see the same members agree. */
uint64_t td_cluster_pick(struct td_cluster *cluster, uint64_t hash);

/* Where a node takes SIP from the others. */
struct td_node_address {
    struct td_address address;
    enum td_transport transport;
};

/* False if the node is not alive, or has no such address yet. */
bool td_cluster_find(struct td_cluster *cluster, uint64_t node, struct td_node_address *found);

/* Reads one record without waiting, after every batch that was committed before. It lives inside the caller's object,
 * and `key` must last until `done`. */
struct td_cluster_read {
    const char *collection;
    td_slice key;

    /* On the cluster's thread, or inside the call; it must not wait. `value` is valid during the call, and absent if
     * there is no such record or an `error`. */
    void (*done)(struct td_cluster_read *read, td_slice value, const struct td_error *error);
};

void td_cluster_read(struct td_cluster *cluster, struct td_cluster_read *read);

/* Hears what happens in the cluster, on the cluster's thread. Nothing in it may wait. Each function may be NULL. */
struct td_cluster_observer {
    /* A node has left or died, or was dead for a while. Every living node hears it. */
    void (*node_gone)(struct td_cluster_observer *observer, uint64_t node);

    /* A new term has begun: Redis is back, or this node was taken for dead and others may have what was its own. */
    void (*rejoined)(struct td_cluster_observer *observer);

    /* A record of this collection was written, by any node, and now has this value; absent if it was deleted. A node
     * hears of its own write before that is `done`. Every node must observe the same collections. */
    const char *collection;
    void (*changed)(struct td_cluster_observer *observer, td_slice key, td_slice value);

    /* Some changes will never be told, so the collection must be read again. */
    void (*missed)(struct td_cluster_observer *observer);

    struct td_link link; /* the cluster's */
};

/* After td_cluster_ignore has returned, the observer is not being called. Neither is for an observer's own use. */
void td_cluster_observe(struct td_cluster *cluster, struct td_cluster_observer *observer);
void td_cluster_ignore(struct td_cluster *cluster, struct td_cluster_observer *observer);

/* Changes are held back from the join until this call, so that what was loaded meanwhile misses none. */
void td_cluster_follow(struct td_cluster *cluster);

typedef bool td_cluster_visitor(void *context, td_slice collection, td_slice key, td_slice value,
                                struct td_error *error);

/* Visits every record in the Redis at `url` as of one moment, without joining. Waits. */
bool td_cluster_snapshot(const char *url, td_cluster_visitor *visit, void *context, struct td_error *error);

#endif
