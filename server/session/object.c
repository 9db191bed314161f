#include "session/object.h"

#include "session/app_session_state.h"
#include "session/value_record.h"

#include <stdlib.h>

static void free_object(struct td_resource *resource)
{
    td_object *object = (td_object *)resource;
    if (object->scope) {
        td_directory_remove(&object->scope->directory, object->entry);
        object->scope->object_count--;
    }
    free(object->entry);
    free(object);
}

static const struct td_resource_operations operations = {.free = free_object};

static td_object *create(struct td_scope *scope, const struct td_lookup *lookup)
{
    td_object *object = scope->object_count < TD_OBJECT_LIMIT ? calloc(1, sizeof *object) : NULL;
    if (!object)
        return NULL;
    object->entry = td_lookup_make(lookup, &object->resource);
    if (!object->entry) {
        free(object);
        return NULL;
    }
    td_ref_init(&object->resource.ref);
    object->resource.operations = &operations;
    object->resource.type = TD_VALUE_OBJECT;
    object->scope = scope;
    scope->object_count++;
    td_lookup_add(lookup, object->entry);
    return object;
}

static td_object *open_entry(struct td_scope *scope, enum td_entry_kind kind, td_slice key)
{
    struct td_lookup lookup = td_lookup_begin(&scope->directory, kind, key);
    struct td_entry *entry = NULL;
    /* An object stays listed for a moment after its last reference has gone. */
    while ((entry = td_lookup_next(&lookup, entry)) && !td_ref_retain_unless_dead(&entry->resource->ref))
        continue;
    td_object *object = entry ? (td_object *)entry->resource : create(scope, &lookup);
    td_lookup_end(&lookup);
    return object;
}

td_object *td_object_open(struct td_scope *scope, td_slice key)
{
    return open_entry(scope, TD_ENTRY_OBJECT, key);
}

td_object *td_library_open(struct td_scope *scope, td_slice name)
{
    return open_entry(scope, TD_ENTRY_LIBRARY, name);
}

void td_object_revive(td_object *object)
{
    object->resource.is_removed = false;
}

void td_object_settle(td_object *object)
{
    if (object->is_owed && atomic_exchange(&object->is_owed, false) && object->scope)
        td_save_data(&object->resource, object->scope, td_loop_current());
    const td_table *data = object->resource.data;
    bool has_data = data && data->count;
    if (has_data == object->retains_itself)
        return;
    object->retains_itself = has_data;
    if (has_data)
        td_resource_retain(&object->resource);
    else
        td_resource_release(&object->resource);
}

static void collect_object(struct td_map_node *node, void *found)
{
    struct td_entry *entry = TD_OWNER(node, struct td_entry, node);
    if (entry->kind == TD_ENTRY_OBJECT && td_buffer_reserve(found, sizeof(td_object *)) &&
        td_ref_retain_unless_dead(&entry->resource->ref))
        td_buffer_add(found, (td_slice){(const char *)&entry->resource, sizeof(td_object *)});
}

void td_objects_each(struct td_shard *shard, void (*each)(td_object *object))
{
    struct td_buffer found = {0};
    pthread_mutex_lock(&shard->mutex);
    for (uint64_t cursor = 0; (cursor = td_map_scan(&shard->entries, cursor, collect_object, &found));)
        continue;
    pthread_mutex_unlock(&shard->mutex);
    for (size_t i = 0; i < found.length / sizeof(td_object *); i++) {
        td_object *object = ((td_object **)(void *)found.data)[i];
        each(object);
        td_resource_release(&object->resource);
    }
    td_buffer_free(&found);
}

/* One that is held has its turn when the holder's session goes. */
static void unload_sessions(td_object *object)
{
    if (!td_lock_try(&object->lock))
        return;
    if (object->resource.data)
        td_table_unload_sessions(object->resource.data, object->scope);
    td_arbiter_give(&object->scope->arbiter, &object->lock);
}

void td_objects_unload_sessions(struct td_directory *directory)
{
    for (size_t i = 0; i < TD_COUNT(directory->shards); i++)
        td_objects_each(&directory->shards[i], unload_sessions);
}

static void collect(struct td_map_node *node, void *context)
{
    struct td_entry *entry = TD_OWNER(node, struct td_entry, node), **list = context;
    ((td_object *)td_resource_retain(entry->resource))->scope = NULL;
    entry->next = *list;
    *list = entry;
}

void td_objects_free(struct td_directory *directory)
{
    /* All are retained before any loses its data, which may be what keeps another. */
    struct td_entry *list = NULL;
    td_directory_free(directory, collect, &list);
    for (struct td_entry *entry = list, *next; entry; entry = next) {
        next = entry->next;
        td_object *object = (td_object *)entry->resource;
        td_resource_drop_data(&object->resource);
        td_object_settle(object);
        td_resource_release(&object->resource);
    }
}
