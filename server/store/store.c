/* Batches, and what all kinds of store have in common. */
#include "store/backend.h"

#include <errno.h>
#include <semaphore.h>
#include <stdlib.h>

static void add_place(struct td_buffer *list, const char *collection, td_slice key, bool has_value)
{
    td_record_add_bytes(list, td_slice_of(collection));
    td_record_add_bytes(list, key);
    td_record_add_number(list, has_value);
}

void td_batch_put(struct td_batch *batch, const char *collection, td_slice key, td_slice value)
{
    add_place(&batch->writes, collection, key, true);
    td_record_add_bytes(&batch->writes, value);
}

void td_batch_delete(struct td_batch *batch, const char *collection, td_slice key)
{
    add_place(&batch->writes, collection, key, false);
}

void td_batch_expect(struct td_batch *batch, const char *collection, td_slice key, td_slice value)
{
    add_place(&batch->expectations, collection, key, value.data != NULL);
    if (value.data)
        td_record_add_bytes(&batch->expectations, value);
    batch->writes.failed |= batch->expectations.failed;
}

void td_batch_free(struct td_batch *batch)
{
    td_buffer_free(&batch->expectations);
    td_buffer_free(&batch->writes);
    *batch = (struct td_batch){0};
}

void td_batch_discard(struct td_batch *batch, const struct td_error *error)
{
    (void)error;
    td_batch_free(batch);
    free(batch);
}

bool td_batch_next(struct td_record_reader *writes, struct td_write *write)
{
    write->collection = td_record_read_bytes(writes);
    write->key = td_record_read_bytes(writes);
    write->value = td_record_read_number(writes, 1) ? td_record_read_bytes(writes) : (td_slice){0};
    return !writes->failed;
}

static void end_on_loop(struct td_task *task)
{
    static const struct td_error lost = {.code = TD_NO_MEMORY, .message = "out of memory"};
    struct td_batch *batch = TD_OWNER(task, struct td_batch, task);
    struct td_error *error = batch->error;
    batch->done(batch, batch->has_failed && !error ? &lost : error);
    free(error);
}

void td_batch_end(struct td_batch *batch, const struct td_error *error)
{
    if (!batch->loop) {
        batch->done(batch, error);
        return;
    }
    batch->has_failed = error != NULL;
    batch->error = error ? malloc(sizeof *error) : NULL;
    if (batch->error)
        *batch->error = *error;
    batch->task.run = end_on_loop;
    td_loop_post(batch->loop, &batch->task);
}

static void refuse(struct td_batch *batch)
{
    struct td_error error;
    if (batch->writes.failed)
        td_fail_memory(&error);
    else
        td_fail(&error, TD_TOO_LARGE, "one change to the store may have at most %d bytes", TD_BATCH_SIZE_LIMIT);
    td_batch_end(batch, &error);
}

static void commit(struct td_store *store, struct td_batch *batch, bool is_awaited)
{
    if (batch->writes.failed || batch->writes.length > TD_BATCH_SIZE_LIMIT)
        refuse(batch);
    else
        store->operations->commit(store, batch, is_awaited);
}

void td_store_commit(struct td_store *store, struct td_batch *batch, struct td_loop *loop, td_batch_done *done)
{
    batch->loop = loop;
    batch->done = done;
    commit(store, batch, false);
}

struct awaited_batch {
    struct td_batch batch;
    sem_t ended;
    struct td_error *error;
};

static void wake_writer(struct td_batch *batch, const struct td_error *error)
{
    struct awaited_batch *awaited = TD_OWNER(batch, struct awaited_batch, batch);
    batch->has_failed = error != NULL;
    if (error && awaited->error)
        *awaited->error = *error;
    sem_post(&awaited->ended);
}

bool td_store_commit_and_wait(struct td_store *store, struct td_batch *batch, struct td_error *error)
{
    struct awaited_batch awaited = {.batch = *batch, .error = error};
    awaited.batch.loop = NULL;
    awaited.batch.done = wake_writer;
    sem_init(&awaited.ended, 0, 0);
    commit(store, &awaited.batch, true);
    while (sem_wait(&awaited.ended) != 0 && errno == EINTR)
        continue;
    sem_destroy(&awaited.ended);
    td_batch_free(batch);
    return !awaited.batch.has_failed;
}

bool td_store_scan(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                   struct td_error *error)
{
    return !store->keeps || store->operations->scan(store, collection, visit, context, error);
}

bool td_store_get(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                  struct td_error *error)
{
    if (!store->keeps)
        return td_fail(error, TD_NOT_FOUND, "the memory store keeps nothing");
    return store->operations->get(store, collection, key, value, error);
}

void td_store_flush(struct td_store *store)
{
    store->operations->flush(store);
}

void td_store_close(struct td_store *store)
{
    if (!store)
        return;
    td_store_flush(store);
    store->operations->close(store);
}

const char *td_store_name(const struct td_store *store)
{
    return store->name;
}

bool td_store_keeps(const struct td_store *store)
{
    return store->keeps;
}
