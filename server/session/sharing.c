#include "session/sharing.h"

#include "cluster/lease.h"
#include "session/elsewhere.h"
#include "session/object.h"
#include "session/saving.h"
#include "session/standing.h"
#include "session/value_record.h"

#include <stdlib.h>

/* One activity's lease on one resource, which it retains. */
struct share {
    struct share *next;
    struct td_resource *resource;
    enum td_lease_mode mode;
    uint64_t term;
    uint64_t digest;         /* of the data as it came, for elsewhere.h */
    bool is_loaded;          /* the resource has the data that came with the lease */
    struct td_map_node node; /* then, among the scope's `shares` */
};

struct td_sharing {
    struct td_lessee lessee;
    td_activity *activity;
    struct share *shares;
    size_t count;

    /* The answer. */
    struct td_buffer records; /* one for each share that is not loaded, in their order */
    struct td_error error;
};

void td_scope_share(struct td_scope *scope, struct td_cluster *cluster)
{
    scope->cluster = cluster;
}

static bool is_shared(const struct td_resource *resource)
{
    if (resource->type == TD_VALUE_OBJECT)
        return ((const td_object *)resource)->entry->kind == TD_ENTRY_OBJECT;
    return resource->type == TD_VALUE_APP_SESSION && resource->app_session->key;
}

/* Other nodes do not know which of a contract's own modes go together. */
static enum td_lease_mode lease_mode_of(td_mode_set modes)
{
    return !modes ? TD_LEASE_NONE : modes == TD_READING ? TD_LEASE_READ : TD_LEASE_WRITE;
}

static struct td_record_lease lease_of(const struct td_scope *scope, const struct share *share)
{
    const struct td_resource *resource = share->resource;
    bool is_object = resource->type == TD_VALUE_OBJECT;
    return (struct td_record_lease){
        td_scope_shelf(scope, is_object ? TD_SHELF_OBJECTS : TD_SHELF_KEYED_DATA),
        td_entry_text(is_object ? ((const td_object *)resource)->entry : resource->app_session->key), share->mode};
}

static void forget(struct td_sharing *sharing, struct share **place)
{
    struct td_scope *scope = sharing->activity->program->scope;
    struct share *share = *place;
    *place = share->next;
    sharing->count--;
    if (share->is_loaded) {
        pthread_mutex_lock(&scope->share_mutex);
        td_map_remove(&scope->shares, &share->node);
        pthread_mutex_unlock(&scope->share_mutex);
    }
    td_resource_release(share->resource);
    free(share);
}

static void lower(struct td_sharing *sharing, const struct td_wants *staying, bool only_what_is_kept)
{
    for (struct share **place = &sharing->shares; *place;) {
        struct share *share = *place;
        const struct td_want *want = staying ? td_wants_find(staying, share->resource) : NULL;
        enum td_lease_mode mode = lease_mode_of(!want ? 0 : only_what_is_kept ? want->kept : want->held);
        if (mode < share->mode) {
            if (share->mode == TD_LEASE_WRITE)
                td_elsewhere_announce(sharing->activity, share->resource, share->digest);
            share->mode = mode;
            struct td_record_lease lease = lease_of(sharing->activity->program->scope, share);
            td_leases_give(&sharing->lessee, &lease, 1);
        }
        if (share->mode)
            place = &share->next;
        else
            forget(sharing, place);
    }
    if (!sharing->shares)
        sharing->activity->term = 0;
}

void td_sharing_lower(td_activity *activity, const struct td_wants *staying)
{
    lower(activity->sharing, staying, false);
}

struct need {
    struct td_resource *resource;
    enum td_lease_mode mode;
};

/* Steps through the shared resources of the claim. Start with an index of 0. */
static bool next_need(const td_activity *activity, unsigned *index, struct need *need)
{
    const struct td_wants *wants = activity->standing ? &activity->standing->wants : NULL;
    while (*index < (wants ? wants->count : activity->claim.count)) {
        unsigned at = (*index)++;
        *need = wants ? (struct need){wants->items[at].resource,
                                      lease_mode_of(wants->items[at].wanted | wants->items[at].held)}
                      : (struct need){activity->claim.holds[at].subject, TD_LEASE_WRITE};
        if (need->mode && is_shared(need->resource))
            return true;
    }
    return false;
}

static struct share *find_share(const struct td_sharing *sharing, const struct td_resource *resource)
{
    struct share *share = sharing ? sharing->shares : NULL;
    while (share && share->resource != resource)
        share = share->next;
    return share;
}

