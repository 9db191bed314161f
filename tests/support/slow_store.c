#include "support/slow_store.h"

#include "support/check.h"

#include <stdlib.h>

static struct slow_store *slow_of(struct td_store *store)
{
    return TD_OWNER(store, struct slow_store, store);
}

static void end(struct slow_store *slow, struct td_batch *batch)
{
    if (slow->fails)
        td_batch_end(batch, &(struct td_error){.code = TD_UNAVAILABLE, .message = "the disk is full"});
    else
        slow->kept->operations->commit(slow->kept, batch, false);
}

static void commit(struct td_store *store, struct td_batch *batch, bool is_awaited)
{
    struct slow_store *slow = slow_of(store);
    slow->commits++;
    if (!slow->holds || is_awaited) {
        end(slow, batch);
        return;
    }
    struct td_batch **last = &slow->held;
    while (*last)
        last = &(*last)->next;
    batch->next = NULL;
    *last = batch;
}

void slow_store_release(struct slow_store *slow)
{
    struct td_batch *batch = slow->held;
    slow->held = NULL;
    for (struct td_batch *next; batch; batch = next) {
        next = batch->next;
        end(slow, batch);
    }
}

static bool scan(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                 struct td_error *error)
{
    return td_store_scan(slow_of(store)->kept, collection, visit, context, error);
}

static bool get(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                struct td_error *error)
{
    return td_store_get(slow_of(store)->kept, collection, key, value, error);
}

static void flush(struct td_store *store)
{
    while (slow_of(store)->held)
        slow_store_release(slow_of(store));
}

static void close_store(struct td_store *store)
{
    td_store_close(slow_of(store)->kept);
    free(slow_of(store));
}

struct slow_store *slow_store_create(void)
{
    static const struct td_store_operations operations = {commit, scan, get, flush, close_store};
    struct slow_store *slow = malloc(sizeof *slow);
    assert_non_null(slow);
    *slow = (struct slow_store){.store = {.operations = &operations, .name = "slow", .keeps = true},
                                .kept = td_store_open_memory(TD_STORE_KEEPS)};
    assert_non_null(slow->kept);
    return slow;
}
