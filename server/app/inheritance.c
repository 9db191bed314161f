#include "app/inheritance.h"

#include "app/node.h"
#include "app/registry_state.h"
#include "app/restoration.h"
#include "base/clock.h"
#include "base/log.h"
#include "call/handover.h"
#include "session/estates.h"
#include "session/replica.h"
#include "store/record.h"

#include <stdio.h>
#include <stdlib.h>

/* Milliseconds for which an estate that has been taken over stays fenced off, in case its node was only paused. */
static const uint64_t FENCE_LIFETIME = 30 * 24 * 3600 * 1000ULL;

struct td_inheritance {
    struct td_registry *registry;
    struct td_node *node;
    struct td_cluster *cluster;
    struct td_cluster_observer observer;
    atomic_bool is_due, is_unfinished;
    bool has_renounced;
    bool is_moving; /* a legacy may be left to move */
    unsigned serial;
    struct td_estate_name own;
    uint64_t ticket; /* of the latest takeover; until that is saved, the store has the estate as unsettled */
};

static void make_due(struct td_cluster_observer *observer)
{
    struct td_inheritance *inheritance = TD_OWNER(observer, struct td_inheritance, observer);
    inheritance->is_due = true;
    td_errands_ask_for_turn(&inheritance->registry->errands);
}

static void on_node_gone(struct td_cluster_observer *observer, uint64_t node)
{
    (void)node;
    make_due(observer);
}

static void on_beat(struct td_cluster_observer *observer)
{
    const struct td_inheritance *inheritance = TD_OWNER(observer, struct td_inheritance, observer);
    if (inheritance->is_unfinished || td_keeper_is_broken(inheritance->node->keeper))
        make_due(observer);
}

static bool enter_estate(struct td_node *node, const char *name, struct td_error *error)
{
    struct td_batch batch = {0};
    td_batch_expect(&batch, TD_HEIRS_COLLECTION, td_slice_of(name), (td_slice){0});
    td_batch_put(&batch, TD_ESTATES_COLLECTION, td_slice_of(name), td_slice_of(name));
    return td_store_commit_and_wait(node->store, &batch, error);
}

static bool note_estate(void *names, td_slice name, td_slice value, struct td_error *error)
{
    (void)value;
    if (td_estate_node(name))
        td_record_add_bytes(names, name);
    return !((struct td_buffer *)names)->failed || td_fail_memory(error);
}

/* Appends their names, and makes them known to the workers. */
static bool list_estates(struct td_node *node, struct td_buffer *names, struct td_error *error)
{
    if (!td_store_scan(node->store, TD_ESTATES_COLLECTION, note_estate, names, error))
        return false;
    for (struct td_record_reader reader = {.rest = td_buffer_slice(names)}; reader.rest.length;)
        td_estates_add(td_keeper_estates(node->keeper), td_record_read_bytes(&reader));
    return true;
}

struct td_inheritance *td_inheritance_create(struct td_registry *registry, struct td_error *error)
{
    struct td_node *node = registry->node;
    struct td_inheritance *inheritance = malloc(sizeof *inheritance);
    if (!inheritance) {
        td_fail_memory(error);
        return NULL;
    }
    *inheritance = (struct td_inheritance){
        .registry = registry,
        .node = node,
        .cluster = td_cluster_of(node->store),
        .observer = {.node_gone = on_node_gone, .rejoined = make_due, .missed = make_due, .beat = on_beat},
        .is_due = true,
        .own = td_keeper_copy_estate(node->keeper)};
    td_cluster_observe(inheritance->cluster, &inheritance->observer);
    registry->following.is_behind = true; /* nothing is taken over before the apps are known to be the store's */
    struct td_buffer names = {0};
    bool is_entered = enter_estate(node, inheritance->own.text, error) && list_estates(node, &names, error);
    td_buffer_free(&names);
    if (is_entered)
        return inheritance;
    td_inheritance_free(inheritance);
    return NULL;
}

void td_inheritance_free(struct td_inheritance *inheritance)
{
    if (inheritance)
        td_cluster_ignore(inheritance->cluster, &inheritance->observer);
    free(inheritance);
}

void td_inheritance_renounce(struct td_inheritance *inheritance)
{
    if (inheritance)
        inheritance->has_renounced = true;
}

/* NULL unless the app runs and is kept. */
static struct td_scope *kept_scope(const struct td_inheritance *inheritance, size_t index)
{
    const struct td_deployment *active = inheritance->registry->entries[index]->active;
    return active && td_scope_keeper(td_deployment_scope(active)) ? td_deployment_scope(active) : NULL;
}

static void each_scope(const struct td_inheritance *inheritance, struct td_loop *loop,
                       void (*each)(struct td_scope *scope, struct td_loop *loop))
{
    for (size_t i = 0; i < inheritance->registry->entry_count; i++)
        if (kept_scope(inheritance, i))
            each(kept_scope(inheritance, i), loop);
}

