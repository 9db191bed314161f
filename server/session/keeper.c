#include "session/keeper.h"

#include "base/latch.h"
#include "base/log.h"
#include "base/reserve.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { RETRY_DELAY = 250, SPARE_CAPACITY = 1 << 20 };

/* Who waits on one loop. */
struct lane {
    struct td_keeper *keeper;
    struct td_link waits;
    struct td_task task;
    bool is_waiting, is_posted; /* under the mutex */
};

struct td_keeper {
    struct td_store *store;
    struct td_loops *loops;
    struct td_loop *home;
    unsigned pace;
    struct td_estates *estates;
    struct td_estate_name estate; /* changed under both the mutex and the latch */
    struct td_latch latch;
    atomic_uint refusals;

    /* Batches are numbered from 1. These may be read without the mutex. */
    _Atomic uint64_t written, saved; /* the last one that has a unit, and the last one that the store has */
    atomic_bool is_failing, is_crowded;

    pthread_mutex_t mutex;
    struct td_batch open;
    uint64_t open_number;
    size_t unit_start;
    bool unit_has_shared;
    struct td_error failure;
    bool is_idle, is_urgent, is_turn_posted;
    bool is_sealed, is_broken; /* it takes no unit any more; it does not even write those that it has */

    /* For the home loop. */
    struct td_batch sent;
    bool is_sending, is_retry;
    uint64_t next_commit;
    struct td_task turn;
    struct td_timer timer;
    void (*closed)(void *context);
    void *context;

    struct lane lanes[];
};

static bool must_wait(const struct td_keeper *keeper, uint64_t ticket)
{
    return ticket > keeper->saved && ticket <= keeper->written && !keeper->is_failing;
}

static void wake_lane(struct td_task *task)
{
    struct lane *lane = TD_OWNER(task, struct lane, task);
    struct td_keeper *keeper = lane->keeper;
    struct td_link over;
    td_list_init(&over);
    pthread_mutex_lock(&keeper->mutex);
    TD_LIST_EACH (link, &lane->waits) {
        if (!must_wait(keeper, TD_OWNER(link, struct td_keeper_wait, link)->ticket)) {
            td_list_remove(link);
            td_list_append(&over, link);
        }
    }
    lane->is_posted = false;
    lane->is_waiting = !td_list_is_empty(&lane->waits);
    pthread_mutex_unlock(&keeper->mutex);
    for (struct td_link *link; (link = td_list_take_first(&over));) {
        struct td_keeper_wait *wait = TD_OWNER(link, struct td_keeper_wait, link);
        wait->over(wait);
    }
}

/* Under the mutex, like the next two. */
static void wake_lanes(struct td_keeper *keeper)
{
    for (unsigned i = 0; i < keeper->loops->count; i++) {
        struct lane *lane = &keeper->lanes[i];
        if (lane->is_waiting && !lane->is_posted) {
            lane->is_posted = true;
            td_loop_post(keeper->loops->loop[i], &lane->task);
        }
    }
}

static void ask_for_turn(struct td_keeper *keeper)
{
    if (!keeper->is_turn_posted)
        td_loop_post(keeper->home, &keeper->turn);
    keeper->is_turn_posted = true;
    keeper->is_idle = false;
}

static void note_failure(struct td_keeper *keeper, const struct td_error *error, bool is_final)
{
    if (error->code != TD_CONFLICT && (!keeper->is_failing || (is_final && !keeper->is_broken)))
        td_log(keeper->loops->log, TD_LOG_ERROR, "%s; %s", error->message,
               is_final ? "the latest changes of durable apps are not kept, and no later one will be"
                        : "durable apps take no new work until it can be written");
    keeper->failure = *error;
    keeper->is_failing = true;
    keeper->is_broken |= is_final;
    keeper->is_sealed |= is_final;
    wake_lanes(keeper);
}

static void take_turn(struct td_keeper *keeper);

static void on_timer(struct td_timer *timer)
{
    take_turn(TD_OWNER(timer, struct td_keeper, timer));
}

static void on_turn(struct td_task *task)
{
    struct td_keeper *keeper = TD_OWNER(task, struct td_keeper, turn);
    pthread_mutex_lock(&keeper->mutex);
    keeper->is_turn_posted = false;
    pthread_mutex_unlock(&keeper->mutex);
    take_turn(keeper);
}

static void on_committed(struct td_batch *batch, const struct td_error *error)
{
    struct td_keeper *keeper = TD_OWNER(batch, struct td_keeper, sent);
    keeper->is_sending = false;
    keeper->is_retry = error != NULL;
    pthread_mutex_lock(&keeper->mutex);
    if (error) {
        note_failure(keeper, error, error->code == TD_CONFLICT || keeper->closed);
        keeper->next_commit = keeper->home->now + RETRY_DELAY;
    } else {
        if (keeper->is_failing && !keeper->is_broken)
            td_log(keeper->loops->log, TD_LOG_INFO, "the store can be written again");
        keeper->saved++;
        keeper->is_failing = keeper->is_broken;
        batch->writes.length = 0;
        if (batch->writes.capacity > SPARE_CAPACITY)
            td_batch_free(batch);
        wake_lanes(keeper);
    }
    pthread_mutex_unlock(&keeper->mutex);
    take_turn(keeper);
}

