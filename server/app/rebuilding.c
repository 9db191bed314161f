/* What the workers do for a restoration. */
#include "app/handlers.h"
#include "app/node.h"
#include "app/restoration_state.h"
#include "app/version.h"
#include "call/parking.h"
#include "session/app_session_state.h"
#include "session/object.h"
#include "session/timer.h"

static struct td_restoration_lane *lane_of(void *restoration, const struct td_loop *loop)
{
    return &((struct td_restoration *)restoration)->lanes[loop->index];
}

static struct td_container *container_of(const struct td_restoration *restoration, const struct td_loop *loop)
{
    return restoration->node->containers[loop->index];
}

static void unlock(td_app_session *app_session)
{
    if (atomic_exchange(&app_session->is_seized, false))
        td_arbiter_give(&app_session->scope->arbiter, &app_session->lock);
}

/* The lane has room for all that its records can name. */
static void take_app_session(void *lane, td_app_session *app_session)
{
    td_buffer_add(&((struct td_restoration_lane *)lane)->app_sessions,
                  (td_slice){(const char *)&app_session, sizeof(td_app_session *)});
}

static void each_app_session(const struct td_restoration_lane *lane, void (*each)(td_app_session *app_session))
{
    td_app_session **all = (td_app_session **)(void *)lane->app_sessions.data;
    for (size_t i = 0; i < lane->app_sessions.length / sizeof(td_app_session *); i++)
        each(all[i]);
}

void td_rebuild_heads(struct td_loop *loop, void *context)
{
    struct td_restoration_lane *lane = lane_of(context, loop);
    td_parking_begin(container_of(context, loop));
    for (struct td_remains *head = lane->heads; head; head = head->next) {
        if (head->is_damaged)
            continue;
        head->app_session = td_app_session_revive(head->program, loop, head->key, head->head.key);
        head->is_damaged = !head->app_session;
        if (head->app_session)
            take_app_session(lane, head->app_session);
    }
}

static const char *find_module(const struct td_program *program, td_slice name)
{
    return td_app_find_module(td_app_of(program), name);
}

void td_rebuild_calls(struct td_loop *loop, void *context)
{
    struct td_restoration_lane *lane = lane_of(context, loop);
    struct td_revival revival = {container_of(context, loop), &lane->arena, find_module, take_app_session, lane};
    for (struct td_remains *call = lane->calls; call; call = call->next) {
        if (!call->is_stale && !call->is_damaged)
            td_stored_call_build(&call->call, &revival);
        call->is_damaged |= call->call.is_damaged;
    }
}

/* A reference to what the data is of; NULL if that has not come back. */
static struct td_resource *find_owner(const struct td_remains *data, const struct td_naming *naming)
{
    if (data->shelf == TD_SHELF_OBJECTS)
        return (struct td_resource *)td_object_open(naming->scope, data->key);
    if (data->shelf == TD_SHELF_KEYED_DATA)
        return (struct td_resource *)td_app_session_find_key(naming->scope, data->key);
    if (data->shelf == TD_SHELF_DATA)
        return (struct td_resource *)td_app_session_find_from(naming->scope, NULL, data->key, NULL);
    const struct td_named_session *named =
        data->shelf == TD_SHELF_MEMBER_DATA ? td_naming_find(naming, data->key) : NULL;
    const struct td_program *program = named ? named->session->visit->program : NULL;
    return program && program->scope == naming->scope ? td_resource_retain(&named->session->resource) : NULL;
}

static void fill(struct td_remains *data, const struct td_naming *naming)
{
    struct td_resource *owner = find_owner(data, naming);
    bool is_object = data->shelf == TD_SHELF_OBJECTS;
    data->is_stale = !is_object && (!owner || !owner->is_restored);
    data->is_damaged =
        !data->is_stale && (!owner || !data->value.length || !td_data_decode(owner, data->value, naming));
    if (owner && is_object)
        td_object_settle((td_object *)owner);
    td_resource_release(owner);
}

void td_rebuild_contents(struct td_loop *loop, void *context)
{
    const struct td_restoration_lane *lane = lane_of(context, loop);
    struct td_naming naming = {.loop = loop, .sessions = &((struct td_restoration *)context)->sessions};
    for (struct td_remains *call = lane->calls; call; call = call->next)
        td_stored_call_link(&call->call, &naming);
    for (struct td_remains *head = lane->heads; head; head = head->next) {
        naming.scope = head->program->scope;
        head->is_damaged = head->is_damaged || !td_head_apply(&head->head, head->app_session, &naming);
        head->is_further = !head->is_damaged &&
                           !td_slice_equal(head->key, td_app_session_make_id(head->app_session, naming.scope, loop));
    }
    for (struct td_remains *data = lane->data; data; data = data->next) {
        naming.scope = data->program->scope;
        fill(data, &naming);
    }
}

void td_rebuild_unlock(struct td_loop *loop, void *context)
{
    each_app_session(lane_of(context, loop), unlock);
}

static void let_go(td_app_session *app_session)
{
    app_session->resource.is_restored = false;
    td_app_session_leave(app_session);
    td_app_session_release(app_session);
}

void td_rebuild_resume(struct td_loop *loop, void *context)
{
    const struct td_restoration *restoration = context;
    const struct td_restoration_lane *lane = lane_of(context, loop);
    for (struct td_remains *call = lane->calls; call; call = call->next)
        td_stored_call_resume(&call->call, restoration->has_failed);
    for (const struct td_remains *head = lane->heads; head; head = head->next) {
        if (head->app_session && restoration->has_failed)
            td_app_session_cancel_timers(head->app_session);
        else if (head->app_session)
            td_timers_resume(head->app_session, loop);
    }
    each_app_session(lane, let_go);
    td_parking_end(container_of(restoration, loop));
}