static void disown_sessions(struct td_loop *loop, void *inheritance)
{
    each_scope(inheritance, loop, td_scope_disown);
}

static void give_up_calls(struct td_loop *loop, void *inheritance)
{
    td_handover_give_up(((struct td_inheritance *)inheritance)->node->containers[loop->index]);
}

static void close_sessions(struct td_loop *loop, void *inheritance)
{
    each_scope(inheritance, loop, td_scope_close_disowned);
}

static void renew_keeper(struct td_loop *loop, void *context)
{
    (void)loop;
    const struct td_inheritance *inheritance = context;
    for (size_t i = 0; i < inheritance->registry->entry_count; i++)
        if (kept_scope(inheritance, i))
            td_scope_move_shelves(kept_scope(inheritance, i), inheritance->registry->entries[i]->history.name,
                                  inheritance->own.text);
    td_keeper_renew(inheritance->node->keeper, inheritance->own);
}

static bool start_afresh(struct td_inheritance *inheritance, struct td_error *error)
{
    struct td_node *node = inheritance->node;
    struct td_errands *errands = &inheritance->registry->errands;
    td_keeper_fence(node->keeper);
    td_errands_run(errands, node->loops->count, disown_sessions, inheritance);
    td_errands_run(errands, node->loops->count, give_up_calls, inheritance);
    td_errands_run(errands, node->loops->count, close_sessions, inheritance);
    struct td_estate_name next = td_estate_name_of(td_cluster_id(inheritance->cluster), ++inheritance->serial);
    if (!enter_estate(node, next.text, error))
        return false;
    td_store_flush(node->store);
    inheritance->own = next;
    inheritance->ticket = 0;
    td_errands_run(errands, 1, renew_keeper, inheritance);
    td_errands_run(errands, node->loops->count, close_sessions, inheritance);
    td_log(node->loops->log, TD_LOG_WARNING,
           "this node was taken for dead, or has lost a commit; its durable calls and sessions pass to an heir");
    return true;
}

/* The node has run ahead of its records for good, so it must go back to them. It fences itself off, and then is the
 * heir that has dropped what it was taking over. */
static bool disown_estate(const struct td_inheritance *inheritance, struct td_error *error)
{
    td_slice own = td_slice_of(inheritance->own.text);
    struct td_batch batch = {0};
    td_batch_expect(&batch, TD_HEIRS_COLLECTION, own, (td_slice){0});
    td_batch_put(&batch, TD_HEIRS_COLLECTION, own, own);
    td_batch_put(&batch, TD_ESTATES_COLLECTION, own, own);
    return td_store_commit_and_wait(inheritance->node->store, &batch, error) || error->code == TD_CONFLICT;
}

/* Redis may have lost the record, so it is written again. */
static bool check_own(struct td_inheritance *inheritance, struct td_error *error)
{
    if (td_keeper_is_broken(inheritance->node->keeper) && !disown_estate(inheritance, error))
        return false;
    return enter_estate(inheritance->node, inheritance->own.text, error) ||
           (error->code == TD_CONFLICT && start_afresh(inheritance, error));
}

/* An heir that is taken for dead may come back and deliver its settlement, unless its own estate has an heir. */
static bool fence_former_heir(const struct td_inheritance *inheritance, td_slice heir, struct td_batch *batch,
                              struct td_error *error)
{
    struct td_buffer record = {0};
    bool is_fenced = td_store_get(inheritance->node->store, TD_HEIRS_COLLECTION, heir, &record, error);
    td_buffer_free(&record);
    if (is_fenced || error->code != TD_NOT_FOUND)
        return is_fenced;
    td_batch_expect(batch, TD_HEIRS_COLLECTION, heir, (td_slice){0});
    td_batch_put(batch, TD_HEIRS_COLLECTION, heir, td_slice_of(inheritance->own.text));
    return true;
}

/* Sets `is_ours` if this node is the estate's heir, or has just become that. Of those that try, the first wins. */
static bool claim(const struct td_inheritance *inheritance, td_slice name, bool *is_ours, struct td_error *error)
{
    struct td_buffer record = {0};
    bool has_heir = td_store_get(inheritance->node->store, TD_HEIRS_COLLECTION, name, &record, error);
    bool is_well = has_heir || error->code == TD_NOT_FOUND;
    td_slice holder = has_heir ? td_buffer_slice(&record) : name, own = td_slice_of(inheritance->own.text);
    uint64_t node = td_estate_node(holder);
    *is_ours = has_heir && td_slice_equal(holder, own);
    /* An heir that was itself fenced off has dropped what it was taking over. */
    bool is_vacant = node == td_cluster_id(inheritance->cluster) || !td_cluster_is_alive(inheritance->cluster, node);
    uint64_t settled;
    is_vacant &= !td_slice_to_number(holder, UINT64_MAX, &settled);
    if (is_well && !*is_ours && is_vacant && !inheritance->has_renounced) {
        struct td_batch batch = {0};
        td_batch_expect(&batch, TD_HEIRS_COLLECTION, name, has_heir ? holder : (td_slice){0});
        td_batch_expect(&batch, TD_HEIRS_COLLECTION, own, (td_slice){0});
        td_batch_put(&batch, TD_HEIRS_COLLECTION, name, own);
        *is_ours = (!has_heir || fence_former_heir(inheritance, holder, &batch, error)) &&
                   td_store_commit_and_wait(inheritance->node->store, &batch, error);
        td_batch_free(&batch);
        is_well = *is_ours || error->code == TD_CONFLICT;
    }
    td_buffer_free(&record);
    return is_well;
}

