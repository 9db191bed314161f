/* SIP sessions as members of their application session, and the data of any resource. */
#include "session/activity_state.h"
#include "session/app_session_state.h"

#include <stdlib.h>

/* A fork that is owed a copy of its origin's data. Both are pinned. */
struct td_chore {
    struct td_chore *next;
    struct td_resource *heir, *origin;
};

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

static struct td_home home_in(struct td_resource *resource, const struct td_loops *loops)
{
    return (struct td_home){.resource = resource, .hash_key = &loops->hash_key, .depth = 1};
}

static void hand_down(void *app_session)
{
    td_app_session_hand_down(app_session);
}

td_table *td_resource_data(struct td_resource *resource, const struct td_loops *loops)
{
    if (resource->type == TD_VALUE_SESSION && !resource->data && resource->app_session->has_chores)
        td_at_home(hand_down, resource->app_session);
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
        app_session->last_used = loop->now;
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
    struct td_program *program = has_room ? td_app_session_listener(app_session, TD_EVENT_SESSION_CREATED) : NULL;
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
        app_session->last_used = loop->now;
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

static void inherit(const struct td_chore *chore, const struct td_loops *loops)
{
    td_table *original = chore->origin->data;
    struct td_home home = home_in(chore->heir, loops);
    struct td_cell copy;
    if (!original)
        return;
    if (!td_cell_copy(&copy, TD_TABLE(original), &home)) {
        td_log(loops->log, TD_LOG_ERROR, "out of memory: a fork's session did not get a copy of the data");
        return;
    }
    copy.table->size = original->size;
    chore->heir->data = copy.table;
}

void td_app_session_hand_down(td_app_session *app_session)
{
    if (!app_session->has_chores)
        return;
    /* Oldest first, since an heir may be the origin of the next. */
    struct td_chore *oldest = NULL;
    td_latch_close(&app_session->latch);
    for (struct td_chore *chore; (chore = app_session->inheritances); oldest = chore) {
        app_session->inheritances = chore->next;
        chore->next = oldest;
    }
    td_latch_open(&app_session->latch);
    for (struct td_chore *chore = oldest, *next; chore; chore = next) {
        next = chore->next;
        inherit(chore, app_session->loop->all);
        td_resource_unpin(chore->origin, td_loop_current());
        td_resource_unpin(chore->heir, td_loop_current());
        free(chore);
    }
}

void td_app_session_do_chores(td_app_session *app_session)
{
    while (app_session->has_chores) {
        td_app_session_hand_down(app_session);
        td_latch_close(&app_session->latch);
        struct td_link *departed = app_session->departed;
        app_session->departed = NULL;
        app_session->has_chores = app_session->inheritances != NULL;
        td_latch_open(&app_session->latch);
        while (departed) {
            struct td_resource *resource = TD_OWNER(departed, struct td_resource, member);
            departed = departed->next;
            resource->is_removed = true;
            td_resource_drop_data(resource);
            td_resource_release(resource);
        }
    }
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
