/* Those who hear what happens in the cluster. */
#include "cluster/state.h"

static struct td_cluster_observer *next_observer(struct td_cluster *cluster, const struct td_cluster_observer *observer)
{
    struct td_link *link = observer ? observer->link.next : cluster->observers.next;
    return link == &cluster->observers ? NULL : TD_OWNER(link, struct td_cluster_observer, link);
}

void td_cluster_observe(struct td_cluster *cluster, struct td_cluster_observer *observer)
{
    pthread_mutex_lock(&cluster->telling);
    pthread_mutex_lock(&cluster->mutex);
    td_list_append(&cluster->observers, &observer->link);
    pthread_mutex_unlock(&cluster->mutex);
    pthread_mutex_unlock(&cluster->telling);
}

void td_cluster_ignore(struct td_cluster *cluster, struct td_cluster_observer *observer)
{
    pthread_mutex_lock(&cluster->telling);
    pthread_mutex_lock(&cluster->mutex);
    td_list_remove(&observer->link);
    pthread_mutex_unlock(&cluster->mutex);
    pthread_mutex_unlock(&cluster->telling);
}

void td_cluster_mute(struct td_cluster *cluster, struct td_cluster_observer *observer)
{
    pthread_mutex_lock(&cluster->telling);
    observer->changed = NULL;
    pthread_mutex_unlock(&cluster->telling);
}

void td_observers_tell_changes(struct td_cluster *cluster, const redisReply *changes)
{
    pthread_mutex_lock(&cluster->telling);
    for (struct td_cluster_observer *observer = NULL; (observer = next_observer(cluster, observer));) {
        if (changes->type != REDIS_REPLY_ARRAY && observer->missed)
            observer->missed(observer);
        for (size_t i = 0; observer->changed && i < changes->elements; i++) {
            redisReply *const *change = changes->element[i]->element;
            if (td_slice_equal(td_redis_bytes(change[0]), td_slice_of(observer->collection)))
                observer->changed(observer, td_redis_bytes(change[1]), td_redis_bytes(change[2]));
        }
    }
    pthread_mutex_unlock(&cluster->telling);
}

void td_observers_tell(struct td_cluster *cluster, enum td_happening happening)
{
    pthread_mutex_lock(&cluster->telling);
    for (struct td_cluster_observer *observer = NULL; (observer = next_observer(cluster, observer));) {
        void (*const listeners[])(struct td_cluster_observer *) = {[TD_LOST] = observer->lost,
                                                                   [TD_REJOINED] = observer->rejoined,
                                                                   [TD_BEATEN] = observer->beat,
                                                                   [TD_POKED] = observer->poked};
        if (listeners[happening])
            listeners[happening](observer);
    }
    pthread_mutex_unlock(&cluster->telling);
}

void td_observers_tell_message(struct td_cluster *cluster, uint64_t sender, td_slice topic, td_slice message)
{
    pthread_mutex_lock(&cluster->telling);
    for (struct td_cluster_observer *observer = NULL; (observer = next_observer(cluster, observer));)
        if (observer->told && td_slice_equal(topic, td_slice_of(observer->topic)))
            observer->told(observer, sender, message);
    pthread_mutex_unlock(&cluster->telling);
}

void td_observers_tell_gone(struct td_cluster *cluster, const struct td_member *member)
{
    td_log(cluster->log, TD_LOG_INFO, "the node %s is gone", member->name);
    pthread_mutex_lock(&cluster->telling);
    for (struct td_cluster_observer *observer = NULL; (observer = next_observer(cluster, observer));)
        if (observer->node_gone)
            observer->node_gone(observer, member->id);
    pthread_mutex_unlock(&cluster->telling);
}
