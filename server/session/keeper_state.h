/* The inside of the keeper, for the files that make it up. */
#ifndef TD_SESSION_KEEPER_STATE_H
#define TD_SESSION_KEEPER_STATE_H

#include "base/latch.h"
#include "session/keeper.h"

#include <pthread.h>
#include <stdatomic.h>

/* Who waits on one loop. */
struct td_keeper_lane {
    struct td_keeper *keeper;
    struct td_link waits;
    struct td_task task;
    bool is_waiting, is_posted; /* under the mutex */
};

struct td_keeper {
    struct td_store *store;
    struct td_cluster *cluster; /* or NULL */
    struct td_cluster_observer observer;
    struct td_loops *loops;
    struct td_loop *home;
    unsigned pace;
    struct td_estates *estates;
    struct td_estate_name estate; /* changed under both the mutex and the latch */
    struct td_latch latch;
    atomic_uint refusals;

    /* Batches are numbered from 1. These may be read without the mutex. */
    _Atomic uint64_t written, saved; /* the last one that has a unit, and the last one that the store has */
    _Atomic uint64_t first_dropped, last_dropped; /* by the latest renewal; 0 before the first */
    atomic_bool is_failing, is_crowded;
    atomic_bool is_broken; /* it does not even write the units that it has */

    pthread_mutex_t mutex;
    struct td_batch open;
    uint64_t open_number;
    struct td_link closed_parcels; /* not sent yet */
    size_t closed_bytes;
    size_t unit_start;
    uint64_t unit_term;
    bool unit_has_shared;
    unsigned parcel_count; /* that are with the store; only those under leases do not wait for the one before */
    struct td_error failure;
    bool is_idle, is_urgent, is_turn_posted;
    bool is_sealed; /* it takes no unit any more */

    /* For the home loop. */
    struct td_parcel *retry;
    uint64_t next_commit;
    struct td_task turn;
    struct td_timer timer;
    void (*closed)(void *context);
    void *context;

    struct td_keeper_lane lanes[];
};

/* keeper_waits.c. The second is under the mutex. */
void td_keeper_init_waits(struct td_keeper *keeper);
void td_keeper_wake_lanes(struct td_keeper *keeper);

/* keeper_sending.c. All but the last are under the mutex. */
void td_keeper_ask_for_turn(struct td_keeper *keeper);
void td_keeper_note_failure(struct td_keeper *keeper, const struct td_error *error, bool is_final);

/* Makes the open batch a parcel, which waits for its turn. False without memory. */
bool td_keeper_close_batch(struct td_keeper *keeper);

/* Sends all parcels that wait, the last of which rests on leases of this term. */
void td_keeper_send_all(struct td_keeper *keeper, uint64_t term);
void td_keeper_drop_unsent(struct td_keeper *keeper);

/* Accepts NULL. */
void td_parcel_free(struct td_parcel *parcel);

#endif
