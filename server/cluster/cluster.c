/* The cluster's life and its thread, which waits for work, for the bell that other nodes ring, or for its next beat. */
#include "cluster/state.h"

#include "exec/thread.h"

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

enum { RECONNECT_PAUSE = 200 }; /* milliseconds */

uint64_t td_cluster_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* False if nothing has come of it. */
static bool sleep_until(struct td_cluster *cluster, uint64_t time)
{
    const redisContext *bell = cluster->link.bell.context;
    struct pollfd sources[] = {{.fd = cluster->alarm, .events = POLLIN},
                               {.fd = bell ? bell->fd : -1, .events = POLLIN}};
    uint64_t now = td_cluster_clock();
    poll(sources, TD_COUNT(sources), time > now ? (int)(time - now) : 0);
    if (sources[0].revents)
        eventfd_read(cluster->alarm, &(eventfd_t){0});
    return (sources[1].revents && td_bell_hear(cluster)) || sources[0].revents;
}

static void lose_redis(struct td_cluster *cluster, const struct td_error *cause)
{
    if (cluster->is_connected)
        td_log(cluster->log, TD_LOG_ERROR, "%s; what needs it is refused meanwhile", cause->message);
    else if (strcmp(cause->message, cluster->absence.message) != 0)
        td_log(cluster->log, TD_LOG_WARNING, "%s", cause->message);
    cluster->term = 0;
    bool was_connected = cluster->is_connected;
    td_exchange_hang_up(cluster, cause);
    if (was_connected)
        td_observers_tell(cluster, TD_LOST);
}

static void rejoin(struct td_cluster *cluster)
{
    struct td_error error;
    pthread_mutex_lock(&cluster->connecting);
    bool may_join = !cluster->is_stopping || cluster->is_connected;
    bool has_joined = may_join && td_exchange_join(cluster, &error);
    if (may_join && !has_joined)
        lose_redis(cluster, &error);
    else if (!may_join)
        td_exchange_hang_up(cluster, &cluster->absence);
    pthread_mutex_unlock(&cluster->connecting);
    if (has_joined) {
        td_log(cluster->log, TD_LOG_INFO, "this node has joined the cluster again");
        td_observers_tell(cluster, TD_REJOINED);
    } else {
        sleep_until(cluster, td_cluster_clock() + RECONNECT_PAUSE);
    }
}

static void serve(struct td_cluster *cluster)
{
    struct td_error error;
    bool has_work = sleep_until(cluster, cluster->link.next_beat);
    if (cluster->link.bell.context->err) {
        td_fail(&error, TD_UNAVAILABLE, "Redis is away: %s", cluster->link.bell.context->errstr);
        lose_redis(cluster, &error);
        return;
    }
    if (atomic_exchange(&cluster->is_poked, false))
        td_observers_tell(cluster, TD_POKED);
    const char *occasion = atomic_exchange(&cluster->has_news, false)      ? "news"
                           : td_cluster_clock() >= cluster->link.next_beat ? "beat"
                                                                           : "";
    if ((!has_work && !occasion[0]) || td_exchange_run(cluster, occasion, &error))
        return;
    if (error.code == TD_CONFLICT)
        td_log(cluster->log, TD_LOG_WARNING, "%s", error.message);
    else
        lose_redis(cluster, &error);
}

static void *run(void *context)
{
    struct td_cluster *cluster = context;
    while (!cluster->is_closing) {
        if (cluster->term)
            serve(cluster);
        else
            rejoin(cluster);
    }
    return NULL;
}

/* It does not wait for Redis to come back. */
static void flush(struct td_store *store)
{
    struct td_cluster *cluster = store->cluster;
    pthread_mutex_lock(&cluster->mutex);
    while ((!td_list_is_empty(&cluster->queue) && (cluster->is_connected || cluster->is_stopping)) ||
           cluster->is_exchanging || (cluster->is_stopping && cluster->has_waiting))
        pthread_cond_wait(&cluster->is_idle, &cluster->mutex);
    pthread_mutex_unlock(&cluster->mutex);
}

