/* The one queue by which a node's durable sessions, objects and calls reach the store. Writers add units to an open
 * batch, and batches go to the store in order. None is written after one that has failed, so the store always has the
 * node as it was at some moment. Any thread may call, unless a comment says otherwise. */
#ifndef TD_SESSION_KEEPER_H
#define TD_SESSION_KEEPER_H

#include "session/estates.h"

enum {
    TD_RECORD_FORM = 1,          /* the first number of each record of a session, an object or a call */
    TD_COLLECTION_SIZE = 192,    /* bytes in a collection's name, with its NUL */
    TD_UNSAVED_LIMIT = 64 << 20, /* bytes that may wait for the store before handlers are refused their writes */
    TD_UNSAVED_CEILING = TD_BATCH_SIZE_LIMIT, /* and before it gives up, since calls that are up cannot be refused */
};

struct td_keeper;

struct td_keeper_options {
    struct td_loops *loops;
    struct td_store *store;
    unsigned pace; /* milliseconds from one commit to the next, unless somebody is in a hurry */
};

/* NULL without memory. */
struct td_keeper *td_keeper_create(const struct td_keeper_options *options);

/* On the first worker. Takes no further unit, and calls `done`, maybe at once, when the store has the rest or has
 * refused it. Free the keeper when the loops have no task left; that accepts NULL. */
void td_keeper_close(struct td_keeper *keeper, void (*done)(void *context), void *context);
void td_keeper_free(struct td_keeper *keeper);

/* What is put into the batch between these two is one unit. No other thread adds one meanwhile, so what is read of
 * unheld state in between reaches the store in the order in which it was read. The second returns a ticket. */
struct td_batch *td_keeper_begin(struct td_keeper *keeper);
uint64_t td_keeper_end(struct td_keeper *keeper);

/* A ticket stands for all units up to some moment: this one for those so far, and 0 for none. */
uint64_t td_keeper_ticket(const struct td_keeper *keeper);
bool td_keeper_has_saved(const struct td_keeper *keeper, uint64_t ticket);

/* It lives inside whoever waits. */
struct td_keeper_wait {
    struct td_link link;
    uint64_t ticket;
    bool is_urgent; /* the commit does not wait for the pace */
    /* The ticket is saved, or the store is failing: td_keeper_has_saved tells which. */
    void (*over)(struct td_keeper_wait *wait);
};

/* On `loop`, where `over` is called in a later task. False, and nothing is called, if there is nothing to wait for.
 * Taking the link out of its list gives the wait up. */
bool td_keeper_wait(struct td_keeper *keeper, struct td_loop *loop, struct td_keeper_wait *wait);

/* False, with the cause, if a handler must not write now: new work while the store is failing or memory is short, and
 * any handler past the backlog's limit. */
bool td_keeper_has_room(struct td_keeper *keeper, bool is_new_work, struct td_error *error);

#define TD_KEEPER_NEEDS_RESTART "durable apps store nothing more until the server is restarted"

/* False, with the cause, once it has lost a unit outside a cluster. Nothing but a restart mends that. */
bool td_keeper_check_health(const struct td_keeper *keeper, struct td_error *error);

/* The rest concerns a cluster. */

/* NULL outside one, like the next. */
struct td_estates *td_keeper_estates(const struct td_keeper *keeper);

/* The estate that it writes to: inside a unit or on the registry's thread, and anywhere. */
const char *td_keeper_estate(const struct td_keeper *keeper);
struct td_estate_name td_keeper_copy_estate(struct td_keeper *keeper);

/* As td_store_commit, past the queue, on the condition that the estate has no heir. */
void td_keeper_commit_apart(struct td_keeper *keeper, struct td_batch *batch, struct td_loop *loop,
                            td_batch_done *done);

/* Inside a unit: its shared writes rest on leases of this term, which is pinned. If it has any, it is sent at its end
 * with all before it, since the leases may be given back next. */
void td_keeper_note_leases(struct td_keeper *keeper, uint64_t term);

/* Inside a unit: puts a record that the nodes share, or deletes it if the value is absent. Without leases that is tried
 * at once and by itself, and never again: later the record might be another's. */
void td_keeper_write_shared(struct td_keeper *keeper, const char *collection, td_slice key, td_slice value);

/* A count of the times that commits were undone or dropped, which their tickets do not show. Whoever relies on a shared
 * write compares it with that of before. */
unsigned td_keeper_refusals(const struct td_keeper *keeper);
void td_keeper_count_refusal(struct td_keeper *keeper);

/* True once it has lost a unit or has been fenced off, and so writes nothing more. */
bool td_keeper_is_broken(const struct td_keeper *keeper);

/* The estate has an heir, so nothing more is written; a commit that finds that out does the same. The second drops what
 * is left and goes on in a new estate: on the first worker, once the store has been flushed. */
void td_keeper_fence(struct td_keeper *keeper);
void td_keeper_renew(struct td_keeper *keeper, struct td_estate_name estate);

/* True of a ticket that the latest renewal has found unsaved. */
bool td_keeper_has_dropped(const struct td_keeper *keeper, uint64_t ticket);

#endif
