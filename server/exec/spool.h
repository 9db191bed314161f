/* Lines that wait in a bounded queue for a thread of their own, so that a slow output never holds up a worker. Lines
 * that find the queue full are dropped and counted. Any thread may call. */
#ifndef TD_EXEC_SPOOL_H
#define TD_EXEC_SPOOL_H

#include "base/buffer.h"
#include "base/error.h"

#include <pthread.h>

struct td_spool {
    /* Called on the spool's thread with whole lines, and how many were dropped since the call before. It may block. */
    void (*write)(struct td_spool *spool, td_slice lines, uint64_t dropped);
    size_t limit; /* bytes that may wait, beside those being written */

    /* The rest is zeroed by the owner. */
    char *halves; /* one fills while the other is written */
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t changed, stopped;
    struct td_buffer queue;
    uint64_t dropped, reported;
    bool is_woken, is_stopping;
};

bool td_spool_start(struct td_spool *spool, const char *thread_name, struct td_error *error);

/* Writes what is queued, and ends the thread. */
void td_spool_stop(struct td_spool *spool);

/* Copies a line. One that has failed counts as dropped. */
void td_spool_add(struct td_spool *spool, const struct td_buffer *line);

/* Has `write` called soon, even with nothing to write. */
void td_spool_wake(struct td_spool *spool);

/* For `write`: lets time pass. False, at once, if the spool is stopping. */
bool td_spool_pause(struct td_spool *spool, unsigned milliseconds);

struct td_spool_counts {
    uint64_t dropped; /* lines, since the start */
    size_t queued;    /* bytes */
};

struct td_spool_counts td_spool_count(struct td_spool *spool);

#endif
