/* The inside of a restoration, for restoration.c, which reads the store, rebuilding.c, which has the workers' part,
 * and settling.c, which writes to the store. */
#ifndef TD_APP_RESTORATION_STATE_H
#define TD_APP_RESTORATION_STATE_H

#include "app/errands.h"
#include "app/restoration.h"
#include "call/revival.h"
#include "session/head_record.h"
#include "session/saving.h"

/* A record, copied. */
struct td_remains {
    struct td_remains *next;
    td_slice key, value;
    enum td_shelf shelf;        /* TD_SHELF_COUNT for a call */
    struct td_program *program; /* of a head; else the app's active one; NULL for a call */
    bool is_damaged;
    bool is_stale;   /* nothing is left that it could be for */
    bool is_further; /* a head that another node had for the same key, and that is merged into the first */
    union {
        struct {
            struct td_head head;
            td_app_session *app_session;
        };
        struct td_stored_call call;
    };
};

enum td_remains_list { TD_HEADS, TD_CALLS, TD_DATA, TD_REMAINS_LIST_COUNT };

/* One worker's share. */
struct td_restoration_lane {
    struct td_restoration *restoration;
    struct td_loop *loop;
    struct td_remains *lists[TD_REMAINS_LIST_COUNT];
    struct td_buffer app_sessions; /* pointers to those that it has entered, each with a reference */
    struct td_arena arena;

    /* While it goes through a list. */
    struct td_task task;
    struct td_remains *next;
    void (*each)(struct td_restoration_lane *lane, struct td_remains *remains);
};

struct td_restoration {
    struct td_registry *registry;
    struct td_node *node;
    struct td_errands *errands;
    struct td_restoration_options options;
    struct td_arena arena;
    struct td_buffer versions; /* of struct td_stored_version */
    struct td_map sessions;    /* of td_named_session */
    bool has_failed;
    struct td_restoration_lane lanes[];
};

/* That of a record, in an estate or with NULL outside a cluster. */
void td_remains_print_collection(const struct td_program *program, enum td_shelf shelf, const char *estate,
                                 char name[TD_COLLECTION_SIZE]);

/* The estate that is read; NULL outside a cluster. */
const char *td_restoration_source(const struct td_restoration *restoration);

/* Writes the settlement, deletes what is stale, and writes the heads that are outdated. Waits for the first worker. */
void td_restoration_settle(struct td_restoration *restoration);

/* The workers' part, in its order. Each waits for them, and they serve their own calls meanwhile. */
void td_rebuild_sessions(struct td_restoration *restoration);
void td_rebuild_contents(struct td_restoration *restoration);
void td_rebuild_unlock(struct td_restoration *restoration);
void td_rebuild_resume(struct td_restoration *restoration);

#endif
