#include "app/durability.h"
#include "app/node.h"
#include "app/restoration_state.h"
#include "base/log.h"
#include "call/call_record.h"
#include "session/app_session.h"
#include "transport/network.h"

#include <stdlib.h>

enum { SHOWN_KEY_LIMIT = 100 };

/* A version that records have asked for. */
struct td_stored_version {
    const struct td_deployment *active;
    unsigned revision;
    struct td_deployment *loaded; /* with a reference; NULL where the active one stands in */
};

/* One collection while it is read. */
struct scan {
    struct td_restoration *restoration;
    struct td_deployment *active; /* NULL for the calls */
    enum td_shelf shelf;
};

static struct td_deployment *deployment_at(const struct td_restoration *restoration, size_t index)
{
    struct td_deployment *deployment =
        restoration->options.only ? restoration->options.only : restoration->registry->entries[index]->active;
    return deployment && td_scope_keeper(td_deployment_scope(deployment)) ? deployment : NULL;
}

static size_t count_deployments(const struct td_restoration *restoration)
{
    return restoration->options.only ? 1 : restoration->registry->entry_count;
}

void td_remains_print_collection(const struct td_program *program, enum td_shelf shelf, const char *estate,
                                 char name[TD_COLLECTION_SIZE])
{
    if (shelf == TD_SHELF_COUNT)
        td_calls_print_collection(estate, name);
    else
        td_shelf_print_name(shelf, (struct td_shelf_owner){program->name, td_scope_generation(program->scope), estate},
                            name);
}

static bool copy_record(void *context, td_slice key, td_slice value, struct td_error *error)
{
    const struct scan *scan = context;
    struct td_restoration *restoration = scan->restoration;
    struct td_remains *remains = td_arena_allocate(&restoration->arena, sizeof *remains + key.length + value.length);
    if (!remains)
        return td_fail_memory(error);
    char *bytes = (char *)(remains + 1);
    remains->key = (td_slice){memcpy(bytes, key.data, key.length), key.length};
    remains->value = (td_slice){memcpy(bytes + key.length, value.data, value.length), value.length};
    remains->shelf = scan->shelf;
    remains->program = scan->active ? &scan->active->app->program : NULL;

    const struct td_loops *loops = restoration->node->loops;
    struct td_restoration_lane *lane = &restoration->lanes[td_loops_owner(loops, td_call_hash(loops, key))->index];
    struct td_remains **list = &lane->lists[!scan->active                   ? TD_CALLS
                                            : scan->shelf == TD_SHELF_HEADS ? TD_HEADS
                                                                            : TD_DATA];
    remains->next = *list;
    *list = remains;
    return true;
}

const char *td_restoration_source(const struct td_restoration *restoration)
{
    return restoration->options.estate ? restoration->options.estate : td_keeper_estate(restoration->node->keeper);
}

static bool read_collection(struct scan scan, struct td_error *error)
{
    char name[TD_COLLECTION_SIZE];
    td_remains_print_collection(scan.active ? &scan.active->app->program : NULL, scan.shelf,
                                td_restoration_source(scan.restoration), name);
    return td_store_scan(scan.restoration->node->store, name, copy_record, &scan, error);
}

/* In a cluster, what the nodes share is read by whoever takes hold of it. Which keys a node uses, its heads say too. */
static bool read_records(struct td_restoration *restoration, struct td_error *error)
{
    enum td_shelf first = td_restoration_source(restoration) ? TD_SHELF_HEADS : TD_SHELF_OBJECTS;
    for (size_t i = 0; i < count_deployments(restoration); i++) {
        struct td_deployment *active = deployment_at(restoration, i);
        for (enum td_shelf shelf = first; active && shelf < TD_SHELF_PRESENCE; shelf++)
            if (!read_collection((struct scan){restoration, active, shelf}, error))
                return false;
    }
    return restoration->options.only || read_collection((struct scan){restoration, NULL, TD_SHELF_COUNT}, error);
}

