#include "exec/spool.h"

#include "exec/thread.h"

#include <stdlib.h>
#include <time.h>

static struct td_buffer half(const struct td_spool *spool, unsigned which)
{
    return (struct td_buffer){.data = spool->halves + which % 2 * spool->limit, .capacity = spool->limit};
}

static bool has_work(const struct td_spool *spool)
{
    return spool->queue.length || spool->dropped != spool->reported || spool->is_woken;
}

static void *run(void *context)
{
    struct td_spool *spool = context;
    for (unsigned round = 1;; round++) {
        pthread_mutex_lock(&spool->mutex);
        while (!has_work(spool) && !spool->is_stopping)
            pthread_cond_wait(&spool->changed, &spool->mutex);
        bool is_done = !has_work(spool);
        td_slice lines = td_buffer_slice(&spool->queue);
        uint64_t dropped = spool->dropped - spool->reported;
        spool->queue = half(spool, round);
        spool->reported = spool->dropped;
        spool->is_woken = false;
        pthread_mutex_unlock(&spool->mutex);

        if (is_done)
            return NULL;
        spool->write(spool, lines, dropped);
    }
}

bool td_spool_start(struct td_spool *spool, const char *thread_name, struct td_error *error)
{
    spool->halves = malloc(2 * spool->limit);
    if (!spool->halves)
        return td_fail_memory(error);
    spool->queue = half(spool, 0);
    spool->mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    spool->changed = spool->stopped = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
    if (td_thread_start(&spool->thread, thread_name, run, spool, error))
        return true;
    free(spool->halves);
    return false;
}

void td_spool_stop(struct td_spool *spool)
{
    pthread_mutex_lock(&spool->mutex);
    spool->is_stopping = true;
    pthread_cond_signal(&spool->changed);
    pthread_cond_signal(&spool->stopped);
    pthread_mutex_unlock(&spool->mutex);
    pthread_join(spool->thread, NULL);
    free(spool->halves);
}

void td_spool_add(struct td_spool *spool, const struct td_buffer *line)
{
    pthread_mutex_lock(&spool->mutex);
    if (!line->failed && line->length <= spool->queue.capacity - spool->queue.length)
        td_buffer_add(&spool->queue, td_buffer_slice(line));
    else
        spool->dropped++;
    pthread_cond_signal(&spool->changed);
    pthread_mutex_unlock(&spool->mutex);
}

void td_spool_wake(struct td_spool *spool)
{
    pthread_mutex_lock(&spool->mutex);
    spool->is_woken = true;
    pthread_cond_signal(&spool->changed);
    pthread_mutex_unlock(&spool->mutex);
}

bool td_spool_pause(struct td_spool *spool, unsigned milliseconds)
{
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    uint64_t nanoseconds = (uint64_t)until.tv_nsec + milliseconds * UINT64_C(1000000);
    until.tv_sec += (time_t)(nanoseconds / 1000000000);
    until.tv_nsec = (long)(nanoseconds % 1000000000);
    pthread_mutex_lock(&spool->mutex);
    while (!spool->is_stopping && pthread_cond_timedwait(&spool->stopped, &spool->mutex, &until) == 0)
        continue;
    bool goes_on = !spool->is_stopping;
    pthread_mutex_unlock(&spool->mutex);
    return goes_on;
}

struct td_spool_counts td_spool_count(struct td_spool *spool)
{
    pthread_mutex_lock(&spool->mutex);
    struct td_spool_counts counts = {spool->dropped, spool->queue.length};
    pthread_mutex_unlock(&spool->mutex);
    return counts;
}
