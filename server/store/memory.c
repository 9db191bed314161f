/* The store that has no thread and no file. What it keeps, if anything, is in a database in memory. */
#include "store/database.h"

#include <stdlib.h>

struct memory_store {
    struct td_store store;
    struct td_database *database; /* NULL if it forgets */
};

static struct td_database *database_of(struct td_store *store)
{
    return TD_OWNER(store, struct memory_store, store)->database;
}

static void commit(struct td_store *store, struct td_batch *batch, bool is_awaited)
{
    (void)is_awaited;
    struct td_error error;
    batch->next = NULL;
    bool is_written = !store->keeps || td_database_write(database_of(store), batch, &error);
    td_batch_end(batch, is_written ? NULL : &error);
}

static bool scan(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                 struct td_error *error)
{
    return td_database_scan(database_of(store), collection, visit, context, error);
}

static bool get(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                struct td_error *error)
{
    return td_database_get(database_of(store), collection, key, value, error);
}

/* Every commit has ended inside its own call. */
static void flush(struct td_store *store)
{
    (void)store;
}

static void close_store(struct td_store *store)
{
    td_database_close(database_of(store));
    free(TD_OWNER(store, struct memory_store, store));
}

struct td_store *td_store_open_memory(enum td_memory_store_mode mode)
{
    static const struct td_store_operations operations = {commit, scan, get, flush, close_store};
    struct memory_store *memory = calloc(1, sizeof *memory);
    if (!memory)
        return NULL;
    memory->store = (struct td_store){.operations = &operations, .name = "memory", .keeps = mode == TD_STORE_KEEPS};
    memory->database = memory->store.keeps ? td_database_open(":memory:", NULL) : NULL;
    if (memory->store.keeps && !memory->database) {
        free(memory);
        return NULL;
    }
    return &memory->store;
}
