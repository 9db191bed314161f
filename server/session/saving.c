#include "session/saving.h"

#include "base/reserve.h"
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/head_record.h"
#include "session/object.h"
#include "session/replica.h"

#include <stdio.h>

enum { RECORD_SPACE = 1024 };

void td_shelf_print_name(enum td_shelf shelf, struct td_shelf_owner owner, char name[TD_COLLECTION_SIZE])
{
    static const char *const kinds[TD_SHELF_COUNT] = {"objects", "keyed_data", "marks", "heads",
                                                      "data",    "sip_data",   "keys"};
    bool is_own = owner.estate && shelf >= TD_SHELF_HEADS;
    snprintf(name, TD_COLLECTION_SIZE, "%s/%s/%u%s%s", kinds[shelf], owner.app, owner.generation, is_own ? "@" : "",
             is_own ? owner.estate : "");
}

void td_scope_start_keeping(struct td_scope *scope, struct td_keeper *keeper, const char *app, unsigned generation)
{
    td_keeper_begin(keeper);
    for (enum td_shelf shelf = 0; shelf < TD_SHELF_COUNT; shelf++)
        td_shelf_print_name(shelf, (struct td_shelf_owner){app, generation, td_keeper_estate(keeper)},
                            scope->shelves[shelf]);
    scope->generation = generation;
    scope->keeper = keeper;
    td_keeper_end(keeper);
}

void td_scope_move_shelves(struct td_scope *scope, const char *app, const char *estate)
{
    td_keeper_begin(scope->keeper);
    for (enum td_shelf shelf = TD_SHELF_HEADS; shelf < TD_SHELF_COUNT; shelf++)
        td_shelf_print_name(shelf, (struct td_shelf_owner){app, scope->generation, estate}, scope->shelves[shelf]);
    td_keeper_end(scope->keeper);
}

void td_scope_stop_keeping(struct td_scope *scope)
{
    struct td_keeper *keeper = scope->keeper;
    if (!keeper)
        return;
    td_keeper_begin(keeper);
    scope->keeper = NULL;
    td_keeper_end(keeper);
}

struct td_keeper *td_scope_keeper(const struct td_scope *scope)
{
    return scope->keeper;
}

unsigned td_scope_generation(const struct td_scope *scope)
{
    return scope->generation;
}

const char *td_scope_shelf(const struct td_scope *scope, enum td_shelf shelf)
{
    return scope->shelves[shelf];
}

/* Without bytes it deletes the resource's record. */
static void put_data(struct td_batch *batch, struct td_resource *resource, const struct td_naming *naming,
                     td_slice record)
{
    char space[128];
    struct td_buffer key = TD_BUFFER_ON(space);
    enum td_shelf shelf = TD_SHELF_MEMBER_DATA;
    if (resource->type == TD_VALUE_SESSION) {
        td_session_print_name((td_session *)resource, &key);
    } else if (resource->type == TD_VALUE_OBJECT || resource->app_session->key) {
        shelf = resource->type == TD_VALUE_OBJECT ? TD_SHELF_OBJECTS : TD_SHELF_KEYED_DATA;
        td_buffer_add(&key, td_resource_name(resource));
    } else {
        shelf = TD_SHELF_DATA;
        td_buffer_add(&key, td_app_session_make_id(resource->app_session, naming->scope, naming->loop));
    }
    batch->writes.failed |= key.failed;
    struct td_keeper *keeper = naming->scope->keeper;
    if (shelf < TD_SHELF_HEADS && keeper && td_keeper_estates(keeper))
        td_keeper_write_shared(keeper, naming->scope->shelves[shelf], td_buffer_slice(&key),
                               record.length ? record : (td_slice){0});
    else if (record.length)
        td_batch_put(batch, naming->scope->shelves[shelf], td_buffer_slice(&key), record);
    else
        td_batch_delete(batch, naming->scope->shelves[shelf], td_buffer_slice(&key));
    td_buffer_free(&key);
}

/* Inside a unit, like the next two. The records of a disowned session are its heir's, which may be this very node. */
static void forget(struct td_batch *batch, td_app_session *app_session, const struct td_naming *naming)
{
    if (app_session->is_disowned) {
        app_session->has_head = false;
        return;
    }
    if (app_session->has_head) {
        td_slice id = td_app_session_make_id(app_session, naming->scope, naming->loop);
        td_batch_delete(batch, naming->scope->shelves[TD_SHELF_HEADS], id);
    }
    if (td_is_replica(app_session))
        td_replica_forget(batch, app_session);
    else if (app_session->resource.is_stored)
        put_data(batch, &app_session->resource, naming, (td_slice){0});
    app_session->has_head = app_session->resource.is_stored = false;
}