static bool lacks_a_lease(const td_activity *activity)
{
    struct need need;
    for (unsigned index = 0; next_need(activity, &index, &need);) {
        const struct share *share = find_share(activity->sharing, need.resource);
        if (!share || share->mode < need.mode)
            return true;
    }
    return false;
}

static void on_taken(struct td_lessee *lessee, const td_slice *values, const struct td_error *error)
{
    struct td_sharing *sharing = TD_OWNER(lessee, struct td_sharing, lessee);
    for (const struct share *share = sharing->shares; share && !error; share = share->next, values++)
        if (!share->is_loaded)
            td_record_add_bytes(&sharing->records, *values);
    if (error)
        sharing->error = *error;
    else if (sharing->records.failed)
        td_fail_memory(&sharing->error);
    td_job_resume(&sharing->activity->job);
}

/* False without memory. */
static bool note_needs(struct td_sharing *sharing)
{
    struct need need;
    for (unsigned index = 0; next_need(sharing->activity, &index, &need);) {
        struct share *share = find_share(sharing, need.resource);
        if (!share) {
            if (!(share = malloc(sizeof *share)))
                return false;
            *share = (struct share){sharing->shares, td_resource_retain(need.resource), .term = sharing->lessee.term};
            sharing->shares = share;
            sharing->count++;
        }
        share->mode = need.mode > share->mode ? need.mode : share->mode;
    }
    return true;
}

/* It waits with no lease but those that its contract keeps, as it does on its own node. False without memory. */
static bool ask(td_activity *activity)
{
    struct td_scope *scope = activity->program->scope;
    if (!activity->sharing && !(activity->sharing = calloc(1, sizeof *activity->sharing)))
        return false;
    struct td_sharing *sharing = activity->sharing;
    sharing->activity = activity;
    sharing->lessee.taken = on_taken;
    lower(sharing, activity->standing ? &activity->standing->wants : NULL, true);
    if (!sharing->shares)
        td_lessee_begin(&sharing->lessee, scope->cluster);
    struct td_record_lease *leases = note_needs(sharing) ? calloc(sharing->count + 1, sizeof *leases) : NULL;
    if (!leases)
        return false;
    size_t count = 0;
    for (const struct share *share = sharing->shares; share; share = share->next)
        leases[count++] = lease_of(scope, share);
    activity->term = sharing->lessee.term;
    activity->is_asking = true;
    td_leases_take(&sharing->lessee, leases, count, TD_LEASE_WAIT_LIMIT * 1000);
    free(leases);
    return true;
}

/* Puts what `fresh` has into `former`, and the other way round. The tables within that both have under the same name
 * keep their identity too; those in a list cannot be told apart. */
static void trade_contents(td_table *former, td_table *fresh)
{
    for (struct td_cell *cell = NULL; (cell = td_table_after(fresh, cell));) {
        td_value key = td_table_key_of(fresh, cell);
        struct td_cell *twin =
            cell->type == TD_VALUE_TABLE && key.type == TD_VALUE_STRING ? td_table_find(former, key) : NULL;
        if (twin && twin->type == TD_VALUE_TABLE) {
            td_table *known = twin->table;
            trade_contents(known, cell->table);
            twin->table = cell->table;
            cell->table = known;
        }
    }
    td_table_trade(former, fresh);
}

/* A handler that has let go of the data may still have its tables in hand, and write to them once it holds it again. */
static bool replace_data(struct td_resource *resource, td_slice record, const struct td_naming *naming)
{
    td_table *former = atomic_exchange(&resource->data, NULL), *fresh = NULL;
    bool is_decoded = td_data_decode(resource, record, naming);
    if (!former)
        return is_decoded;
    if (is_decoded)
        fresh = td_resource_data(resource, naming->loop->all);
    resource->data = former;
    if (!fresh)
        return false;
    trade_contents(former, fresh);
    td_table_mark_detached(fresh, true);
    td_table_release(fresh);
    return true;
}

static bool bring_up_to_date(struct td_resource *resource, td_slice record, const struct td_naming *naming)
{
    char space[1024];
    struct td_buffer own = TD_BUFFER_ON(space);
    td_data_encode(resource, naming, &own);
    bool is_current = !own.failed && td_slice_equal(td_buffer_slice(&own), record);
    td_buffer_free(&own);
    resource->is_stored = record.length > 0;
    return is_current || replace_data(resource, record, naming);
}

