/* The settings of Redis that decide whether it can lose a write that it has confirmed. */
#include "cluster/state.h"

/* False if Redis does not tell. */
static bool read_setting(struct td_redis *redis, const char *name, struct td_buffer *value)
{
    redisReply *reply = redis->context->err ? NULL : td_redis_ask(redis, NULL, "CONFIG GET %s", name);
    bool is_told = reply && reply->elements == 2;
    value->length = 0;
    if (is_told)
        td_buffer_add(value, td_redis_bytes(reply->element[1]));
    freeReplyObject(reply);
    return is_told;
}

static void warn(json_t *warnings, const char *text)
{
    json_array_append_new(warnings, json_string(text));
}

static void find_faults(struct td_cluster *cluster, json_t *warnings, struct td_buffer *value)
{
    struct td_redis *redis = &cluster->link.redis;
    if (!read_setting(redis, "appendonly", value)) {
        warn(warnings, "Redis does not show its settings; see that it has `appendonly yes` and `appendfsync always`");
        return;
    }
    if (!td_slice_equal(td_buffer_slice(value), TD_S("yes")))
        warn(warnings, "Redis loses confirmed writes when it restarts; give it `appendonly yes`");
    if (read_setting(redis, "appendfsync", value) && !td_slice_equal(td_buffer_slice(value), TD_S("always")))
        warn(warnings, "Redis can lose its latest writes in a crash; give it `appendfsync always`");
    if (read_setting(redis, "maxmemory-policy", value) && td_slice_starts_with(td_buffer_slice(value), TD_S("allkeys")))
        warn(warnings, "Redis drops data when its memory is full; give it `maxmemory-policy noeviction`");
    uint64_t replicas = 0;
    if (read_setting(redis, "min-replicas-to-write", value))
        td_slice_to_number(td_buffer_slice(value), UINT16_MAX, &replicas);
    cluster->link.replicas = (unsigned)replicas;
    if (cluster->url.master[0] && !replicas)
        warn(warnings, "a failover of Redis can lose confirmed writes; give it `min-replicas-to-write 1`");
}

void td_cluster_check_redis(struct td_cluster *cluster)
{
    struct td_buffer value = {0};
    json_t *warnings = json_array();
    find_faults(cluster, warnings, &value);
    td_buffer_free(&value);
    pthread_mutex_lock(&cluster->mutex);
    for (size_t i = 0; i < json_array_size(warnings) && !json_equal(warnings, cluster->warnings); i++)
        td_log(cluster->log, TD_LOG_WARNING, "%s", json_string_value(json_array_get(warnings, i)));
    json_decref(cluster->warnings);
    cluster->warnings = warnings;
    pthread_mutex_unlock(&cluster->mutex);
}
