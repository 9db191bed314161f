/* What Redis publishes to a node: the bell, which says that there is news to fetch, and other nodes' messages. A
 * message is its sender's id, its topic and its bytes, in the fields of a record. */
#include "cluster/state.h"

#include <inttypes.h>
#include <stdio.h>

/* All databases of a Redis share its channels, so their names have the store's identity. It is one command, since a
 * notice could pass for the reply to a second one. Its further replies are skipped among the notices. */
bool td_bell_subscribe(struct td_cluster *cluster, struct td_error *error)
{
    const char *identity = cluster->link.identity;
    redisReply *reply = td_redis_ask(&cluster->link.bell, error, "SUBSCRIBE tandem:%s:bell tandem:%s:all tandem:%s:%s",
                                     identity, identity, identity, cluster->id_text);
    bool is_subscribed = reply != NULL;
    freeReplyObject(reply);
    return is_subscribed;
}

bool td_bell_hear(struct td_cluster *cluster)
{
    redisContext *bell = cluster->link.bell.context;
    bool has_rung = false;
    redisReply *notice = NULL;
    redisBufferRead(bell);
    while (redisGetReplyFromReader(bell, (void **)&notice) == REDIS_OK && notice) {
        td_slice content = notice->elements == 3 ? td_redis_bytes(notice->element[2]) : (td_slice){0};
        struct td_record_reader reader = {.rest = content};
        if (content.data && td_slice_ends_with_fold(td_redis_bytes(notice->element[1]), TD_S(":bell"))) {
            has_rung |= !td_slice_equal(content, td_slice_of(cluster->id_text));
        } else {
            uint64_t sender = td_record_read_number(&reader, UINT64_MAX);
            td_slice topic = td_record_read_bytes(&reader);
            if (!reader.failed && sender != cluster->id)
                td_observers_tell_message(cluster, sender, topic, reader.rest);
        }
        freeReplyObject(notice);
    }
    return has_rung;
}

/* It names the term, so that the term ends if it cannot be sent. */
void td_cluster_tell(struct td_cluster *cluster, uint64_t node, const char *topic, const struct td_buffer *message)
{
    struct td_query *query = td_query_create(cluster, "tell", cluster->term, NULL, NULL);
    if (!query)
        return;
    char channel[24] = "all", space[128];
    struct td_buffer head = TD_BUFFER_ON(space);
    if (node)
        snprintf(channel, sizeof channel, "%016" PRIx64, node);
    td_record_add_number(&head, cluster->id);
    td_record_add_bytes(&head, td_slice_of(topic));
    td_redis_add(&query->arguments, td_slice_of(channel));
    td_redis_add(&query->arguments, td_buffer_slice(&head));
    td_redis_add(&query->arguments, td_buffer_slice(message));
    query->arguments.bytes.failed |= message->failed;
    td_query_submit(cluster, query);
}