/* Under the scope's mutex. Other readers on this node may be at the data. If their leases are of the same term it
 * cannot have changed. If not it may have, and cannot be replaced under them. */
static bool load(td_activity *activity, struct share *share, td_slice record, struct td_error *error)
{
    struct td_scope *scope = activity->program->scope;
    uint64_t hash = (uintptr_t)share->resource / sizeof(void *);
    const struct td_map_node *other = td_map_find(&scope->shares, hash);
    if (other && TD_OWNER(other, struct share, node)->term != share->term)
        return td_fail(error, TD_UNAVAILABLE, "a handler whose lease has run out is still reading the same data");
    const struct td_naming naming = {.scope = scope, .loop = activity->job.loop};
    if (!other && !bring_up_to_date(share->resource, record, &naming))
        return td_fail(error, TD_UNAVAILABLE, "the store's record of the %s is damaged, or memory has run out",
                       td_resource_kind(share->resource));
    td_map_add(&scope->shares, &share->node, hash);
    share->is_loaded = true;
    share->digest = td_elsewhere_digest(activity, share->resource);
    return true;
}

static void take_answer(struct td_sharing *sharing)
{
    struct td_scope *scope = sharing->activity->program->scope;
    struct td_record_reader records = {.rest = td_buffer_slice(&sharing->records)};
    sharing->activity->is_asking = false;
    pthread_mutex_lock(&scope->share_mutex);
    for (struct share *share = sharing->shares; share && !sharing->error.code; share = share->next)
        if (!share->is_loaded)
            load(sharing->activity, share, td_record_read_bytes(&records), &sharing->error);
    pthread_mutex_unlock(&scope->share_mutex);
    td_buffer_free(&sharing->records);
    if (sharing->error.code) {
        sharing->activity->lacks_store = true;
        td_activity_fail(sharing->activity, NULL, 0, sharing->error.message);
    }
}

bool td_sharing_pursue(td_activity *activity)
{
    if (td_sharing_is_asking(activity)) {
        take_answer(activity->sharing);
        return true;
    }
    if (!td_scope_keeper(activity->program->scope) || !lacks_a_lease(activity))
        return true;
    if (ask(activity))
        return false;
    td_activity_fail(activity, NULL, 0, "out of memory");
    return true;
}

static bool has_written_shared(const struct td_journal *journal)
{
    for (uint32_t i = 0; i < journal->count; i++)
        if (is_shared(td_journal_resource(journal, i)))
            return true;
    return false;
}

static bool is_disowned(const td_app_session *app_session)
{
    return app_session && app_session->is_disowned;
}

/* Nothing is stored any more of a session that has passed to an heir. */
static bool rests_on_disowned(const td_activity *activity)
{
    bool is_found = is_disowned(activity->app_session) || is_disowned(activity->companion);
    for (uint32_t i = 0; i < activity->journal.count && !is_found; i++)
        is_found = is_disowned(td_journal_resource(&activity->journal, i)->app_session);
    for (const struct td_effect *effect = activity->journal.effects; effect && !is_found; effect = effect->next)
        is_found = is_disowned(effect->app_session);
    return is_found;
}

bool td_sharing_begin_commit(td_activity *activity)
{
    struct td_scope *scope = activity->program->scope;
    struct td_keeper *keeper = td_scope_keeper(scope);
    if (!keeper)
        return true;
    bool is_orphan = rests_on_disowned(activity) || td_keeper_has_dropped(keeper, activity->ticket);
    bool may_be_refused = is_orphan || (activity->term && has_written_shared(&activity->journal));
    if (may_be_refused && !activity->has_shared) {
        activity->refusals = td_keeper_refusals(keeper);
        activity->has_shared = true;
        if (activity->app_session)
            activity->app_session->has_shared = true;
    }
    if (!is_orphan && activity->term && td_cluster_pin_term(scope->cluster, activity->term))
        activity->journal.term = activity->term;
    if (activity->journal.term || !may_be_refused)
        return true;
    td_keeper_count_refusal(keeper);
    activity->lacks_store = true;
    td_activity_fail(activity, NULL, 0,
                     is_orphan ? "what the handler works on has passed to an heir" : TD_LEASE_IS_OVER);
    return false;
}

void td_sharing_end(td_activity *activity)
{
    free(activity->sharing);
    activity->sharing = NULL;
}
