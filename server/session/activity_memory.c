/* What an activity owns until it ends: memory, references, and the text of its latest error. */
#include "session/activity_state.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum { ERROR_SIZE = 512 };

struct td_kept {
    struct td_kept *next;
    void *object;
    void (*release)(void *object);
};

/* Kept by address, so that reading one table in a loop takes no more memory than reading it once. */
struct handle {
    struct td_map_node node;
    td_table *table;
    struct td_resource *resource;
};

bool td_activity_refuse_memory(td_activity *activity)
{
    activity->error = "out of memory";
    return false;
}

bool td_activity_refuse(td_activity *activity, const char *format, ...)
{
    /* An argument may be the former error. */
    char text[ERROR_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (!activity->error_text)
        activity->error_text = malloc(ERROR_SIZE);
    if (!activity->error_text)
        return td_activity_refuse_memory(activity);
    activity->error = memcpy(activity->error_text, text, strlen(text) + 1);
    return false;
}

bool td_activity_charge(td_activity *activity, size_t size)
{
    size_t limit = activity->program->memory_limit ? activity->program->memory_limit : SIZE_MAX / 2;
    if (size > limit || activity->memory_used > limit - size)
        return td_activity_refuse(activity, "the handler needs more than its memory limit of %zu bytes", limit);
    activity->memory_used += size;
    return true;
}

void td_activity_refund(td_activity *activity, size_t size)
{
    activity->memory_used -= size < activity->memory_used ? size : activity->memory_used;
}

void *td_activity_allocate(td_activity *activity, size_t size)
{
    if (!td_activity_charge(activity, size > alignof(max_align_t) ? size : alignof(max_align_t)))
        return NULL;
    void *memory = td_arena_allocate(&activity->arena, size);
    if (!memory)
        td_activity_refuse_memory(activity);
    return memory;
}

bool td_activity_keep(td_activity *activity, void *object, void (*release)(void *object))
{
    struct td_kept *kept = td_activity_allocate(activity, sizeof *kept);
    if (!kept) {
        release(object);
        return false;
    }
    *kept = (struct td_kept){.next = activity->kept, .object = object, .release = release};
    activity->kept = kept;
    return true;
}

/* No two addresses have the same hash, so finding the hash is finding the handle. */
static uint64_t hash_of(const void *address)
{
    uint64_t mixed = (uintptr_t)address * 0x9e3779b97f4a7c15;
    return mixed ^ mixed >> 32;
}

static bool keep_handle(td_activity *activity, td_table *table, struct td_resource *resource)
{
    uint64_t hash = table ? hash_of(table) : hash_of(resource);
    if (td_map_find(&activity->handles, hash))
        return true;
    if (!td_activity_charge(activity, sizeof(struct handle)))
        return false;
    struct handle *handle = malloc(sizeof *handle);
    if (!handle)
        return td_activity_refuse_memory(activity);
    *handle = (struct handle){.table = table, .resource = resource};
    td_ref_retain(table ? &table->ref : &resource->ref);
    td_map_add(&activity->handles, &handle->node, hash);
    return true;
}

bool td_activity_keep_resource(td_activity *activity, struct td_resource *resource)
{
    bool is_own = resource == activity->session || resource == (struct td_resource *)activity->app_session;
    return is_own || keep_handle(activity, NULL, resource);
}

bool td_activity_keep_value(td_activity *activity, td_value value)
{
    if (value.type == TD_VALUE_TABLE)
        return keep_handle(activity, value.table, NULL);
    return !td_resource_of(value) || td_activity_keep_resource(activity, td_resource_of(value));
}

static void free_handle(struct td_map_node *node, void *context)
{
    (void)context;
    struct handle *handle = TD_OWNER(node, struct handle, node);
    td_table_release(handle->table);
    td_resource_release(handle->resource);
    free(handle);
}

bool td_activity_drop_table(td_activity *activity, td_table *table)
{
    struct td_map_node *node = td_map_find(&activity->handles, hash_of(table));
    if (!node)
        return false;
    td_map_remove(&activity->handles, node);
    free_handle(node, NULL);
    td_activity_refund(activity, sizeof(struct handle));
    return true;
}

void td_activity_free_memory(td_activity *activity)
{
    for (struct td_kept *kept; (kept = activity->kept);) {
        activity->kept = kept->next;
        kept->release(kept->object);
    }
    if (activity->handles.count)
        for (uint64_t cursor = 0; (cursor = td_map_scan(&activity->handles, cursor, free_handle, NULL));)
            continue;
    td_map_free(&activity->handles);
    td_arena_free(&activity->arena);
    free(activity->error_text);
    free(activity->failure);
}
