/* Leases share out things that one thread may use at a time, and that an activity must come back to: the interpreters
 * of one version of an app. They are made when all others are busy, and freed when they have long been idle. A trip
 * that cannot have its lease waits here without a thread. Any thread but a worker may call, unless a comment says
 * otherwise. */
#ifndef TD_EXEC_LEASE_H
#define TD_EXEC_LEASE_H

#include "exec/trip.h"

#include <pthread.h>
#include <stdatomic.h>

enum { TD_LEASE_LIMIT = 64 };

struct td_lease {
    void *item;             /* NULL until it is needed */
    struct td_link waiting; /* trips that stay with it */
    atomic_uint residents;  /* activities that do */
    bool is_taken;
    uint64_t last_used; /* nanoseconds */
};

struct td_lease_maker {
    void *(*make)(void *context, struct td_error *error);
    void (*free)(void *context, void *item);
    void *context;
};

struct td_leases {
    struct td_link link; /* in a td_lease_book */
    struct td_lease_book *book;
    struct td_lease_maker maker;
    pthread_mutex_t mutex;
    struct td_link waiting; /* trips that would take any */
    struct td_lease lease[TD_LEASE_LIMIT];
};

/* All the leases of a node. */
struct td_lease_book {
    pthread_mutex_t mutex;
    struct td_link all;
    atomic_size_t item_count; /* a worker may read it */
};

void td_lease_book_init(struct td_lease_book *book);
void td_lease_book_free(struct td_lease_book *book);

/* Frees the items that no activity stays with, and that were last used at this time or earlier. */
void td_lease_book_trim(struct td_lease_book *book, uint64_t nanoseconds);

/* NULL without memory. No item is made yet. */
struct td_leases *td_leases_create(struct td_lease_book *book, const struct td_lease_maker *maker);

/* No trip may be left. Accepts NULL. */
void td_leases_free(struct td_leases *leases);

/* False if the trip has to wait: td_lease_give_back returns it later. */
bool td_lease_take(struct td_trip *trip);

/* Makes the item of a lease that the trip has, unless it exists. */
bool td_lease_fill(struct td_trip *trip, struct td_error *error);

/* Returns the trip that has the lease now; or NULL. */
struct td_trip *td_lease_give_back(struct td_trip *trip);

/* The activity has ended. For its worker. */
void td_lease_move_out(struct td_trip *trip);

#endif
