/* When the keeper's batches go to the store, and what follows from its answer. */
#include "base/log.h"
#include "base/reserve.h"
#include "session/keeper_state.h"

#include <stdlib.h>

enum { RETRY_DELAY = 250 };

/* A batch that has been closed. */
struct td_parcel {
    struct td_link link;
    struct td_batch batch;
    struct td_keeper *keeper;
    uint64_t number;
    struct td_task task;
    struct td_error error;
};

static void on_turn(struct td_task *task);

void td_keeper_ask_for_turn(struct td_keeper *keeper)
{
    if (!keeper->is_turn_posted) {
        keeper->turn.run = on_turn;
        td_loop_post(keeper->home, &keeper->turn);
    }
    keeper->is_turn_posted = true;
    keeper->is_idle = false;
}

static const char *describe_consequence(const struct td_keeper *keeper, bool is_final)
{
    if (!is_final)
        return "durable apps take no new work until it can be written";
    return keeper->cluster || keeper->is_sealed ? "the latest changes of durable apps are not kept"
                                                : TD_KEEPER_NEEDS_RESTART;
}

void td_keeper_note_failure(struct td_keeper *keeper, const struct td_error *error, bool is_final)
{
    if (error->code != TD_CONFLICT && (!keeper->is_failing || (is_final && !keeper->is_sealed)))
        td_log(keeper->loops->log, TD_LOG_ERROR, "%s; %s", error->message, describe_consequence(keeper, is_final));
    keeper->failure = *error;
    keeper->is_failing = true;
    if (is_final)
        keeper->is_broken = keeper->is_sealed = true;
    td_keeper_wake_lanes(keeper);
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

void td_parcel_free(struct td_parcel *parcel)
{
    if (parcel)
        td_batch_free(&parcel->batch);
    free(parcel);
}

static void conclude_parcel(struct td_task *task)
{
    struct td_parcel *parcel = TD_OWNER(task, struct td_parcel, task);
    struct td_keeper *keeper = parcel->keeper;
    pthread_mutex_lock(&keeper->mutex);
    keeper->parcel_count--;
    if (parcel->error.code) {
        td_keeper_note_failure(keeper, &parcel->error, keeper->is_broken || keeper->closed);
        keeper->next_commit = keeper->home->now + RETRY_DELAY;
    } else {
        if (keeper->is_failing && !keeper->is_broken) {
            td_log(keeper->loops->log, TD_LOG_INFO, "the store can be written again");
            keeper->is_failing = false;
        }
        keeper->saved = parcel->number;
        td_keeper_wake_lanes(keeper);
    }
    pthread_mutex_unlock(&keeper->mutex);
    if (parcel->error.code && !keeper->is_broken)
        keeper->retry = parcel;
    else
        td_parcel_free(parcel);
    take_turn(keeper);
}

/* On the store's thread, or inside send_parcel. A cluster does its own trying again, so its failure is final. */
static void on_committed(struct td_batch *batch, const struct td_error *error)
{
    struct td_parcel *parcel = TD_OWNER(batch, struct td_parcel, batch);
    parcel->error.code = TD_OK;
    if (error)
        parcel->error = *error;
    if (error && parcel->keeper->cluster)
        parcel->keeper->is_broken = true;
    td_loop_post(parcel->keeper->home, &parcel->task);
}

/* Under the mutex. */
static void send_parcel(struct td_keeper *keeper, struct td_parcel *parcel)
{
    keeper->parcel_count++;
    td_keeper_commit_apart(keeper, &parcel->batch, NULL, on_committed);
}

bool td_keeper_close_batch(struct td_keeper *keeper)
{
    struct td_parcel *parcel = td_reserve_allocate(sizeof *parcel);
    if (!parcel)
        return false;
    *parcel = (struct td_parcel){.batch = {.writes = keeper->open.writes, .is_insistent = true},
                                 .keeper = keeper,
                                 .number = keeper->open_number++,
                                 .task.run = conclude_parcel};
    keeper->open = (struct td_batch){0};
    keeper->is_urgent = false;
    td_list_append(&keeper->closed_parcels, &parcel->link);
    keeper->closed_bytes += parcel->batch.writes.length;
    return true;
}

/* Under the mutex, like the next. NULL if there is none. */
static struct td_parcel *take_closed(struct td_keeper *keeper)
{
    struct td_link *link = td_list_take_first(&keeper->closed_parcels);
    struct td_parcel *parcel = link ? TD_OWNER(link, struct td_parcel, link) : NULL;
    keeper->closed_bytes -= parcel ? parcel->batch.writes.length : 0;
    keeper->is_crowded = keeper->closed_bytes + keeper->open.writes.length > TD_UNSAVED_LIMIT;
    return parcel;
}

static void send_next(struct td_keeper *keeper)
{
    bool has_backlog = !td_list_is_empty(&keeper->closed_parcels);
    bool is_due = keeper->home->now >= keeper->next_commit || keeper->closed ||
                  ((keeper->is_urgent || has_backlog) && !keeper->retry);
    if (!is_due)
        return;
    keeper->next_commit = keeper->home->now + keeper->pace;
    td_reserve_enter();
    if (keeper->retry)
        send_parcel(keeper, keeper->retry);
    else if (has_backlog || td_keeper_close_batch(keeper))
        send_parcel(keeper, take_closed(keeper));
    else
        keeper->next_commit = keeper->home->now + RETRY_DELAY;
    td_reserve_leave();
    keeper->retry = NULL;
}

/* Each names the term, so that Redis refuses those behind one that it has refused. */
void td_keeper_send_all(struct td_keeper *keeper, uint64_t term)
{
    for (struct td_parcel *parcel; (parcel = take_closed(keeper));) {
        parcel->batch.term = term;
        send_parcel(keeper, parcel);
    }
}

void td_keeper_drop_unsent(struct td_keeper *keeper)
{
    td_batch_free(&keeper->open);
    for (struct td_parcel *parcel; (parcel = take_closed(keeper));)
        td_parcel_free(parcel);
}

static void take_turn(struct td_keeper *keeper)
{
    pthread_mutex_lock(&keeper->mutex);
    bool is_idle = !keeper->parcel_count && (keeper->is_broken || keeper->saved == keeper->written);
    if (!is_idle && !keeper->parcel_count)
        send_next(keeper);
    bool must_delay = !is_idle && !keeper->parcel_count;
    keeper->is_idle = is_idle;
    pthread_mutex_unlock(&keeper->mutex);

    td_timer_stop(&keeper->timer);
    if (must_delay) {
        td_timer_start(keeper->home, &keeper->timer, keeper->next_commit - keeper->home->now, on_timer);
    } else if (is_idle && keeper->closed) {
        void (*closed)(void *) = keeper->closed;
        keeper->closed = NULL;
        closed(keeper->context);
    }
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
