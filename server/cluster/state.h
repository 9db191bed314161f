/* The inside of a cluster, for the files that make it up. */
#ifndef TD_CLUSTER_STATE_H
#define TD_CLUSTER_STATE_H

#include "base/embedded.h"
#include "cluster/cluster.h"
#include "store/backend.h"
#include "store/redis.h"

#include <jansson.h>
#include <pthread.h>
#include <stdatomic.h>

extern const struct td_embedded td_cluster_scripts[];

/* Either `result` or `error`. On the cluster's thread, or inside td_query_submit. Returning false has a query with
 * a result sent again, until its deadline. */
typedef bool td_query_listener(void *subject, const redisReply *result, const struct td_error *error);

/* One of the `queries` of scripts/exchange.lua, with its arguments. */
struct td_query {
    struct td_link link;
    struct td_redis_arguments arguments;
    td_query_listener *hear; /* or NULL */
    void *subject;
    uint64_t term;     /* or 0 */
    uint64_t deadline; /* by td_cluster_clock */
    bool is_write;     /* so replicas must have it before it is heard */
    bool is_urgent;    /* taken however long the queue is */
    bool is_insistent; /* if its exchange fails, it goes with the next join */
};

struct td_member {
    uint64_t id;
    struct td_node_address address;
    uint64_t seen;
    bool has_started;
    char name[TD_MEMBER_NAME_LIMIT + 1];
};

/* Those that are alive. */
struct td_members {
    unsigned count;
    struct td_member member[TD_NODE_LIMIT];
};

/* For the cluster's thread alone, once that runs. */
struct td_link_to_redis {
    struct td_redis redis, bell;
    char script[48], identity[32], position[48];
    unsigned replicas; /* that must have a write */
    uint64_t term, roster, next_beat;
    uint64_t grants; /* of leases in this term, by which Redis finds out if it has lost some */
    bool has_warned_of_twin;
    struct td_link waiting; /* queries to be sent again */
};

struct td_cluster {
    struct td_store store;
    struct td_redis_url url;
    struct td_log *log;
    uint64_t id;
    char id_text[17];
    unsigned lease;
    pthread_t thread;
    int alarm; /* an eventfd that wakes the thread */
    struct td_link_to_redis link;
    pthread_mutex_t connecting;

    atomic_bool is_connected, is_following, is_stopping, is_closing;
    atomic_bool has_news, is_poked;
    _Atomic uint64_t next_serial;
    _Atomic uint64_t term; /* 0 once it is over, until the next begins */
    pthread_rwlock_t pins; /* of the term, as readers; it comes before `mutex` */

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t is_idle;
    struct td_link queue;
    size_t queued_bytes;
    bool is_exchanging, has_waiting;
    struct td_error absence; /* why it is not connected */
    struct td_redis_place place;
    json_t *card, *warnings;
    json_t *nodes; /* as td_cluster_report lists them */
    struct td_members members;

    pthread_mutex_t telling;  /* held while observers are called; it comes before `mutex` */
    struct td_link observers; /* changed under both */
};

/* Milliseconds, monotonic. */
uint64_t td_cluster_clock(void);

/* query.c */

/* With its name and term as its first arguments. Without memory it gives NULL, and the listener has been told. */
struct td_query *td_query_create(struct td_cluster *cluster, const char *name, uint64_t term, td_query_listener *hear,
                                 void *subject);

/* Takes it over. If a query of the present term cannot be sent, the term ends, so that none after it succeeds. */
void td_query_submit(struct td_cluster *cluster, struct td_query *query);

/* Tells the listener, and frees the query unless that returns false. */
bool td_query_end(struct td_query *query, const redisReply *result, const struct td_error *error);

void td_cluster_wake(struct td_cluster *cluster);

/* records.c */

void td_records_commit(struct td_store *store, struct td_batch *batch, bool is_awaited);
bool td_records_scan(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                     struct td_error *error);
bool td_records_get(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                    struct td_error *error);

/* exchange.c: for the cluster's thread, or before that runs. */

bool td_exchange_join(struct td_cluster *cluster, struct td_error *error);

/* Sends what is queued or waits, and hands out the answer. TD_CONFLICT if the node has been taken for dead. */
bool td_exchange_run(struct td_cluster *cluster, const char *occasion, struct td_error *error);

/* Closes the connections, and fails every query but the insistent ones; when the server stops, those too. */
void td_exchange_hang_up(struct td_cluster *cluster, const struct td_error *cause);

/* advice.c: likewise. Logs the settings of Redis that can lose data, and notes how many replicas a write needs. */
void td_cluster_check_redis(struct td_cluster *cluster);

/* bell.c: likewise. The second reads what has come, and is true if another node has rung; a broken connection is left
 * in its context's `err`. */
bool td_bell_subscribe(struct td_cluster *cluster, struct td_error *error);
bool td_bell_hear(struct td_cluster *cluster);

/* members.c: likewise. */
void td_members_take(struct td_cluster *cluster, const redisReply *nodes);

/* observers.c: for the cluster's thread. */

enum td_happening { TD_LOST, TD_REJOINED, TD_BEATEN, TD_POKED };

void td_observers_tell(struct td_cluster *cluster, enum td_happening happening);
void td_observers_tell_gone(struct td_cluster *cluster, const struct td_member *member);
void td_observers_tell_message(struct td_cluster *cluster, uint64_t sender, td_slice topic, td_slice message);

/* A list of [collection, key, value], or nil if some were missed. */
void td_observers_tell_changes(struct td_cluster *cluster, const redisReply *changes);

#endif
