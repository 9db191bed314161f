/* One round trip to Redis: what is queued goes in one run of scripts/exchange.lua, which is one step for the
 * other nodes and one write to the disk. Its answer brings the news too, so the node sees all in one order. */
#include "cluster/state.h"

#include <stdio.h>
#include <stdlib.h>

enum { BEATS_PER_LEASE = 5, LONGEST_BEAT_INTERVAL = 1000, TERM_IS_OVER = -1 };

/* Redis serves no other node during an exchange, so that takes no further query once it has so many arguments or bytes.
 */
enum { FULL_ARGUMENTS = 16384, FULL_BYTES = 4 << 20 };

enum answer_part { IDENTITY, ROSTER, MEMBERS, POSITION, CHANGES, RESULTS, GRANTS, PART_COUNT };

static void add_card(struct td_cluster *cluster, struct td_redis_arguments *command)
{
    pthread_mutex_lock(&cluster->mutex);
    char *card = json_dumps(cluster->card, JSON_COMPACT);
    pthread_mutex_unlock(&cluster->mutex);
    td_redis_add_number(command, cluster->lease);
    td_redis_add(command, td_slice_of(card));
    command->bytes.failed |= !card;
    free(card);
    unsigned interval = cluster->lease / BEATS_PER_LEASE;
    cluster->link.next_beat =
        td_cluster_clock() + (interval < LONGEST_BEAT_INTERVAL ? interval : LONGEST_BEAT_INTERVAL);
}

static void begin_command(struct td_cluster *cluster, const char *occasion, struct td_redis_arguments *command)
{
    const struct td_link_to_redis *link = &cluster->link;
    td_redis_add(command, TD_S("EVALSHA"));
    td_redis_add(command, td_slice_of(link->script));
    td_redis_add_number(command, 0);
    td_redis_add(command, td_slice_of(cluster->id_text));
    td_redis_add_number(command, link->term);
    td_redis_add(command, td_slice_of(occasion));
    td_redis_add_number(command, link->roster);
    td_redis_add(command, cluster->is_following || !link->position[0] ? td_slice_of(link->position) : TD_S("held"));
    if (strcmp(occasion, "join") == 0) {
        td_redis_add_number(command, TD_STORE_FORMAT);
        td_redis_add(command, td_slice_of(link->identity));
        td_redis_add_number(command, link->grants);
    }
    if (occasion[0])
        add_card(cluster, command);
}

static bool await_replicas(struct td_cluster *cluster, struct td_error *error)
{
    struct td_link_to_redis *link = &cluster->link;
    redisReply *reply = td_redis_ask(&link->redis, error, "WAIT %u %u", link->replicas, cluster->lease / 2);
    bool is_copied = reply && (reply->integer >= link->replicas ||
                               td_fail(error, TD_UNAVAILABLE, "the replicas of Redis have not confirmed a write"));
    freeReplyObject(reply);
    return is_copied;
}

static redisReply *call(struct td_cluster *cluster, const char *occasion, const struct td_link *group,
                        struct td_error *error)
{
    struct td_redis_arguments command = {0};
    bool has_writes = false;
    begin_command(cluster, occasion, &command);
    TD_LIST_EACH (link, group) {
        const struct td_query *query = TD_OWNER(link, struct td_query, link);
        td_redis_add_all(&command, &query->arguments);
        has_writes |= query->is_write;
    }
    redisReply *answer = td_redis_call(&cluster->link.redis, &command, error);
    td_buffer_free(&command.bytes);
    if (answer && answer->elements != PART_COUNT)
        td_fail(error, TD_CONFLICT, "the other nodes have taken this one for dead, since it was paused or cut off");
    else if (answer && (!has_writes || !cluster->link.replicas || await_replicas(cluster, error)))
        return answer;
    freeReplyObject(answer);
    return NULL;
}