/* A session that is closing has left its key to a successor, and must not delete that one's data later. */
static void forget_predecessors(struct td_batch *batch, const td_app_session *heir, const struct td_naming *naming)
{
    for (bool is_any_left = true; is_any_left;) {
        td_app_session *former = NULL;
        struct td_lookup lookup = td_lookup_begin(&naming->scope->directory, TD_ENTRY_KEY, td_entry_text(heir->key));
        for (struct td_entry *entry = NULL; !former && (entry = td_lookup_next(&lookup, entry));) {
            td_app_session *other = entry->resource->app_session;
            if (other != heir && other->life != TD_LIFE_LIVE && other->has_head)
                former = td_app_session_retain(other);
        }
        td_lookup_end(&lookup);
        is_any_left = former != NULL;
        if (former)
            forget(batch, former, naming);
        td_app_session_release(former);
    }
}

void td_batch_put_head(struct td_batch *batch, td_app_session *app_session, struct td_loop *loop)
{
    struct td_naming naming = {app_session->scope, loop, NULL};
    if (app_session->life != TD_LIFE_LIVE) {
        forget(batch, app_session, &naming);
        return;
    }
    if (app_session->is_transient)
        return;
    bool is_first = !app_session->has_head;
    if (app_session->key && is_first)
        forget_predecessors(batch, app_session, &naming);
    /* A session that ends from here on finds that it has a record to delete. */
    app_session->has_head = true;
    if (app_session->life != TD_LIFE_LIVE) {
        forget(batch, app_session, &naming);
        return;
    }

    char space[RECORD_SPACE];
    struct td_buffer record = TD_BUFFER_ON(space);
    td_slice id = td_app_session_make_id(app_session, naming.scope, loop);
    td_head_encode(app_session, loop, &record);
    td_batch_put(batch, naming.scope->shelves[TD_SHELF_HEADS], id, td_buffer_slice(&record));
    if (td_is_replica(app_session))
        td_replica_put_presence(batch, app_session);
    batch->writes.failed |= record.failed || !id.data;
    td_buffer_free(&record);
    /* This one is dropped, and must not pass for written once the keeper has been renewed. */
    const struct td_keeper *keeper = naming.scope->keeper;
    if (is_first && keeper && td_keeper_is_broken(keeper))
        app_session->has_head = false;
}

/* Begins a unit, unless the scope is not kept. */
static bool begin(struct td_saving *saving, const struct td_scope *scope)
{
    saving->keeper = scope->keeper;
    if (!saving->keeper)
        return false;
    saving->batch = td_keeper_begin(saving->keeper);
    if (scope->keeper)
        return true;
    td_keeper_end(saving->keeper);
    return false;
}

void td_save_head(td_app_session *app_session, struct td_loop *loop)
{
    struct td_saving saving;
    if (!begin(&saving, app_session->scope))
        return;
    td_batch_put_head(saving.batch, app_session, loop);
    td_keeper_end(saving.keeper);
}

/* Data is found by way of its application session's head, so that comes first. */
static void save_data(struct td_saving *saving, struct td_resource *resource, const struct td_naming *naming,
                      td_slice record)
{
    td_app_session *app_session = resource->app_session;
    if (resource->type == TD_VALUE_APP_SESSION) {
        if (!app_session->has_head)
            td_batch_put_head(saving->batch, app_session, naming->loop);
        if (!app_session->has_head || app_session->life != TD_LIFE_LIVE)
            return;
    }
    bool is_heirs = resource->type == TD_VALUE_SESSION && app_session->is_disowned;
    if (is_heirs || (!record.length && !resource->is_stored))
        return;
    resource->is_stored = record.length > 0;
    put_data(saving->batch, resource, naming, record);
}

void td_save_data(struct td_resource *resource, struct td_scope *scope, struct td_loop *loop)
{
    if (!scope->keeper)
        return;
    struct td_naming naming = {scope, loop, NULL};
    struct td_buffer record = {0};
    struct td_saving saving;
    td_reserve_enter();
    td_data_encode(resource, &naming, &record);
    td_reserve_leave();
    if (begin(&saving, scope)) {
        saving.batch->writes.failed |= record.failed;
        save_data(&saving, resource, &naming, td_buffer_slice(&record));
        td_keeper_end(saving.keeper);
    }
    td_buffer_free(&record);
}