static void destroy(struct td_cluster *cluster)
{
    cluster->is_stopping = true;
    td_exchange_hang_up(cluster, &(struct td_error){.message = "the server is stopping"});
    if (cluster->alarm >= 0)
        close(cluster->alarm);
    json_decref(cluster->card);
    json_decref(cluster->warnings);
    json_decref(cluster->nodes);
    pthread_cond_destroy(&cluster->is_idle);
    pthread_mutex_destroy(&cluster->mutex);
    pthread_mutex_destroy(&cluster->telling);
    pthread_mutex_destroy(&cluster->connecting);
    pthread_rwlock_destroy(&cluster->pins);
    free(cluster);
}

static void leave(struct td_store *store)
{
    struct td_cluster *cluster = store->cluster;
    cluster->is_closing = true;
    td_cluster_wake(cluster);
    pthread_join(cluster->thread, NULL);
    if (cluster->is_connected)
        td_exchange_run(cluster, "leave", &(struct td_error){0});
    destroy(cluster);
}

static bool start(struct td_cluster *cluster, const struct td_cluster_options *options, struct td_error *error)
{
    cluster->alarm = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (cluster->alarm < 0 || getrandom(&cluster->id, sizeof cluster->id, 0) != sizeof cluster->id)
        return td_fail(error, TD_UNAVAILABLE, "the system has no descriptor or no random numbers to give");
    cluster->id |= 1;
    snprintf(cluster->id_text, sizeof cluster->id_text, "%016" PRIx64, cluster->id);
    cluster->card = json_pack("{s:s, s:s}", "name", cluster->id_text, "state", "starting");
    return (cluster->card || td_fail_memory(error)) &&
           td_redis_url_parse(td_slice_of(options->url), &cluster->url, error) && td_exchange_join(cluster, error) &&
           td_thread_start(&cluster->thread, "tandem-cluster", run, cluster, error);
}

struct td_store *td_cluster_open(const struct td_cluster_options *options, struct td_error *error)
{
    static const struct td_store_operations operations = {
        .commit = td_records_commit, .scan = td_records_scan, .get = td_records_get, .flush = flush, .close = leave};
    struct td_cluster *cluster = calloc(1, sizeof *cluster);
    if (!cluster) {
        td_fail_memory(error);
        return NULL;
    }
    cluster->store = (struct td_store){.operations = &operations, .name = "redis", .keeps = true, .cluster = cluster};
    cluster->log = options->log;
    cluster->lease = options->lease;
    td_list_init(&cluster->queue);
    td_list_init(&cluster->observers);
    td_list_init(&cluster->link.waiting);
    pthread_cond_init(&cluster->is_idle, NULL);
    pthread_mutex_init(&cluster->mutex, NULL);
    pthread_mutex_init(&cluster->telling, NULL);
    pthread_mutex_init(&cluster->connecting, NULL);
    pthread_rwlock_init(&cluster->pins, NULL);
    cluster->next_serial = 1;
    if (start(cluster, options, error))
        return &cluster->store;
    destroy(cluster);
    return NULL;
}

struct td_cluster *td_cluster_of(const struct td_store *store)
{
    return store->cluster;
}

uint64_t td_cluster_id(const struct td_cluster *cluster)
{
    return cluster->id;
}

bool td_cluster_is_connected(const struct td_cluster *cluster)
{
    return cluster->is_connected;
}

bool td_cluster_check_connection(struct td_cluster *cluster, struct td_error *error)
{
    if (cluster->is_connected)
        return true;
    pthread_mutex_lock(&cluster->mutex);
    td_fail(error, TD_UNAVAILABLE, "%s", cluster->absence.message);
    pthread_mutex_unlock(&cluster->mutex);
    return false;
}

bool td_cluster_pin_term(struct td_cluster *cluster, uint64_t term)
{
    pthread_rwlock_rdlock(&cluster->pins);
    if (cluster->term == term)
        return true;
    td_cluster_unpin_term(cluster);
    return false;
}

void td_cluster_unpin_term(struct td_cluster *cluster)
{
    pthread_rwlock_unlock(&cluster->pins);
}

void td_cluster_follow(struct td_cluster *cluster)
{
    cluster->is_following = true;
    td_cluster_wake(cluster);
}

void td_cluster_poke(struct td_cluster *cluster)
{
    if (!atomic_exchange(&cluster->is_poked, true))
        td_cluster_wake(cluster);
}

void td_cluster_stop(struct td_cluster *cluster)
{
    cluster->is_stopping = true;
    td_cluster_wake(cluster);
    pthread_mutex_lock(&cluster->connecting);
    pthread_mutex_unlock(&cluster->connecting);
}