static bool drop_old_fence(void *batch, td_slice estate, td_slice record, struct td_error *error)
{
    (void)error;
    uint64_t settled;
    if (td_slice_to_number(record, INT64_MAX, &settled) && settled + FENCE_LIFETIME < td_wall_time())
        td_batch_delete(batch, TD_HEIRS_COLLECTION, estate);
    return true;
}

/* The writes that make all of an estate's records this node's. Those of an app that does not run here come along, for
 * the deploy that mends it. */
static bool prepare_settlement(struct td_inheritance *inheritance, const char *estate, struct td_batch *batch,
                               struct td_error *error)
{
    if (!td_store_scan(inheritance->node->store, TD_HEIRS_COLLECTION, drop_old_fence, batch, error))
        return false;
    char space[24];
    struct td_buffer now = TD_BUFFER_ON(space);
    td_buffer_add_number(&now, td_wall_time());
    td_batch_put(batch, TD_HEIRS_COLLECTION, td_slice_of(estate), td_buffer_slice(&now));
    td_batch_put(batch, TD_LEGACIES_COLLECTION, td_slice_of(estate), td_slice_of(inheritance->own.text));
    td_batch_delete(batch, TD_ESTATES_COLLECTION, td_slice_of(estate));
    return !batch->writes.failed || td_fail_memory(error);
}

static bool inherit(struct td_inheritance *inheritance, td_slice name, struct td_error *error)
{
    struct td_estate_name estate;
    bool is_ours;
    snprintf(estate.text, sizeof estate.text, "%.*s", TD_SLICE_ARGS(name));
    if (!claim(inheritance, name, &is_ours, error))
        return false;
    if (!is_ours)
        return true;
    struct td_batch settlement = {0};
    struct td_restoration_options options = {.estate = estate.text, .settlement = &settlement};
    struct td_restoration *restoration = prepare_settlement(inheritance, estate.text, &settlement, error)
                                             ? td_restoration_begin(inheritance->registry, &options, error)
                                             : NULL;
    bool is_taken = restoration != NULL;
    if (is_taken)
        inheritance->ticket = td_keeper_ticket(inheritance->node->keeper);
    td_batch_free(&settlement);
    td_restoration_finish(restoration);
    return is_taken;
}

static bool inherit_all(struct td_inheritance *inheritance, struct td_error *error)
{
    struct td_buffer names = {0};
    bool is_well = list_estates(inheritance->node, &names, error);
    for (struct td_record_reader reader = {.rest = td_buffer_slice(&names)}; is_well && reader.rest.length;) {
        td_slice name = td_record_read_bytes(&reader);
        is_well = td_slice_equal(name, td_slice_of(inheritance->own.text)) || inherit(inheritance, name, error);
    }
    td_buffer_free(&names);
    return is_well;
}

/* One step in each turn, so that deploys go on meanwhile. */
static bool move_legacy(struct td_inheritance *inheritance, struct td_error *error)
{
    inheritance->is_moving = false;
    if (!td_cluster_move_legacy(inheritance->cluster, inheritance->own.text, &inheritance->is_moving, error))
        return false;
    if (inheritance->is_moving)
        td_errands_ask_for_turn(&inheritance->registry->errands);
    return true;
}

static bool has_saved_takeover(const struct td_inheritance *inheritance)
{
    return td_keeper_has_saved(inheritance->node->keeper, inheritance->ticket);
}

void td_inheritance_turn(struct td_inheritance *inheritance)
{
    if (!inheritance)
        return;
    struct td_error error = {0};
    if (atomic_exchange(&inheritance->is_due, false)) {
        inheritance->is_unfinished = !td_cluster_is_connected(inheritance->cluster) ||
                                     !check_own(inheritance, &error) || !has_saved_takeover(inheritance) ||
                                     !inherit_all(inheritance, &error) || !has_saved_takeover(inheritance);
        inheritance->is_moving = !inheritance->is_unfinished;
    }
    if (inheritance->is_moving && !inheritance->has_renounced)
        inheritance->is_unfinished = !move_legacy(inheritance, &error);
    if (inheritance->is_unfinished && error.code == TD_NO_MEMORY)
        td_log(inheritance->node->loops->log, TD_LOG_ERROR, "a dead node's calls are not taken over yet: %s",
               error.message);
}
