/* What a kind of store implements, and how it reads and ends the batches that it is given. */
#ifndef TD_STORE_BACKEND_H
#define TD_STORE_BACKEND_H

#include "store/record.h"
#include "store/store.h"

/* Each is as the td_store function of its name. */
struct td_store_operations {
    /* Ends in one td_batch_end. A batch whose writer waits for it is taken however long the queue is. */
    void (*commit)(struct td_store *store, struct td_batch *batch, bool is_awaited);
    bool (*scan)(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                 struct td_error *error);
    bool (*get)(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                struct td_error *error);
    void (*flush)(struct td_store *store);
    void (*close)(struct td_store *store);
};

struct td_store {
    const struct td_store_operations *operations;
    const char *name;
    bool keeps;
    struct td_cluster *cluster; /* or NULL */
};

struct td_write {
    td_slice collection, key;
    td_slice value; /* absent deletes the key */
};

/* Takes the next write off a reader of a batch's `writes` or `expectations`. */
bool td_batch_next(struct td_record_reader *writes, struct td_write *write);

/* Gives the batch back to its writer. `error` is NULL if it was committed. */
void td_batch_end(struct td_batch *batch, const struct td_error *error);

#endif