static struct td_program *find_version(struct td_restoration *restoration, struct td_deployment *active,
                                       unsigned revision)
{
    if (!revision || revision == active->revision || restoration->options.only)
        return &active->app->program;
    const struct td_stored_version *known = (struct td_stored_version *)(void *)restoration->versions.data;
    for (size_t i = 0; i < restoration->versions.length / sizeof *known; i++)
        if (known[i].active == active && known[i].revision == revision)
            return &(known[i].loaded ? known[i].loaded : active)->app->program;
    struct td_stored_version version = {active, revision, NULL};
    if (td_buffer_reserve(&restoration->versions, sizeof version)) {
        version.loaded = td_durability_load_former(restoration->registry, active, revision);
        td_buffer_add(&restoration->versions, (td_slice){(const char *)&version, sizeof version});
    }
    return &(version.loaded ? version.loaded : active)->app->program;
}

/* NULL if the app that the visit was in is gone, does not run, or is no longer durable. */
static struct td_program *find_program(struct td_restoration *restoration, const struct td_stored_visit *stored)
{
    for (size_t i = 0; i < count_deployments(restoration); i++) {
        struct td_deployment *active = deployment_at(restoration, i);
        if (active && td_slice_equal(stored->app, td_slice_of(active->app->program.name)) &&
            stored->generation == td_scope_generation(td_deployment_scope(active)))
            return find_version(restoration, active, stored->revision);
    }
    return NULL;
}

/* Returns how many application sessions it may name. */
static size_t parse_call(struct td_restoration *restoration, struct td_remains *call)
{
    size_t count = 0;
    call->is_damaged = !td_stored_call_parse(&call->call, call->key, call->value, &restoration->arena);
    for (struct td_stored_visit *stored = call->call.visits; stored && !call->is_damaged; stored = stored->next) {
        stored->program = stored->app.length ? find_program(restoration, stored) : NULL;
        call->is_stale |= stored->app.length && !stored->program;
        count++;
    }
    return count;
}

/* It names the record by where it is after a takeover. */
static bool fail_damaged(const struct td_restoration *restoration, const struct td_remains *remains,
                         struct td_error *error)
{
    char name[TD_COLLECTION_SIZE];
    td_slice shown = {remains->key.data, remains->key.length < SHOWN_KEY_LIMIT ? remains->key.length : SHOWN_KEY_LIMIT};
    td_remains_print_collection(remains->program, remains->shelf, td_keeper_estate(restoration->node->keeper), name);
    return td_fail(error, TD_UNAVAILABLE, "the store's record \"%.*s\" in \"%s\" is damaged, or memory ran out; %s",
                   TD_SLICE_ARGS(shown), name,
                   remains->program ? "restore the store from a backup, or delete the record" : "that call is lost");
}

static bool parse_lane(struct td_restoration *restoration, struct td_restoration_lane *lane, struct td_error *error)
{
    size_t count = 0;
    for (struct td_remains *head = lane->lists[TD_HEADS]; head; head = head->next, count++) {
        head->is_damaged = head->key.length != TD_APP_SESSION_ID_LENGTH || !td_head_parse(head->value, &head->head);
        if (head->is_damaged && !restoration->options.estate)
            return fail_damaged(restoration, head, error);
        if (!head->is_damaged)
            head->program = find_version(restoration, td_app_of(head->program)->deployment, head->head.revision);
    }
    for (const struct td_remains *data = lane->lists[TD_DATA]; data; data = data->next)
        if (data->shelf == TD_SHELF_OBJECTS && data->key.length > TD_KEY_LENGTH_LIMIT)
            return fail_damaged(restoration, data, error);
    for (struct td_remains *call = lane->lists[TD_CALLS]; call; call = call->next)
        count += parse_call(restoration, call);
    return td_buffer_reserve(&lane->app_sessions, count * sizeof(td_app_session *)) || td_fail_memory(error);
}

static void name_sessions(struct td_restoration *restoration, const struct td_restoration_lane *lane)
{
    struct td_buffer name = {0};
    for (const struct td_remains *call = lane->lists[TD_CALLS]; call; call = call->next) {
        for (struct td_revived_session *each = call->call.sessions; each && !call->is_damaged; each = each->next) {
            name.length = 0;
            td_session_print_name(each->named.session, &name);
            td_map_add(&restoration->sessions, &each->named.node,
                       td_hash(&restoration->node->loops->hash_key, td_buffer_slice(&name)));
        }
    }
    td_buffer_free(&name);
}

