/* The threads that run trips, for every model. A model is a choice of queues, each of which may keep so many of the
 * threads busy. A thread is started when a trip has none, and ends when it has long had no trip. Any thread may call,
 * unless a comment says otherwise. */
#ifndef TD_EXEC_CREW_H
#define TD_EXEC_CREW_H

#include "exec/executor.h"
#include "exec/lease.h"
#include "exec/overload.h"

enum {
    TD_THREAD_LIMIT = 320, /* of all queues together */
    TD_QUEUE_LIMIT = 4096, /* trips of one queue that wait, past which no new work is let in */
};

/* Under the crew's mutex. It must outlive its trips. */
struct td_queue {
    struct td_link waiting, newcomers; /* the latter go when nothing else waits */
    struct td_overload overload;
    unsigned width;   /* how many of its trips may run at once */
    unsigned running; /* or be about to */
    unsigned backlog; /* trips that are not back, wherever they are */
};

void td_queue_init(struct td_queue *queue, unsigned width, uint32_t overload_delay);

struct td_crew;

/* A thread ends after `idle_time` milliseconds without work, and has the book's items freed that are as idle. NULL
 * without memory. */
struct td_crew *td_crew_create(struct td_lease_book *book, uint32_t idle_time);

/* Queues a trip. A full or overloaded queue refuses it, with TD_TOO_LARGE, only if it may: that is for new work, and
 * not for what follows from earlier work, which goes first. */
bool td_crew_send(struct td_crew *crew, struct td_trip *trip, bool may_refuse, struct td_error *error);

void td_crew_count(struct td_crew *crew, struct td_execution_counts *counts);

/* Refuses further trips, and returns when the others have been posted home and the threads have ended. The workers
 * must go on meanwhile. */
void td_crew_stop(struct td_crew *crew);

/* Stops it first. Accepts NULL. */
void td_crew_free(struct td_crew *crew);

#endif
