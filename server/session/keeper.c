/* The keeper's life, and the units that it takes. */
#include "base/reserve.h"
#include "session/keeper_state.h"

#include <stdlib.h>

/* Redis serves no other node during a commit, so there a batch takes no further unit once it has so many bytes. */
enum { FULL_BATCH = 128 << 10 };

struct td_keeper *td_keeper_create(const struct td_keeper_options *options)
{
    struct td_keeper *keeper = calloc(1, sizeof *keeper + options->loops->count * sizeof *keeper->lanes);
    if (!keeper)
        return NULL;
    keeper->store = options->store;
    keeper->loops = options->loops;
    keeper->home = options->loops->loop[0];
    keeper->pace = options->pace;
    struct td_cluster *cluster = keeper->cluster = td_cluster_of(options->store);
    if (cluster && !(keeper->estates = td_estates_create(cluster))) {
        free(keeper);
        return NULL;
    }
    if (cluster)
        keeper->estate = td_estate_name_of(td_cluster_id(cluster), 0);
    pthread_mutex_init(&keeper->mutex, NULL);
    keeper->open_number = 1;
    td_list_init(&keeper->closed_parcels);
    keeper->is_idle = true;
    td_keeper_init_waits(keeper);
    return keeper;
}

void td_keeper_free(struct td_keeper *keeper)
{
    if (!keeper)
        return;
    if (keeper->cluster)
        td_cluster_ignore(keeper->cluster, &keeper->observer);
    td_estates_free(keeper->estates);
    td_keeper_drop_unsent(keeper);
    td_parcel_free(keeper->retry);
    pthread_mutex_destroy(&keeper->mutex);
    free(keeper);
}

struct td_batch *td_keeper_begin(struct td_keeper *keeper)
{
    pthread_mutex_lock(&keeper->mutex);
    td_reserve_enter();
    keeper->unit_start = keeper->open.writes.length;
    keeper->unit_term = 0;
    keeper->unit_has_shared = false;
    return &keeper->open;
}

static bool accept_unit(struct td_keeper *keeper, struct td_error *error)
{
    size_t backlog = keeper->closed_bytes + keeper->open.writes.length;
    if (backlog > TD_UNSAVED_CEILING)
        return td_fail(error, TD_UNAVAILABLE, "%d MiB of changes are waiting for the store", TD_UNSAVED_CEILING >> 20);
    uint64_t number = keeper->open_number;
    bool is_last = keeper->unit_has_shared || (keeper->cluster && keeper->open.writes.length >= FULL_BATCH);
    if (keeper->open.writes.failed || (is_last && !td_keeper_close_batch(keeper)))
        return td_fail(error, TD_NO_MEMORY, "out of memory for the store's queue");
    keeper->written = number;
    keeper->is_crowded = backlog > TD_UNSAVED_LIMIT;
    if (keeper->unit_has_shared)
        td_keeper_send_all(keeper, keeper->unit_term);
    else if (keeper->is_idle)
        td_keeper_ask_for_turn(keeper);
    return true;
}

uint64_t td_keeper_end(struct td_keeper *keeper)
{
    bool has_unit = keeper->open.writes.length > keeper->unit_start || keeper->open.writes.failed;
    bool takes_units = !keeper->is_sealed && !keeper->is_broken;
    struct td_error error;
    /* Later units may rest on this one, so none may be written without it. */
    if (has_unit && takes_units && !accept_unit(keeper, &error)) {
        td_keeper_note_failure(keeper, &error, true);
        takes_units = false;
    }
    td_reserve_leave();
    if (!takes_units)
        keeper->open.writes.length = keeper->unit_start;
    uint64_t ticket = has_unit && !takes_units ? UINT64_MAX : keeper->written;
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

bool td_keeper_check_health(const struct td_keeper *keeper, struct td_error *error)
{
    return !keeper->is_broken || keeper->cluster ||
           td_fail(error, TD_UNAVAILABLE, "the store's queue has lost a change; " TD_KEEPER_NEEDS_RESTART);
}

bool td_keeper_has_room(struct td_keeper *keeper, bool is_new_work, struct td_error *error)
{
    if ((is_new_work || keeper->is_crowded) && !td_keeper_check_health(keeper, error))
        return false;
    if (keeper->is_crowded)
        return td_fail(error, TD_UNAVAILABLE, "%d MiB of changes are waiting for the store", TD_UNSAVED_LIMIT >> 20);
    if (!td_reserve_fill() && is_new_work)
        return td_fail(error, TD_UNAVAILABLE, "out of memory for the store's queue");
    if (!is_new_work)
        return true;
    if (!keeper->is_failing)
        return !keeper->cluster || td_cluster_check_connection(keeper->cluster, error);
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

void td_keeper_note_leases(struct td_keeper *keeper, uint64_t term)
{
    keeper->unit_term = term;
}

void td_keeper_write_shared(struct td_keeper *keeper, const char *collection, td_slice key, td_slice value)
{
    bool is_dropped = keeper->is_sealed || keeper->open.writes.failed;
    struct td_batch *batch = keeper->unit_term ? &keeper->open : is_dropped ? NULL : calloc(1, sizeof *batch);
    if (!batch)
        return;
    if (value.data)
        td_batch_put(batch, collection, key, value);
    else
        td_batch_delete(batch, collection, key);
    if (keeper->unit_term)
        keeper->unit_has_shared = true;
    else
        td_keeper_commit_apart(keeper, batch, NULL, td_batch_discard);
}

unsigned td_keeper_refusals(const struct td_keeper *keeper)
{
    return keeper->refusals;
}

void td_keeper_count_refusal(struct td_keeper *keeper)
{
    keeper->refusals++;
}

bool td_keeper_is_broken(const struct td_keeper *keeper)
{
    return keeper->is_broken;
}

void td_keeper_fence(struct td_keeper *keeper)
{
    pthread_mutex_lock(&keeper->mutex);
    td_keeper_note_failure(keeper, &(struct td_error){TD_CONFLICT, .message = "this node has been taken for dead"},
                           true);
    pthread_mutex_unlock(&keeper->mutex);
}

bool td_keeper_has_dropped(const struct td_keeper *keeper, uint64_t ticket)
{
    if (!keeper->first_dropped)
        return false;
    return ticket == UINT64_MAX ? !keeper->is_broken
                                : ticket >= keeper->first_dropped && ticket <= keeper->last_dropped;
}

/* The tickets of what is dropped pass for saved from now on, so it counts as refused. */
void td_keeper_renew(struct td_keeper *keeper, struct td_estate_name estate)
{
    pthread_mutex_lock(&keeper->mutex);
    td_latch_close(&keeper->latch);
    keeper->estate = estate;
    td_latch_open(&keeper->latch);
    td_keeper_drop_unsent(keeper);
    keeper->refusals++;
    keeper->first_dropped = keeper->saved + 1;
    keeper->last_dropped = keeper->written;
    keeper->saved = ++keeper->written; /* so that no later ticket is among those */
    keeper->open_number = keeper->written + 1;
    keeper->is_broken = keeper->is_sealed = false;
    keeper->is_failing = keeper->is_crowded = false;
    keeper->is_idle = true;
    pthread_mutex_unlock(&keeper->mutex);
}