static void take_news(struct td_cluster *cluster, const redisReply *answer)
{
    struct td_link_to_redis *link = &cluster->link;
    link->roster = (uint64_t)answer->element[ROSTER]->integer;
    link->grants = (uint64_t)answer->element[GRANTS]->integer;
    if (answer->element[MEMBERS]->type == REDIS_REPLY_ARRAY)
        td_members_take(cluster, answer->element[MEMBERS]);
    if (link->position[0])
        td_observers_tell_changes(cluster, answer->element[CHANGES]);
    if (strcmp(answer->element[POSITION]->str, "held") != 0)
        snprintf(link->position, sizeof link->position, "%s", answer->element[POSITION]->str);
}

static void hand_out(struct td_cluster *cluster, struct td_query *query, const redisReply *result)
{
    static const struct td_error over = {.code = TD_UNAVAILABLE, .message = TD_LEASE_IS_OVER};
    static const struct td_error late = {.code = TD_UNAVAILABLE,
                                         .message = "gave up waiting for a session or object that another node holds"};
    if (result->type == REDIS_REPLY_INTEGER && result->integer == TERM_IS_OVER)
        td_query_end(query, NULL, &over);
    else if (td_query_end(query, result, NULL))
        return;
    else if (cluster->is_stopping || td_cluster_clock() > query->deadline)
        td_query_end(query, NULL, &late);
    else
        td_list_append(&cluster->link.waiting, &query->link);
}

static void move_all(struct td_link *from, struct td_link *to)
{
    for (struct td_link *link; (link = td_list_take_first(from));)
        td_list_append(to, link);
}

/* Those that wait come last, after whatever the others give back. */
static void take_group(struct td_cluster *cluster, struct td_link *group, bool takes_all)
{
    size_t count = 0, bytes = 0;
    pthread_mutex_lock(&cluster->mutex);
    while (!td_list_is_empty(&cluster->queue) && (takes_all || (count < FULL_ARGUMENTS && bytes < FULL_BYTES))) {
        struct td_query *query = TD_OWNER(td_list_take_first(&cluster->queue), struct td_query, link);
        td_list_append(group, &query->link);
        count += query->arguments.count;
        bytes += sizeof *query + query->arguments.bytes.length;
    }
    bool is_any_left = !td_list_is_empty(&cluster->queue);
    cluster->queued_bytes = is_any_left && cluster->queued_bytes > bytes ? cluster->queued_bytes - bytes : 0;
    if (is_any_left)
        td_cluster_wake(cluster);
    cluster->is_exchanging = true;
    pthread_mutex_unlock(&cluster->mutex);
    move_all(&cluster->link.waiting, group);
}

static void move_insistent(struct td_link *from, struct td_link *to)
{
    TD_LIST_EACH (link, from) {
        if (TD_OWNER(link, struct td_query, link)->is_insistent) {
            td_list_remove(link);
            td_list_append(to, link);
        }
    }
}

/* All that has been committed in the term that is over. */
static void take_insistent(struct td_cluster *cluster, struct td_link *group)
{
    pthread_rwlock_wrlock(&cluster->pins);
    pthread_rwlock_unlock(&cluster->pins);
    pthread_mutex_lock(&cluster->mutex);
    move_insistent(&cluster->queue, group);
    cluster->is_exchanging = true;
    pthread_mutex_unlock(&cluster->mutex);
}

static void put_back_insistent(struct td_cluster *cluster, struct td_link *group)
{
    struct td_link queue;
    td_list_init(&queue);
    move_insistent(group, &queue);
    pthread_mutex_lock(&cluster->mutex);
    move_all(&cluster->queue, &queue);
    move_all(&queue, &cluster->queue);
    pthread_mutex_unlock(&cluster->mutex);
}

