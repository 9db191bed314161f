#include "cluster/lease.h"

#include "cluster/state.h"

#include <stdlib.h>

void td_lessee_begin(struct td_lessee *lessee, struct td_cluster *cluster)
{
    uint64_t term = cluster->term;
    lessee->cluster = cluster;
    lessee->serial = cluster->next_serial++;
    lessee->term = term ? term : UINT32_MAX; /* between two terms, one that never comes */
}

static void submit(struct td_query *query, const struct td_lessee *lessee, const struct td_record_lease *leases,
                   size_t count)
{
    query->is_urgent = true;
    td_redis_add_number(&query->arguments, lessee->serial);
    td_redis_add_number(&query->arguments, count);
    for (size_t i = 0; i < count; i++) {
        td_redis_add(&query->arguments, td_slice_of(leases[i].collection));
        td_redis_add(&query->arguments, leases[i].key);
        td_redis_add_number(&query->arguments, leases[i].mode);
    }
    td_query_submit(lessee->cluster, query);
}

static bool hear_of_take(void *subject, const redisReply *result, const struct td_error *error)
{
    static const struct td_error no_memory = {.code = TD_NO_MEMORY, .message = "out of memory"};
    struct td_lessee *lessee = subject;
    if (result && result->type != REDIS_REPLY_ARRAY)
        return false;
    td_slice *values = result ? calloc(result->elements + 1, sizeof *values) : NULL;
    for (size_t i = 0; values && i < result->elements; i++)
        values[i] = td_redis_bytes(result->element[i]);
    lessee->taken(lessee, values, values ? NULL : error ? error : &no_memory);
    free(values);
    return true;
}

void td_leases_take(struct td_lessee *lessee, const struct td_record_lease *leases, size_t count, unsigned patience)
{
    struct td_query *query = td_query_create(lessee->cluster, "take", lessee->term, hear_of_take, lessee);
    if (!query)
        return;
    query->is_write = true;
    query->deadline = td_cluster_clock() + patience;
    submit(query, lessee, leases, count);
}

void td_leases_give(const struct td_lessee *lessee, const struct td_record_lease *leases, size_t count)
{
    struct td_query *query = td_query_create(lessee->cluster, "give", lessee->term, NULL, NULL);
    if (query)
        submit(query, lessee, leases, count);
}
