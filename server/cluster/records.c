/* Reading and writing records: the cluster as a store. */
#include "cluster/state.h"

#include "base/arena.h"

#include <errno.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>

enum { EXISTS = 1, IS_FOLLOWED = 2 };

static bool is_followed(struct td_cluster *cluster, td_slice collection)
{
    bool is_found = false;
    pthread_mutex_lock(&cluster->mutex);
    TD_LIST_EACH (link, &cluster->observers) {
        const struct td_cluster_observer *observer = TD_OWNER(link, struct td_cluster_observer, link);
        is_found = is_found || (observer->collection && td_slice_equal(collection, td_slice_of(observer->collection)));
    }
    pthread_mutex_unlock(&cluster->mutex);
    return is_found;
}

static void add_records(struct td_cluster *cluster, struct td_redis_arguments *arguments, const struct td_buffer *list)
{
    struct td_write write;
    size_t count = 0;
    for (struct td_record_reader reader = {.rest = td_buffer_slice(list)}; td_batch_next(&reader, &write);)
        count++;
    td_redis_add_number(arguments, count);
    for (struct td_record_reader reader = {.rest = td_buffer_slice(list)}; td_batch_next(&reader, &write);) {
        td_redis_add_number(arguments, (write.value.data ? EXISTS : 0) |
                                           (is_followed(cluster, write.collection) ? IS_FOLLOWED : 0));
        td_redis_add(arguments, write.collection);
        td_redis_add(arguments, write.key);
        td_redis_add(arguments, write.value);
    }
}

static bool end_batch(void *batch, const redisReply *result, const struct td_error *error)
{
    static const struct td_error conflict = {.code = TD_CONFLICT,
                                             .message = "another node has changed the same thing at the same time"};
    td_batch_end(batch, error ? error : result->integer ? NULL : &conflict);
    return true;
}

void td_records_commit(struct td_store *store, struct td_batch *batch, bool is_awaited)
{
    struct td_query *query = td_query_create(store->cluster, "commit", batch->term, end_batch, batch);
    if (!query)
        return;
    query->is_write = true;
    query->is_urgent = is_awaited || batch->is_insistent;
    query->is_insistent = batch->is_insistent;
    td_redis_add_number(&query->arguments, batch->is_insistent ? store->cluster->next_serial++ : 0);
    add_records(store->cluster, &query->arguments, &batch->expectations);
    add_records(store->cluster, &query->arguments, &batch->writes);
    td_query_submit(store->cluster, query);
}

static bool end_read(void *subject, const redisReply *result, const struct td_error *error)
{
    struct td_cluster_read *read = subject;
    read->done(read, result ? td_redis_bytes(result) : (td_slice){0}, error);
    return true;
}

void td_cluster_read(struct td_cluster *cluster, struct td_cluster_read *read)
{
    struct td_query *query = td_query_create(cluster, "read", 0, end_read, read);
    if (!query)
        return;
    td_redis_add(&query->arguments, td_slice_of(read->collection));
    td_redis_add(&query->arguments, read->key);
    td_query_submit(cluster, query);
}

/* A query whose thread waits for it. */
struct question {
    bool (*take)(void *context, const redisReply *result, struct td_error *error);
    void *context;
    struct td_error *error;
    bool is_answered;
    sem_t ended;
};

static bool end_question(void *subject, const redisReply *result, const struct td_error *error)
{
    struct question *question = subject;
    question->is_answered = error ? td_fail(question->error, error->code, "%s", error->message)
                                  : question->take(question->context, result, question->error);
    sem_post(&question->ended);
    return true;
}

static bool ask(struct td_cluster *cluster, const char *name, const td_slice *arguments, size_t count,
                struct question question)
{
    sem_init(&question.ended, 0, 0);
    struct td_query *query = td_query_create(cluster, name, 0, end_question, &question);
    if (query) {
        query->is_urgent = true;
        for (size_t i = 0; i < count; i++)
            td_redis_add(&query->arguments, arguments[i]);
        td_query_submit(cluster, query);
    }
    while (sem_wait(&question.ended) != 0 && errno == EINTR)
        continue;
    sem_destroy(&question.ended);
    return question.is_answered;
}

