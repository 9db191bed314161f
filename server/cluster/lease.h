/* Leases on records, which keep the nodes of a cluster out of each other's way. Any number of holders may read a
 * record, or one may write it. A lease needs no renewal of its own: it lasts until it is given back or its term ends.
 * Any thread, but one at a time for a holder. */
#ifndef TD_CLUSTER_LEASE_H
#define TD_CLUSTER_LEASE_H

#include "cluster/cluster.h"

enum td_lease_mode { TD_LEASE_NONE, TD_LEASE_READ, TD_LEASE_WRITE };

struct td_record_lease {
    const char *collection;
    td_slice key;
    enum td_lease_mode mode;
};

/* Whoever holds leases. It lives inside the caller's object. */
struct td_lessee {
    struct td_cluster *cluster;
    uint64_t serial, term;

    /* The outcome of td_leases_take, on the cluster's thread or inside that call; it must not wait. Unless there is an
     * `error`, `values` has each record as it is now, or absent; and is valid during the call. */
    void (*taken)(struct td_lessee *lessee, const td_slice *values, const struct td_error *error);
};

/* Makes it a new holder, in the present term. Whatever it had before must have been given back. */
void td_lessee_begin(struct td_lessee *lessee, struct td_cluster *cluster);

/* Takes all of them in one step, in the order of asking, or fails after `patience` milliseconds. The list includes
 * those that it has already. They must be given back after a failure too. */
void td_leases_take(struct td_lessee *lessee, const struct td_record_lease *leases, size_t count, unsigned patience);

/* Lowers each to its `mode`, after every batch that has been committed so far. */
void td_leases_give(const struct td_lessee *lessee, const struct td_record_lease *leases, size_t count);

#endif
