/* SIP sessions as members of their application session, and the data of any resource. */
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/object.h"

#include <stdlib.h>

void td_resource_init(struct td_resource *resource, const struct td_resource_operations *operations,
                      td_app_session *app_session)
{
    *resource = (struct td_resource){
        .ref = {1},
        .operations = operations,
        .app_session = app_session ? td_app_session_retain(app_session) : NULL,
        .type = TD_VALUE_SESSION,
        .is_removed = true,
    };
}

void td_resource_drop_data(struct td_resource *resource)
{
    if (resource->data)
        td_table_release(atomic_exchange(&resource->data, NULL));
}

void td_resource_release(struct td_resource *resource)
{
    if (!resource || !td_ref_release(&resource->ref))
        return;
    td_app_session *guard = resource->type == TD_VALUE_SESSION ? resource->app_session : NULL;
    td_resource_drop_data(resource);
    free(resource->own_lock);
    resource->operations->free(resource);
    td_app_session_release(guard);
}

struct td_resource *td_resource_of(td_value value)
{
    switch (value.type) {
    case TD_VALUE_SESSION:
        return (struct td_resource *)value.session;
    case TD_VALUE_APP_SESSION:
        return (struct td_resource *)value.app_session;
    case TD_VALUE_OBJECT:
        return (struct td_resource *)value.object;
    default:
        return NULL;
    }
}

td_value td_resource_value(struct td_resource *resource)
{
    if (resource->type == TD_VALUE_SESSION)
        return TD_SESSION((td_session *)resource);
    return resource->type == TD_VALUE_OBJECT ? TD_OBJECT((td_object *)resource) : TD_APP_SESSION(resource->app_session);
}

td_slice td_resource_call_id(const struct td_resource *resource)
{
    return resource->operations->call_id ? resource->operations->call_id(resource) : (td_slice){0};
}

const char *td_resource_kind(const struct td_resource *resource)
{
    if (resource->type != TD_VALUE_OBJECT)
        return resource->type == TD_VALUE_SESSION ? "SIP session" : "application session";
    return ((const td_object *)resource)->entry->kind == TD_ENTRY_LIBRARY ? "library" : "object";
}

td_slice td_resource_name(const struct td_resource *resource)
{
    if (resource->type == TD_VALUE_SESSION)
        return td_resource_call_id(resource);
    return td_entry_text(resource->app_session ? resource->app_session->key : ((const td_object *)resource)->entry);
}

void td_resource_mention(const struct td_resource *resource, struct td_buffer *out)
{
    enum { SHOWN_NAME_LIMIT = 100 };
    td_slice name = td_resource_name(resource);
    name.length = name.length < SHOWN_NAME_LIMIT ? name.length : SHOWN_NAME_LIMIT;
    td_buffer_printf(out, "the %s", td_resource_kind(resource));
    if (name.data)
        td_buffer_printf(out, " \"%.*s\"", TD_SLICE_ARGS(name));
}

struct td_own_lock *td_resource_own_lock(struct td_resource *resource, struct td_scope *scope)
{
    struct td_own_lock *own = resource->own_lock, *fresh = own ? NULL : calloc(1, sizeof *fresh);
    if (!fresh)
        return own;
    fresh->rank = ~scope->own_lock_count++;
    if (atomic_compare_exchange_strong(&resource->own_lock, &own, fresh))
        return fresh;
    free(fresh);
    return own;
}

static struct td_home home_in(struct td_resource *resource, const struct td_loops *loops)
{
    return (struct td_home){.resource = resource, .hash_key = &loops->hash_key, .depth = 1};
}

td_table *td_resource_data(struct td_resource *resource, const struct td_loops *loops)
{
    td_table *data = resource->data;
    if (data)
        return data;
    /* Readers share a hold, so two may get here at once. */
    struct td_home home = home_in(resource, loops);
    td_table *fresh = td_table_new(&home);
    if (!fresh || atomic_compare_exchange_strong(&resource->data, &data, fresh))
        return fresh;
    td_table_release(fresh);
    return data;
}