static bool take_value(void *context, const redisReply *result, struct td_error *error)
{
    struct td_buffer *value = context;
    if (result->type != REDIS_REPLY_STRING)
        return td_fail(error, TD_NOT_FOUND, "the store has no such record");
    td_buffer_add(value, td_redis_bytes(result));
    return !value->failed || td_fail_memory(error);
}

bool td_records_get(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                    struct td_error *error)
{
    return ask(store->cluster, "read", (td_slice[]){td_slice_of(collection), key}, 2,
               (struct question){.take = take_value, .context = value, .error = error});
}

static bool take_nothing(void *context, const redisReply *result, struct td_error *error)
{
    (void)context;
    (void)result;
    (void)error;
    return true;
}

bool td_cluster_catch_up(struct td_cluster *cluster, struct td_error *error)
{
    return ask(cluster, "read", (td_slice[]){TD_S(""), TD_S("")}, 2,
               (struct question){.take = take_nothing, .error = error});
}

static bool take_flag(void *flag, const redisReply *result, struct td_error *error)
{
    (void)error;
    *(bool *)flag = result->integer;
    return true;
}

bool td_cluster_move_legacy(struct td_cluster *cluster, const char *estate, bool *has_moved, struct td_error *error)
{
    return ask(cluster, "move", (td_slice[]){td_slice_of(estate)}, 1,
               (struct question){.take = take_flag, .context = has_moved, .error = error});
}

struct pair {
    td_slice key, value;
};

struct scan {
    char cursor[24];
    struct td_buffer pairs;
    struct td_arena bytes;
};

static td_slice keep(struct scan *scan, const redisReply *reply)
{
    char *copy = td_arena_copy(&scan->bytes, td_redis_bytes(reply));
    scan->pairs.failed |= !copy;
    return (td_slice){copy, reply->len};
}

static bool take_page(void *context, const redisReply *result, struct td_error *error)
{
    struct scan *scan = context;
    const redisReply *page = result->element[1];
    snprintf(scan->cursor, sizeof scan->cursor, "%s", result->element[0]->str);
    for (size_t i = 0; i + 1 < page->elements; i += 2) {
        struct pair pair = {keep(scan, page->element[i]), keep(scan, page->element[i + 1])};
        td_buffer_add(&scan->pairs, (td_slice){(const char *)&pair, sizeof pair});
    }
    return !scan->pairs.failed || td_fail_memory(error);
}

static int compare_keys(const void *left_pair, const void *right_pair)
{
    td_slice left = ((const struct pair *)left_pair)->key, right = ((const struct pair *)right_pair)->key;
    int order = memcmp(left.data, right.data, left.length < right.length ? left.length : right.length);
    return order ? order : (left.length > right.length) - (left.length < right.length);
}

/* Redis gives the keys in no order, and some twice. */
bool td_records_scan(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                     struct td_error *error)
{
    struct scan scan = {.cursor = "0"};
    bool is_well;
    do
        is_well = ask(store->cluster, "scan", (td_slice[]){td_slice_of(collection), td_slice_of(scan.cursor)}, 2,
                      (struct question){.take = take_page, .context = &scan, .error = error});
    while (is_well && strcmp(scan.cursor, "0") != 0);

    struct pair *pairs = (struct pair *)(void *)scan.pairs.data;
    size_t count = is_well ? scan.pairs.length / sizeof *pairs : 0;
    if (count)
        qsort(pairs, count, sizeof *pairs, compare_keys);
    for (size_t i = 0; is_well && i < count; i++)
        if (i == 0 || !td_slice_equal(pairs[i - 1].key, pairs[i].key))
            is_well = visit(context, pairs[i].key, pairs[i].value, error);
    td_buffer_free(&scan.pairs);
    td_arena_free(&scan.bytes);
    return is_well;
}