enum move { REST, DELAY, SEND };

static enum move choose_move(struct td_keeper *keeper)
{
    bool is_retry = keeper->is_retry;
    keeper->is_idle = keeper->is_broken || keeper->saved == keeper->written;
    if (keeper->is_idle)
        return REST;
    if (keeper->home->now < keeper->next_commit && !keeper->closed && (is_retry || !keeper->is_urgent))
        return DELAY;
    if (!is_retry) {
        struct td_buffer spare = keeper->sent.writes;
        keeper->sent.writes = keeper->open.writes;
        keeper->open.writes = spare;
        keeper->open_number++;
        keeper->is_crowded = false;
        keeper->is_urgent = false;
    }
    return SEND;
}

static void take_turn(struct td_keeper *keeper)
{
    if (keeper->is_sending)
        return;
    pthread_mutex_lock(&keeper->mutex);
    enum move move = choose_move(keeper);
    pthread_mutex_unlock(&keeper->mutex);

    td_timer_stop(&keeper->timer);
    if (move == DELAY) {
        td_timer_start(keeper->home, &keeper->timer, keeper->next_commit - keeper->home->now, on_timer);
    } else if (move == SEND) {
        keeper->is_sending = true;
        keeper->next_commit = keeper->home->now + keeper->pace;
        td_buffer_free(&keeper->sent.expectations);
        td_keeper_commit_apart(keeper, &keeper->sent, keeper->home, on_committed);
    } else if (keeper->closed) {
        void (*closed)(void *) = keeper->closed;
        keeper->closed = NULL;
        closed(keeper->context);
    }
}

struct td_keeper *td_keeper_create(const struct td_keeper_options *options)
{
    struct td_keeper *keeper = calloc(1, sizeof *keeper + options->loops->count * sizeof *keeper->lanes);
    if (!keeper)
        return NULL;
    keeper->store = options->store;
    keeper->loops = options->loops;
    keeper->home = options->loops->loop[0];
    keeper->pace = options->pace;
    struct td_cluster *cluster = td_cluster_of(options->store);
    if (cluster && !(keeper->estates = td_estates_create(cluster))) {
        free(keeper);
        return NULL;
    }
    if (cluster)
        keeper->estate = td_estate_name_of(td_cluster_id(cluster), 0);
    pthread_mutex_init(&keeper->mutex, NULL);
    keeper->open_number = 1;
    keeper->is_idle = true;
    keeper->turn.run = on_turn;
    for (unsigned i = 0; i < options->loops->count; i++) {
        keeper->lanes[i] = (struct lane){.keeper = keeper, .task.run = wake_lane};
        td_list_init(&keeper->lanes[i].waits);
    }
    return keeper;
}

void td_keeper_close(struct td_keeper *keeper, void (*done)(void *context), void *context)
{
    pthread_mutex_lock(&keeper->mutex);
    keeper->is_sealed = true;
    pthread_mutex_unlock(&keeper->mutex);
    keeper->closed = done;
    keeper->context = context;
    take_turn(keeper);
}

void td_keeper_free(struct td_keeper *keeper)
{
    if (!keeper)
        return;
    td_estates_free(keeper->estates);
    td_batch_free(&keeper->open);
    td_batch_free(&keeper->sent);
    pthread_mutex_destroy(&keeper->mutex);
    free(keeper);
}

struct td_batch *td_keeper_begin(struct td_keeper *keeper)
{
    pthread_mutex_lock(&keeper->mutex);
    td_reserve_enter();
    keeper->unit_start = keeper->open.writes.length;
    keeper->unit_has_shared = false;
    return &keeper->open;
}

uint64_t td_keeper_end(struct td_keeper *keeper)
{
    struct td_buffer *writes = &keeper->open.writes;
    td_reserve_leave();
    /* Even the reserve was not enough. Later units may rest on this one, so none may be written without it. */
    if (writes->failed)
        note_failure(keeper, &(struct td_error){TD_NO_MEMORY, .message = "out of memory for the store's queue"}, true);
    bool has_unit = writes->length > keeper->unit_start || writes->failed || keeper->unit_has_shared;
    if (keeper->is_sealed) {
        writes->length = keeper->unit_start;
    } else if (has_unit) {
        keeper->written = keeper->open_number;
        keeper->is_crowded = writes->length > TD_UNSAVED_LIMIT;
        if (keeper->is_idle)
            ask_for_turn(keeper);
    }
    uint64_t ticket = keeper->is_sealed && has_unit ? UINT64_MAX : keeper->written;
    pthread_mutex_unlock(&keeper->mutex);
    return ticket;
}