/* Takes over the chore, if there is one. */
static bool attach(struct td_resource *resource, struct td_chore *chore, struct td_loop *loop)
{
    td_app_session *app_session = resource->app_session;
    td_latch_close(&app_session->latch);
    bool has_room = app_session->life == TD_LIFE_LIVE && app_session->member_count < TD_MEMBER_LIMIT;
    if (has_room) {
        td_list_append(&app_session->resource.member, &td_resource_retain(resource)->member);
        resource->pins = 1;
        resource->is_attached = true;
        atomic_store_explicit(&resource->is_removed, false, memory_order_release);
        app_session->member_count++;
        app_session->last_used = (int64_t)loop->now;
        app_session->was_told_ready = app_session->was_told_expired = false;
    }
    if (has_room && chore && chore->origin->pins) {
        resource->pins++;
        chore->origin->pins++;
        chore->next = app_session->inheritances;
        app_session->inheritances = chore;
        app_session->has_chores = true;
        td_app_session_open_and_review(app_session);
    } else {
        td_latch_open(&app_session->latch);
        free(chore);
    }
    bool is_news = has_room && !resource->is_restored;
    struct td_program *program = is_news ? td_app_session_listener(app_session, TD_EVENT_SESSION_CREATED) : NULL;
    if (program && td_resource_pin(resource))
        td_resource_tell(resource, program, TD_EVENT_SESSION_CREATED, loop);
    td_program_release(program);
    return has_room;
}

bool td_resource_attach(struct td_resource *resource, struct td_loop *loop)
{
    return attach(resource, NULL, loop);
}

bool td_resource_attach_derived(struct td_resource *resource, struct td_resource *origin, struct td_loop *loop)
{
    struct td_chore *chore = malloc(sizeof *chore);
    if (!chore)
        return false;
    *chore = (struct td_chore){.heir = resource, .origin = origin};
    return attach(resource, chore, loop);
}

void td_resource_detach(struct td_resource *resource, struct td_loop *loop)
{
    td_app_session *app_session = resource->app_session;
    td_latch_close(&app_session->latch);
    bool was_attached = resource->is_attached;
    resource->is_attached = false;
    if (was_attached)
        app_session->last_used = (int64_t)loop->now;
    td_latch_open(&app_session->latch);
    if (was_attached)
        td_resource_unpin(resource, loop);
}

bool td_resource_pin(struct td_resource *resource)
{
    td_latch_close(&resource->app_session->latch);
    bool is_in_time = resource->pins > 0;
    resource->pins += is_in_time;
    td_latch_open(&resource->app_session->latch);
    return is_in_time;
}

void td_resource_unpin(struct td_resource *resource, struct td_loop *loop)
{
    td_app_session *app_session = resource->app_session;
    td_latch_close(&app_session->latch);
    if (resource->pins == 1 && !resource->was_mourned) {
        resource->was_mourned = true;
        td_latch_open(&app_session->latch);
        struct td_program *program = td_app_session_listener(app_session, TD_EVENT_SESSION_DESTROYED);
        if (program) {
            td_resource_tell(resource, program, TD_EVENT_SESSION_DESTROYED, loop);
            td_program_release(program);
            return;
        }
        td_latch_close(&app_session->latch);
    }
    if (--resource->pins) {
        td_latch_open(&app_session->latch);
        return;
    }
    td_list_remove(&resource->member);
    resource->member.next = app_session->departed;
    app_session->departed = &resource->member;
    app_session->member_count--;
    app_session->has_chores = true;
    td_app_session_open_and_review(app_session);
}

/* Those that were asked go to the back, so the first one tells whether any is left. */
static struct td_resource *next_to_end(td_app_session *app_session)
{
    struct td_link *members = &app_session->resource.member;
    while (!td_list_is_empty(members)) {
        struct td_resource *first = TD_OWNER(members->next, struct td_resource, member);
        if (first->was_ended)
            break;
        first->was_ended = true;
        td_list_remove(&first->member);
        td_list_append(members, &first->member);
        if (first->is_attached)
            return td_resource_retain(first);
    }
    return NULL;
}

void td_app_session_end_members(td_app_session *app_session)
{
    for (;;) {
        td_latch_close(&app_session->latch);
        struct td_resource *member = next_to_end(app_session);
        td_latch_open(&app_session->latch);
        if (!member)
            return;
        member->operations->end(member, app_session->loop);
        td_resource_release(member);
    }
}

struct td_resource **td_app_session_members(td_activity *activity, td_app_session *app_session, size_t *count)
{
    td_latch_close(&app_session->latch);
    size_t room = app_session->member_count;
    td_latch_open(&app_session->latch);
    *count = 0;
    struct td_resource **members = td_activity_allocate(activity, room * sizeof *members);
    if (!members)
        return NULL;
    td_latch_close(&app_session->latch);
    TD_LIST_EACH (link, &app_session->resource.member) {
        struct td_resource *member = TD_OWNER(link, struct td_resource, member);
        if (member->is_attached && *count < room)
            members[(*count)++] = td_resource_retain(member);
    }
    td_latch_open(&app_session->latch);
    bool are_kept = true;
    for (size_t i = 0; i < *count; i++) {
        are_kept = are_kept && td_activity_keep_resource(activity, members[i]);
        td_resource_release(members[i]);
    }
    return are_kept ? members : NULL;
}