/* A damaged call is only that call's loss, but an app that ran without some of its data would write over the rest. */
static bool check_list(const struct td_restoration *restoration, const struct td_remains *remains,
                       struct td_error *error)
{
    for (; remains; remains = remains->next) {
        if (!remains->is_damaged)
            continue;
        struct td_error cause;
        fail_damaged(restoration, remains, &cause);
        if (remains->program && !restoration->options.estate)
            return td_fail(error, cause.code, "%s", cause.message);
        td_log(restoration->node->loops->log, TD_LOG_ERROR, "%s", cause.message);
    }
    return true;
}

static bool rebuild(struct td_restoration *restoration, struct td_error *error)
{
    unsigned count = restoration->node->loops->count;
    td_rebuild_sessions(restoration);
    for (unsigned i = 0; i < count; i++)
        name_sessions(restoration, &restoration->lanes[i]);
    td_rebuild_contents(restoration);
    bool is_sound = true;
    for (const struct td_restoration_lane *lane = restoration->lanes; lane < restoration->lanes + count; lane++)
        for (enum td_remains_list list = 0; list < TD_REMAINS_LIST_COUNT; list++)
            is_sound = is_sound && check_list(restoration, lane->lists[list], error);
    if (is_sound)
        td_restoration_settle(restoration);
    td_rebuild_unlock(restoration);
    return is_sound;
}

static void destroy(struct td_restoration *restoration)
{
    const struct td_stored_version *versions = (struct td_stored_version *)(void *)restoration->versions.data;
    for (size_t i = 0; i < restoration->versions.length / sizeof *versions; i++)
        td_deployment_release(versions[i].loaded);
    for (unsigned i = 0; i < restoration->node->loops->count; i++) {
        td_buffer_free(&restoration->lanes[i].app_sessions);
        td_arena_free(&restoration->lanes[i].arena);
    }
    td_buffer_free(&restoration->versions);
    td_map_free(&restoration->sessions);
    td_arena_free(&restoration->arena);
    free(restoration);
}

/* No listener hears of it, and nothing is written. */
static void abandon(struct td_restoration *restoration)
{
    restoration->has_failed = true;
    for (size_t i = 0; i < count_deployments(restoration) && !restoration->options.estate; i++) {
        struct td_deployment *deployment = deployment_at(restoration, i);
        if (deployment) {
            td_scope_stop_keeping(td_deployment_scope(deployment));
            td_scope_close(td_deployment_scope(deployment), TD_SCOPE_ABANDON);
        }
    }
}

struct td_restoration *td_restoration_begin(struct td_registry *registry, const struct td_restoration_options *options,
                                            struct td_error *error)
{
    unsigned count = registry->node->loops->count;
    struct td_restoration *restoration = calloc(1, sizeof *restoration + count * sizeof *restoration->lanes);
    if (!restoration) {
        td_fail_memory(error);
        return NULL;
    }
    restoration->registry = registry;
    restoration->node = registry->node;
    restoration->errands = &registry->errands;
    restoration->options = *options;
    for (unsigned i = 0; i < count; i++)
        restoration->lanes[i] =
            (struct td_restoration_lane){.restoration = restoration, .loop = registry->node->loops->loop[i]};
    bool is_read = !registry->node->keeper || read_records(restoration, error);
    for (unsigned i = 0; is_read && i < count; i++)
        is_read = parse_lane(restoration, &restoration->lanes[i], error);
    if (is_read && (!registry->node->keeper || rebuild(restoration, error)))
        return restoration;
    abandon(restoration);
    if (is_read)
        td_rebuild_resume(restoration);
    destroy(restoration);
    return NULL;
}

static void log_outcome(const struct td_restoration *restoration)
{
    size_t calls = 0, heads = 0;
    for (unsigned i = 0; i < restoration->node->loops->count; i++) {
        for (const struct td_remains *call = restoration->lanes[i].lists[TD_CALLS]; call; call = call->next)
            calls += !call->is_damaged && !call->is_stale;
        for (const struct td_remains *head = restoration->lanes[i].lists[TD_HEADS]; head; head = head->next)
            heads += !head->is_damaged;
    }
    if (calls || heads)
        td_log(restoration->node->loops->log, TD_LOG_INFO, "%s the dialogs of %zu Call-IDs and %zu stored sessions",
               restoration->options.estate ? "took over from a node that is gone" : "restored", calls, heads);
}

void td_restoration_finish(struct td_restoration *restoration)
{
    if (!restoration)
        return;
    log_outcome(restoration);
    if (restoration->node->keeper)
        td_rebuild_resume(restoration);
    destroy(restoration);
}
