/* The queue of what is to be asked of Redis. */
#include "cluster/state.h"

#include "base/reserve.h"

#include <stdlib.h>
#include <sys/eventfd.h>

void td_cluster_wake(struct td_cluster *cluster)
{
    eventfd_write(cluster->alarm, 1);
}

static void end_term(struct td_cluster *cluster, uint64_t term)
{
    if (term && atomic_compare_exchange_strong(&cluster->term, &term, 0))
        td_cluster_wake(cluster);
}

struct td_query *td_query_create(struct td_cluster *cluster, const char *name, uint64_t term, td_query_listener *hear,
                                 void *subject)
{
    static const struct td_error no_memory = {.code = TD_NO_MEMORY, .message = "out of memory"};
    struct td_query *query = td_reserve_allocate(sizeof *query);
    if (!query) {
        end_term(cluster, term);
        if (hear)
            hear(subject, NULL, &no_memory);
        return NULL;
    }
    *query = (struct td_query){.hear = hear, .subject = subject, .term = term};
    td_redis_add(&query->arguments, td_slice_of(name));
    td_redis_add_number(&query->arguments, term);
    return query;
}

bool td_query_end(struct td_query *query, const redisReply *result, const struct td_error *error)
{
    if (query->hear && !query->hear(query->subject, result, error) && result)
        return false;
    td_buffer_free(&query->arguments.bytes);
    free(query);
    return true;
}

static bool may_queue(const struct td_cluster *cluster, const struct td_query *query, struct td_error *error)
{
    if (!cluster->is_connected && (!query->is_insistent || cluster->is_stopping)) {
        *error = cluster->absence;
        return false;
    }
    if (query->term && query->term != cluster->term && !query->is_insistent)
        return td_fail(error, TD_UNAVAILABLE, TD_LEASE_IS_OVER);
    if (query->arguments.bytes.failed)
        return td_fail_memory(error);
    return query->is_urgent || cluster->queued_bytes < TD_STORE_QUEUE_LIMIT ||
           td_fail(error, TD_UNAVAILABLE, "the store's queue is full: Redis does not keep up");
}

void td_query_submit(struct td_cluster *cluster, struct td_query *query)
{
    struct td_error error;
    pthread_mutex_lock(&cluster->mutex);
    bool is_taken = may_queue(cluster, query, &error);
    bool must_wake = td_list_is_empty(&cluster->queue);
    if (is_taken) {
        td_list_append(&cluster->queue, &query->link);
        cluster->queued_bytes += sizeof *query + query->arguments.bytes.length;
    }
    pthread_mutex_unlock(&cluster->mutex);
    if (!is_taken) {
        end_term(cluster, query->term);
        td_query_end(query, NULL, &error);
    } else if (must_wake) {
        td_cluster_wake(cluster);
    }
}
