#include "app/following.h"

#include "app/concurrency.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define GENERATION TD_S("generation")

enum { ATTEMPT_LIMIT = 32 };

static struct td_registry *registry_of(struct td_cluster_observer *observer)
{
    return TD_OWNER(observer, struct td_registry, following.observer);
}

static void fall_behind(struct td_cluster_observer *observer)
{
    registry_of(observer)->following.is_behind = true;
    td_errands_ask_for_turn(&registry_of(observer)->errands);
}

static void on_changed(struct td_cluster_observer *observer, td_slice key, td_slice value)
{
    (void)value;
    if (td_slice_equal(key, GENERATION))
        fall_behind(observer);
}

void td_following_begin(struct td_registry *registry)
{
    struct td_registry_follower *following = &registry->following;
    following->cluster = td_cluster_of(registry->store);
    following->observer = (struct td_cluster_observer){
        .collection = TD_SETTINGS_COLLECTION, .changed = on_changed, .missed = fall_behind, .rejoined = fall_behind};
    if (following->cluster)
        td_cluster_observe(following->cluster, &following->observer);
}

void td_following_end(struct td_registry *registry)
{
    if (registry->following.cluster)
        td_cluster_ignore(registry->following.cluster, &registry->following.observer);
    td_buffer_free(&registry->following.generation);
}

/* A missing record leaves the value empty. */
static bool read_record(const struct td_registry *registry, const char *collection, td_slice key,
                        struct td_buffer *value, struct td_error *error)
{
    struct td_error cause;
    return td_store_get(registry->store, collection, key, value, &cause) || cause.code == TD_NOT_FOUND ||
           td_fail(error, cause.code, "%s", cause.message);
}

static void on_followed(void *context, const struct td_error *error, json_t *report)
{
    (void)report;
    const struct td_change *change = context;
    struct td_registry *registry = change->registry;
    if (!error || registry->is_closed)
        return;
    td_log_about(registry->node->loops->log, (struct td_log_entry){.level = TD_LOG_ERROR, .app = change->request.name},
                 "this node cannot follow a change that another has made: %s", error->message);
    if (error->code == TD_UNAVAILABLE || error->code == TD_NO_MEMORY) {
        registry->following.is_complete = false;
    } else if (change->followed) {
        /* As after a restart, the app is kept; and the version that ran goes on. */
        struct td_entry *entry = td_registry_find(registry, change->followed->name, NULL);
        const char *negotiator = entry->history.negotiator;
        json_decref(entry->history.overrides);
        entry->history = *change->followed;
        entry->history.negotiator = negotiator;
        json_incref(entry->history.overrides);
        entry->failure = *error;
    }
}

/* They come before any change that was asked for, in the order of these calls. */
static struct td_change *follow(struct td_registry *registry, const struct td_change_request *request,
                                struct td_error *error)
{
    struct td_change *change = td_change_create(registry, request);
    if (!change) {
        td_fail_memory(error);
        return NULL;
    }
    change->is_following = true;
    change->done = on_followed;
    change->context = change;
    struct td_link *place = registry->changes.next;
    while (place != &registry->changes && TD_OWNER(place, struct td_change, link)->is_following)
        place = place->next;
    td_list_append(place, &change->link);
    registry->change_count++;
    return change;
}

static bool runs_the_same(const struct td_history *left, const struct td_history *right)
{
    const struct td_revision *one = td_history_find(left, left->active), *other = td_history_find(right, right->active);
    return one->number == other->number && one->deployed == other->deployed &&
           strcmp(one->digest, other->digest) == 0 &&
           (left->overrides == right->overrides || json_equal(left->overrides, right->overrides));
}

struct survey {
    struct td_registry *registry;
    struct td_buffer histories; /* as the store has them */
};

static bool note_history(void *context, const struct td_history *history, struct td_error *error)
{
    struct td_buffer *histories = &((struct survey *)context)->histories;
    td_buffer_add(histories, (td_slice){(const char *)history, sizeof *history});
    if (histories->failed)
        json_decref(history->overrides);
    return !histories->failed || td_fail_memory(error);
}

static struct td_history *stored_histories(const struct survey *survey, size_t *count)
{
    *count = survey->histories.length / sizeof(struct td_history);
    return (struct td_history *)(void *)survey->histories.data;
}

static bool follow_app(struct td_registry *registry, const struct td_history *history, struct td_error *error)
{
    static const struct td_error loading = {.code = TD_UNAVAILABLE, .message = "this node has yet to load it"};
    struct td_entry *entry = td_registry_find(registry, history->name, NULL);
    if (entry && runs_the_same(&entry->history, history) && entry->failure.code != TD_UNAVAILABLE) {
        entry->history.count = history->count;
        memcpy(entry->history.revisions, history->revisions, sizeof history->revisions);
        return true;
    }
    if (!entry) {
        entry = registry->entry_count < TD_APP_LIMIT ? malloc(sizeof *entry) : NULL;
        if (!entry)
            return td_fail(error, TD_NO_MEMORY, "there is no room for the stored app \"%s\"", history->name);
        *entry = (struct td_entry){.history = *history, .failure = loading};
        json_incref(history->overrides);
        td_registry_insert(registry, entry);
    }
    struct td_change *change = follow(
        registry, &(struct td_change_request){.kind = TD_ROLLBACK, .name = history->name, .revision = history->active},
        error);
    if (!change)
        return false;
    change->followed = &change->followed_history;
    change->followed_history = *history;
    json_incref(history->overrides);
    return true;
}