/* Either `results` or `error`. */
static void end_group(struct td_cluster *cluster, struct td_link *group, const redisReply *results,
                      const struct td_error *error)
{
    if (!results && !cluster->is_stopping)
        put_back_insistent(cluster, group);
    size_t index = 0;
    for (struct td_link *link; (link = td_list_take_first(group)); index++) {
        if (results)
            hand_out(cluster, TD_OWNER(link, struct td_query, link), results->element[index]);
        else
            td_query_end(TD_OWNER(link, struct td_query, link), NULL, error);
    }
    pthread_mutex_lock(&cluster->mutex);
    cluster->is_exchanging = false;
    cluster->has_waiting = !td_list_is_empty(&cluster->link.waiting);
    pthread_cond_broadcast(&cluster->is_idle);
    pthread_mutex_unlock(&cluster->mutex);
}

bool td_exchange_run(struct td_cluster *cluster, const char *occasion, struct td_error *error)
{
    struct td_link group;
    td_list_init(&group);
    take_group(cluster, &group, false);
    redisReply *answer = call(cluster, occasion, &group, error);
    if (!answer) {
        struct td_error cause = *error;
        cause.code = TD_UNAVAILABLE;
        cluster->term = 0;
        end_group(cluster, &group, NULL, &cause);
        return false;
    }
    take_news(cluster, answer);
    end_group(cluster, &group, answer->element[RESULTS], NULL);
    if (occasion[0])
        td_observers_tell(cluster, TD_BEATEN);
    freeReplyObject(answer);
    return true;
}

void td_exchange_hang_up(struct td_cluster *cluster, const struct td_error *cause)
{
    struct td_link group;
    td_list_init(&group);
    td_redis_close(&cluster->link.redis);
    td_redis_close(&cluster->link.bell);
    pthread_mutex_lock(&cluster->mutex);
    cluster->is_connected = false;
    cluster->absence = *cause;
    cluster->absence.code = TD_UNAVAILABLE;
    pthread_mutex_unlock(&cluster->mutex);
    take_group(cluster, &group, true);
    end_group(cluster, &group, NULL, &cluster->absence);
}

static bool load_script(struct td_link_to_redis *link, struct td_error *error)
{
    td_slice script = td_embedded_find(td_cluster_scripts, TD_S("exchange.lua"))->bytes;
    redisReply *digest = td_redis_ask(&link->redis, error, "SCRIPT LOAD %b", script.data, script.length);
    if (!digest)
        return false;
    snprintf(link->script, sizeof link->script, "%s", digest->str ? digest->str : "");
    freeReplyObject(digest);
    return true;
}

static bool connect_to_redis(struct td_cluster *cluster, struct td_error *error)
{
    struct td_link_to_redis *link = &cluster->link;
    return td_redis_open(&link->redis, &cluster->url, cluster->lease, error) && load_script(link, error) &&
           td_redis_open(&link->bell, &cluster->url, cluster->lease, error);
}

bool td_exchange_join(struct td_cluster *cluster, struct td_error *error)
{
    struct td_link_to_redis *link = &cluster->link;
    bool is_new_connection = !link->redis.context;
    if (is_new_connection && !connect_to_redis(cluster, error))
        return false;
    struct td_link group;
    td_list_init(&group);
    take_insistent(cluster, &group);
    link->term++;
    redisReply *answer = call(cluster, "join", &group, error);
    end_group(cluster, &group, answer ? answer->element[RESULTS] : NULL, error);
    if (!answer)
        return false;
    snprintf(link->identity, sizeof link->identity, "%s", answer->element[IDENTITY]->str);
    bool has_joined = !is_new_connection || td_bell_subscribe(cluster, error);
    if (has_joined) {
        td_cluster_check_redis(cluster);
        pthread_mutex_lock(&cluster->mutex);
        cluster->place = link->redis.place;
        cluster->term = link->term;
        cluster->is_connected = true;
        pthread_mutex_unlock(&cluster->mutex);
        take_news(cluster, answer);
        td_cluster_wake(cluster); /* for a ring that it was too early to hear */
    }
    freeReplyObject(answer);
    return has_joined;
}