bool td_saving_check_room(td_activity *activity)
{
    struct td_keeper *keeper = activity->program->scope->keeper;
    struct td_error error;
    if (!keeper || td_keeper_has_room(keeper, activity->is_new_work && !activity->ticket, &error))
        return true;
    activity->lacks_store = true;
    return td_activity_refuse(activity, "%s", error.message);
}

static void do_nothing(struct td_effect *effect, td_activity *activity, bool is_committed)
{
    (void)effect;
    (void)activity;
    (void)is_committed;
}

void td_saving_note_head(td_activity *activity, td_app_session *app_session)
{
    if (!activity->program->scope->keeper)
        return;
    const char *error = activity->error;
    if (!td_journal_add_effect(activity, app_session, sizeof(struct td_effect), do_nothing))
        td_save_head(app_session, activity->job.loop);
    activity->error = error;
}

/* Each resource that the journal has changed, as its address and its record. It is encoded outside the unit, which
 * other workers wait for. */
static void encode_changes(const td_activity *activity, const struct td_naming *naming, struct td_buffer *changes)
{
    char space[RECORD_SPACE];
    struct td_buffer record = TD_BUFFER_ON(space);
    for (uint32_t i = 0; i < activity->journal.count; i++) {
        struct td_resource *resource = td_journal_resource(&activity->journal, i);
        if (resource->is_encoded)
            continue;
        resource->is_encoded = true;
        record.length = 0;
        td_data_encode(resource, naming, &record);
        td_record_add_number(changes, i);
        td_record_add_bytes(changes, td_buffer_slice(&record));
    }
    for (uint32_t i = 0; i < activity->journal.count; i++)
        td_journal_resource(&activity->journal, i)->is_encoded = false;
    changes->failed |= record.failed;
    td_buffer_free(&record);
}

static void collect_heads(struct td_saving *saving, const struct td_journal *journal)
{
    for (const struct td_effect *effect = journal->effects; effect; effect = effect->next) {
        if (!effect->app_session || effect->app_session->is_collected)
            continue;
        size_t length = saving->heads.length;
        td_buffer_add(&saving->heads, (td_slice){(const char *)&effect->app_session, sizeof(td_app_session *)});
        effect->app_session->is_collected = saving->heads.length > length;
    }
}

/* Whoever answers for an activity waits for its ticket. What it has only read may be another's unsaved write. */
static void give_ticket(td_activity *activity, uint64_t ticket)
{
    activity->ticket = ticket > activity->ticket ? ticket : activity->ticket;
    if (activity->app_session)
        td_app_session_raise_ticket(activity->app_session, ticket);
}

bool td_saving_begin(struct td_saving *saving, td_activity *activity, bool is_committed)
{
    struct td_naming naming = {activity->program->scope, activity->job.loop, NULL};
    struct td_keeper *keeper = naming.scope->keeper;
    if (!keeper)
        return false;
    if (!activity->journal.effects && (!activity->journal.count || !is_committed)) {
        if (activity->is_holding && activity->claim.count > (activity->standing ? 0 : 1))
            give_ticket(activity, td_keeper_ticket(keeper));
        return false;
    }

    char space[RECORD_SPACE];
    struct td_buffer changes = TD_BUFFER_ON(space);
    td_reserve_enter();
    if (is_committed)
        encode_changes(activity, &naming, &changes);
    td_reserve_leave();
    bool has_begun = begin(saving, naming.scope);
    if (has_begun) {
        activity->journal.unit = saving->batch;
        td_keeper_note_leases(saving->keeper, activity->journal.term);
        saving->batch->writes.failed |= changes.failed;
        struct td_record_reader reader = {.rest = td_buffer_slice(&changes)};
        while (reader.rest.length && !changes.failed) {
            uint32_t i = (uint32_t)td_record_read_number(&reader, UINT32_MAX);
            save_data(saving, td_journal_resource(&activity->journal, i), &naming, td_record_read_bytes(&reader));
        }
        saving->heads = (struct td_buffer){.data = (char *)saving->space, .capacity = sizeof saving->space};
        collect_heads(saving, &activity->journal);
    }
    td_buffer_free(&changes);
    return has_begun;
}

void td_saving_end(struct td_saving *saving, td_activity *activity)
{
    td_app_session **heads = (td_app_session **)(void *)saving->heads.data;
    for (size_t i = 0; i < saving->heads.length / sizeof(td_app_session *); i++) {
        heads[i]->is_collected = false;
        td_batch_put_head(saving->batch, heads[i], activity->job.loop);
    }
    saving->batch->writes.failed |= saving->heads.failed;
    td_buffer_free(&saving->heads);
    give_ticket(activity, td_keeper_end(saving->keeper));
}