uint64_t td_keeper_ticket(const struct td_keeper *keeper)
{
    return keeper->written;
}

bool td_keeper_has_saved(const struct td_keeper *keeper, uint64_t ticket)
{
    return ticket <= keeper->saved;
}

bool td_keeper_wait(struct td_keeper *keeper, struct td_loop *loop, struct td_keeper_wait *wait)
{
    if (td_keeper_has_saved(keeper, wait->ticket))
        return false;
    pthread_mutex_lock(&keeper->mutex);
    bool waits = must_wait(keeper, wait->ticket);
    if (waits) {
        td_list_append(&keeper->lanes[loop->index].waits, &wait->link);
        keeper->lanes[loop->index].is_waiting = true;
    }
    if (waits && wait->is_urgent && !keeper->is_urgent && wait->ticket == keeper->open_number) {
        keeper->is_urgent = true;
        ask_for_turn(keeper);
    }
    pthread_mutex_unlock(&keeper->mutex);
    return waits;
}

bool td_keeper_has_room(struct td_keeper *keeper, bool is_new_work, struct td_error *error)
{
    if (keeper->is_crowded)
        return td_fail(error, TD_UNAVAILABLE, "%d MiB of changes are waiting for the store", TD_UNSAVED_LIMIT >> 20);
    if (!td_reserve_fill() && is_new_work)
        return td_fail(error, TD_UNAVAILABLE, "out of memory for the store's queue");
    if (!is_new_work || !keeper->is_failing)
        return true;
    pthread_mutex_lock(&keeper->mutex);
    td_fail(error, TD_UNAVAILABLE, "%s", keeper->failure.message);
    pthread_mutex_unlock(&keeper->mutex);
    return false;
}

struct td_estates *td_keeper_estates(const struct td_keeper *keeper)
{
    return keeper->estates;
}

const char *td_keeper_estate(const struct td_keeper *keeper)
{
    return keeper->estates ? keeper->estate.text : NULL;
}

struct td_estate_name td_keeper_copy_estate(struct td_keeper *keeper)
{
    td_latch_close(&keeper->latch);
    struct td_estate_name estate = keeper->estate;
    td_latch_open(&keeper->latch);
    return estate;
}

void td_keeper_commit_apart(struct td_keeper *keeper, struct td_batch *batch, struct td_loop *loop, td_batch_done *done)
{
    struct td_estate_name estate = td_keeper_copy_estate(keeper);
    if (keeper->estates)
        td_batch_expect(batch, TD_HEIRS_COLLECTION, td_slice_of(estate.text), (td_slice){0});
    td_store_commit(keeper->store, batch, loop, done);
}

struct shared_batch {
    struct td_batch batch;
    struct td_keeper *keeper;
};

static void on_shared_committed(struct td_batch *batch, const struct td_error *error)
{
    struct shared_batch *shared = TD_OWNER(batch, struct shared_batch, batch);
    if (error)
        shared->keeper->refusals++;
    td_batch_free(batch);
    free(shared);
}

void td_keeper_commit_shared(struct td_keeper *keeper, struct td_batch *batch)
{
    struct shared_batch *shared = keeper->is_sealed ? NULL : malloc(sizeof *shared);
    keeper->unit_has_shared = true;
    if (!shared) {
        keeper->refusals++;
        td_batch_free(batch);
        return;
    }
    *shared = (struct shared_batch){*batch, keeper};
    td_keeper_commit_apart(keeper, &shared->batch, NULL, on_shared_committed);
}

unsigned td_keeper_refusals(const struct td_keeper *keeper)
{
    return keeper->refusals;
}

void td_keeper_fence(struct td_keeper *keeper)
{
    pthread_mutex_lock(&keeper->mutex);
    note_failure(keeper, &(struct td_error){TD_CONFLICT, .message = "this node has been taken for dead"}, true);
    pthread_mutex_unlock(&keeper->mutex);
}

/* The tickets of what is dropped pass for saved from now on, so it counts as refused. */
void td_keeper_renew(struct td_keeper *keeper, struct td_estate_name estate)
{
    pthread_mutex_lock(&keeper->mutex);
    td_latch_close(&keeper->latch);
    keeper->estate = estate;
    td_latch_open(&keeper->latch);
    td_batch_free(&keeper->open);
    td_batch_free(&keeper->sent);
    keeper->refusals++;
    keeper->saved = keeper->written;
    keeper->open_number = keeper->written + 1;
    keeper->is_sealed = keeper->is_broken = keeper->is_retry = false;
    keeper->is_failing = keeper->is_crowded = false;
    keeper->is_idle = true;
    pthread_mutex_unlock(&keeper->mutex);
}
