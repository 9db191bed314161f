/* Every record at once, for a backup. */
#include "cluster/state.h"

enum { SNAPSHOT_TIMEOUT = 60 * 1000 };

static bool visit_all(const redisReply *snapshot, td_cluster_visitor *visit, void *context, struct td_error *error)
{
    long long format = snapshot->elements == 2 ? snapshot->element[0]->integer : 0;
    if (!format)
        return td_fail(error, TD_NOT_FOUND, "that Redis has no Tandem store");
    if (format > TD_STORE_FORMAT)
        return td_fail(error, TD_INVALID, "the store has format %lld, from a newer Tandem; this one reads format %d",
                       format, TD_STORE_FORMAT);
    for (size_t i = 0; i < snapshot->element[1]->elements; i++) {
        const redisReply *collection = snapshot->element[1]->element[i], *records = collection->element[1];
        for (size_t j = 0; j + 1 < records->elements; j += 2)
            if (!visit(context, td_redis_bytes(collection->element[0]), td_redis_bytes(records->element[j]),
                       td_redis_bytes(records->element[j + 1]), error))
                return false;
    }
    return true;
}

bool td_cluster_snapshot(const char *url, td_cluster_visitor *visit, void *context, struct td_error *error)
{
    struct td_redis_url parsed;
    struct td_redis redis = {.only_reads = true};
    if (!td_redis_url_parse(td_slice_of(url), &parsed, error) ||
        !td_redis_open(&redis, &parsed, SNAPSHOT_TIMEOUT, error))
        return false;
    redisReply *snapshot = td_redis_ask(&redis, error, "EVAL %s 0",
                                        td_embedded_find(td_cluster_scripts, TD_S("snapshot.lua"))->bytes.data);
    td_redis_close(&redis);
    bool is_visited = snapshot && visit_all(snapshot, visit, context, error);
    freeReplyObject(snapshot);
    return is_visited;
}