static bool is_stored(const struct survey *survey, const char *name)
{
    size_t count;
    const struct td_history *histories = stored_histories(survey, &count);
    for (size_t i = 0; i < count; i++)
        if (strcmp(histories[i].name, name) == 0)
            return true;
    return false;
}

/* Force also reaches an app that was undeployed before, and still drains. */
static bool follow_undeploy(const struct survey *survey, const char *name, bool has_entry, struct td_error *error)
{
    struct td_buffer forced = {0};
    if (is_stored(survey, name))
        return true;
    bool is_read = read_record(survey->registry, TD_FORCED_COLLECTION, td_slice_of(name), &forced, error);
    struct td_change_request request = {.kind = TD_UNDEPLOY, .name = name, .force = forced.length > 0};
    td_buffer_free(&forced);
    return is_read && ((!has_entry && !request.force) || follow(survey->registry, &request, error));
}

static bool follow_apps(struct td_registry *registry, struct td_error *error)
{
    struct survey survey = {.registry = registry};
    bool is_well = td_history_scan(registry->store, NULL, note_history, &survey, error);
    for (size_t i = 0; is_well && i < registry->entry_count; i++)
        is_well = follow_undeploy(&survey, registry->entries[i]->history.name, true, error);
    TD_LIST_EACH (link, &registry->deployments.all) {
        const char *name = TD_OWNER(link, struct td_deployment, link)->app->program.name;
        if (is_well && !td_registry_find(registry, name, NULL))
            is_well = follow_undeploy(&survey, name, false, error);
    }
    size_t count;
    struct td_history *histories = stored_histories(&survey, &count);
    for (size_t i = 0; i < count; i++) {
        is_well = is_well && follow_app(registry, &histories[i], error);
        json_decref(histories[i].overrides);
    }
    td_buffer_free(&survey.histories);
    return is_well;
}

static bool follow_router(struct td_registry *registry, struct td_error *error)
{
    struct td_buffer text = {0};
    bool is_read = read_record(registry, TD_SETTINGS_COLLECTION, TD_S("router"), &text, error);
    struct td_router_config *stored =
        text.length ? td_router_config_read(td_buffer_slice(&text), TD_ROUTER_ANY_FORMAT, NULL, NULL) : NULL;
    json_t *theirs = td_router_config_to_json(stored), *ours = td_registry_router(registry);
    struct td_change_request request = {.kind = TD_SET_ROUTER, .body = td_buffer_slice(&text)};
    bool is_well = is_read && (!text.length || json_equal(theirs, ours) || follow(registry, &request, error));
    json_decref(theirs);
    json_decref(ours);
    td_router_config_release(stored);
    td_buffer_free(&text);
    return is_well;
}

bool td_following_catch_up(struct td_registry *registry, struct td_error *error)
{
    struct td_registry_follower *following = &registry->following;
    struct td_buffer generation = {0};
    if (!following->cluster)
        return true;
    following->is_behind = false;
    if (!read_record(registry, TD_SETTINGS_COLLECTION, GENERATION, &generation, error))
        return false;
    bool is_current =
        following->is_complete && td_slice_equal(td_buffer_slice(&generation), td_buffer_slice(&following->generation));
    td_buffer_free(&following->generation);
    following->generation = generation;
    following->is_complete = is_current || (follow_apps(registry, error) && follow_router(registry, error) &&
                                            td_concurrency_read(registry, error));
    return following->is_complete;
}

static void note_force(struct td_change *change)
{
    td_slice name = td_slice_of(change->request.name);
    if (change->request.force)
        td_batch_put(&change->batch, TD_FORCED_COLLECTION, name, TD_S("1"));
    else
        td_batch_delete(&change->batch, TD_FORCED_COLLECTION, name);
}

bool td_following_commit(struct td_change *change)
{
    struct td_registry_follower *following = &change->registry->following;
    if (change->is_following)
        return true;
    if (!following->cluster)
        return td_store_commit_and_wait(change->registry->store, &change->batch, &change->error);
    if (!following->is_complete)
        return td_fail(&change->error, TD_UNAVAILABLE, "this node is behind the others; try again");
    char next[48];
    snprintf(next, sizeof next, "%016" PRIx64 "/%u", td_cluster_id(following->cluster), ++following->change_count);
    td_batch_expect(&change->batch, TD_SETTINGS_COLLECTION, GENERATION, td_buffer_slice(&following->generation));
    td_batch_put(&change->batch, TD_SETTINGS_COLLECTION, GENERATION, td_slice_of(next));
    if (change->request.kind == TD_UNDEPLOY)
        note_force(change);
    if (!td_store_commit_and_wait(change->registry->store, &change->batch, &change->error)) {
        change->is_outdated = change->error.code == TD_CONFLICT;
        return false;
    }
    td_buffer_free(&following->generation);
    td_buffer_add(&following->generation, td_slice_of(next));
    return true;
}

bool td_following_retry(struct td_change *change)
{
    struct td_change *again =
        change->attempts + 1 < ATTEMPT_LIMIT ? td_change_create(change->registry, &change->request) : NULL;
    if (!again)
        return false;
    again->attempts = change->attempts + 1;
    again->done = change->done;
    again->context = change->context;
    td_list_append(&change->link, &again->link);
    td_list_remove(&change->link);
    td_change_free(change);
    return true;
}
