/* This node's part in a cluster: the store on Redis, who else is there, and the news of what they have written. One
 * thread talks to Redis, in order; any thread may call, unless a comment says otherwise.
 *
 * A *node* is one run of a server. It is alive from when it joins until it leaves, or another node finds that it has
 * been silent for its lease. One that was only paused or cut off then joins again, with the same id.
 *
 * A *term* is one unbroken stretch of a node's life on one connection. Leases last no longer than the term that they
 * were taken in. Redis keeps them until the node joins again or is taken for dead, so a join can first deliver what was
 * committed under them. */
#ifndef TD_CLUSTER_CLUSTER_H
#define TD_CLUSTER_CLUSTER_H

#include "base/flow.h"
#include "store/store.h"

enum { TD_NODE_LIMIT = 64, TD_MEMBER_NAME_LIMIT = 64 };

#define TD_LEASE_IS_OVER "the lease has run out: this node was paused, or cut off from Redis"

struct td_cluster;
struct json_t;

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

/* The same, with the cause. */
bool td_cluster_check_connection(struct td_cluster *cluster, struct td_error *error);

/* False if the term is over. Otherwise no other begins until the second call, which must follow at once. An insistent
 * batch that is committed in between is refused only if the node is taken for dead, or Redis has lost its leases. */
bool td_cluster_pin_term(struct td_cluster *cluster, uint64_t term);
void td_cluster_unpin_term(struct td_cluster *cluster);

/* As of Redis's latest answer, so at least as new as any record that has been read. True for this node. */
bool td_cluster_is_alive(struct td_cluster *cluster, uint64_t node);

/* The other nodes that are alive, and have finished starting. Returns their count. */
unsigned td_cluster_list_others(struct td_cluster *cluster, uint64_t nodes[TD_NODE_LIMIT]);

/* Of the nodes that are alive, the one that a hash falls to. Nodes that see the same members agree. */
uint64_t td_cluster_pick(struct td_cluster *cluster, uint64_t hash);

/* Where a node takes SIP from the others. */
struct td_node_address {
    struct td_address address;
    enum td_transport transport;
    uint32_t seat; /* a hash of the address, never 0: it names a node across its restarts */
};

struct td_node_address td_node_address_of(enum td_transport transport, const struct td_address *address);

/* Reads "tcp:10.0.0.1:5060", or the same with udp. */
bool td_node_address_parse(const char *text, struct td_node_address *parsed, struct td_error *error);

/* False if no such node is alive, or it has no address yet. */
bool td_cluster_find(struct td_cluster *cluster, uint64_t node, struct td_node_address *found);
bool td_cluster_find_seat(struct td_cluster *cluster, uint32_t seat, struct td_node_address *found);

/* The other node that a hash falls to; this one if it is alone. */
void td_cluster_find_stand_in(struct td_cluster *cluster, uint64_t hash, struct td_node_address *found);

/* Takes over a JSON object, and adds it to what the others know of this node: at once, or with the next heartbeat. Its
 * "sip", as in "tcp:10.0.0.1:5060", is what td_cluster_find gives. */
void td_cluster_introduce(struct td_cluster *cluster, struct json_t *facts, bool is_urgent);

/* As the admin API gives it; NULL without memory. */
struct json_t *td_cluster_report(struct td_cluster *cluster);

/* The server is stopping: from now on nothing waits for a lease or for Redis, and no connection is opened. */
void td_cluster_stop(struct td_cluster *cluster);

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

    /* Redis is away. */
    void (*lost)(struct td_cluster_observer *observer);

    /* A new term has begun: Redis is back, or this node was taken for dead and others may have what was its own. */
    void (*rejoined)(struct td_cluster_observer *observer);

    /* This node's heartbeat has been answered. */
    void (*beat)(struct td_cluster_observer *observer);

    /* Somebody has called td_cluster_poke. */
    void (*poked)(struct td_cluster_observer *observer);

    /* Another node's message on this topic. */
    const char *topic;
    void (*told)(struct td_cluster_observer *observer, uint64_t node, td_slice message);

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

/* It hears of no more changes, but the other nodes still hear of this one's writes to its collection. */
void td_cluster_mute(struct td_cluster *cluster, struct td_cluster_observer *observer);

/* Gets work onto the cluster's thread. */
void td_cluster_poke(struct td_cluster *cluster);

/* Sends a message to one node, or with 0 to all others. A node's messages arrive in order, and none is lost unless the
 * term of its sender or its receiver ends. */
void td_cluster_tell(struct td_cluster *cluster, uint64_t node, const char *topic, const struct td_buffer *message);

/* Changes are held back from the join until this call, so that what was loaded meanwhile misses none. */
void td_cluster_follow(struct td_cluster *cluster);

/* Waits until Redis has answered all that was asked before, and the observers have its news. Not for a worker. */
bool td_cluster_catch_up(struct td_cluster *cluster, struct td_error *error);

/* Moves one page of an estate's legacies (session/estates.h) into its own hashes, if any is left. Waits. */
bool td_cluster_move_legacy(struct td_cluster *cluster, const char *estate, bool *has_moved, struct td_error *error);

typedef bool td_cluster_visitor(void *context, td_slice collection, td_slice key, td_slice value,
                                struct td_error *error);

/* Visits every record in the Redis at `url` as of one moment, without joining. Waits. */
bool td_cluster_snapshot(const char *url, td_cluster_visitor *visit, void *context, struct td_error *error);

#endif
