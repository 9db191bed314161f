/* What outlives the process: named collections, each from keys to bytes. Its users keep their own copy in memory, read
 * the store at start, and write every change through. Any thread may call, but a worker only td_store_commit. */
#ifndef TD_STORE_STORE_H
#define TD_STORE_STORE_H

#include "base/buffer.h"
#include "base/error.h"
#include "base/loop.h"

enum {
    TD_STORE_FORMAT = 1,             /* of the tables and of every record in them */
    TD_BATCH_SIZE_LIMIT = 256 << 20, /* bytes */
    TD_STORE_QUEUE_LIMIT = 64 << 20, /* bytes that may wait for the disk before td_store_commit refuses */
};

struct td_store;
struct td_batch;

/* `error` is NULL once the batch is safe, and else says why none of it was written; but if the connection to Redis has
 * broken meanwhile, all of it may have been. May free the batch. */
typedef void td_batch_done(struct td_batch *batch, const struct td_error *error);

/* Writes that take effect together or not at all. A zeroed batch is empty and ready. It copies what it is given; a
 * failed allocation sticks, and fails the commit. */
struct td_batch {
    struct td_buffer writes;

    /* These matter where several nodes write, and only a cluster's store looks at them. */
    struct td_buffer expectations;
    bool is_insistent; /* it waits while Redis is away, and is written at most once; not for two threads at a time */
    uint64_t term;     /* of an insistent batch: that of the leases which it needs (td_cluster_pin_term); or 0 */

    /* The store's, during a commit. */
    struct td_batch *next;
    struct td_task task;
    struct td_loop *loop;
    td_batch_done *done;
    bool has_failed;
    struct td_error *error;
};

void td_batch_put(struct td_batch *batch, const char *collection, td_slice key, td_slice value);
void td_batch_delete(struct td_batch *batch, const char *collection, td_slice key);

/* Makes the commit fail with TD_CONFLICT unless, before it, the record has this value; or, if absent, there is none. */
void td_batch_expect(struct td_batch *batch, const char *collection, td_slice key, td_slice value);

void td_batch_free(struct td_batch *batch);

/* The `done` of a batch from malloc whose outcome nobody needs. */
void td_batch_discard(struct td_batch *batch, const struct td_error *error);

enum td_memory_store_mode {
    TD_STORE_FORGETS, /* takes every write and keeps none, since nobody will start from it */
    TD_STORE_KEEPS,   /* so that a test can restart a node on it */
};

/* Has no thread, and commits at once. NULL without memory. */
struct td_store *td_store_open_memory(enum td_memory_store_mode mode);

/* Opens or creates FOLDER/tandem.db; the folder must exist. Refuses a folder that another server uses, a damaged file
 * and a newer format, and leaves them as they are. */
struct td_store *td_store_open_sqlite(const char *folder, struct td_error *error);

/* Waits until every commit so far has ended, and its `done` has run or been posted. To stop a server: stop what writes,
 * flush, turn the loops until no task is left, free the store's users, and close. */
void td_store_flush(struct td_store *store);

/* Flushes first. Accepts NULL. */
void td_store_close(struct td_store *store);

/* "memory", "sqlite" or "redis". */
const char *td_store_name(const struct td_store *store);

/* False if the store forgets, which a writer may use to spare itself the encoding. */
bool td_store_keeps(const struct td_store *store);

/* Never waits. Batches take effect in the order of these calls. `done` is posted to `loop`; with no loop it runs on the
 * store's thread or inside this call, and must not wait. The batch must stay untouched until then. */
void td_store_commit(struct td_store *store, struct td_batch *batch, struct td_loop *loop, td_batch_done *done);

/* Commits, waits for the outcome however long the queue is, and frees the batch. */
bool td_store_commit_and_wait(struct td_store *store, struct td_batch *batch, struct td_error *error);

/* The slices are valid during the call, which must not use the store. Returning false ends the scan as a failure. */
typedef bool td_store_visitor(void *context, td_slice key, td_slice value, struct td_error *error);

/* Visits a collection in the byte order of its keys. */
bool td_store_scan(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                   struct td_error *error);

/* Appends one value. Fails with TD_NOT_FOUND if there is none. */
bool td_store_get(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                  struct td_error *error);

#endif
