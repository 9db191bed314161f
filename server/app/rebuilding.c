/* What the workers do for a restoration. */
#include "app/handlers.h"
#include "app/node.h"
#include "app/restoration_state.h"
#include "app/version.h"
#include "call/parking.h"
#include "session/app_session_state.h"
#include "session/object.h"
#include "session/timer.h"

enum { RECORDS_PER_TURN = 2048 }; /* some milliseconds; with fewer, a busy worker would hardly get on */

static struct td_restoration_lane *lane_of(void *restoration, const struct td_loop *loop)
{
    return &((struct td_restoration *)restoration)->lanes[loop->index];
}

static struct td_container *container_of(const struct td_restoration_lane *lane)
{
    return lane->restoration->node->containers[lane->loop->index];
}

static struct td_naming naming_of(const struct td_restoration_lane *lane, struct td_scope *scope)
{
    return (struct td_naming){.scope = scope, .loop = lane->loop, .sessions = &lane->restoration->sessions};
}

static void run_errand(struct td_restoration *restoration, td_errand_job *job)
{
    td_errands_run(restoration->errands, restoration->node->loops->count, job, restoration);
}

static void go_on(struct td_task *task)
{
    struct td_restoration_lane *lane = TD_OWNER(task, struct td_restoration_lane, task);
    for (unsigned i = 0; lane->next && i < RECORDS_PER_TURN; i++, lane->next = lane->next->next)
        lane->each(lane, lane->next);
    if (lane->next)
        td_loop_post_for_next_turn(lane->loop, task);
    else
        td_errands_finish(lane->restoration->errands);
}

static void set_out(struct td_loop *loop, void *restoration)
{
    struct td_restoration_lane *lane = lane_of(restoration, loop);
    td_errands_prolong(lane->restoration->errands);
    lane->task.run = go_on;
    go_on(&lane->task);
}

/* Each worker goes through its share of a list, and serves its sockets in between. */
static void go_through(struct td_restoration *restoration, enum td_remains_list list,
                       void (*each)(struct td_restoration_lane *lane, struct td_remains *remains))
{
    for (unsigned i = 0; i < restoration->node->loops->count; i++) {
        restoration->lanes[i].next = restoration->lanes[i].lists[list];
        restoration->lanes[i].each = each;
    }
    run_errand(restoration, set_out);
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

static void begin_parking(struct td_loop *loop, void *restoration)
{
    td_parking_begin(container_of(lane_of(restoration, loop)));
}

static void revive_head(struct td_restoration_lane *lane, struct td_remains *head)
{
    if (head->is_damaged)
        return;
    head->app_session = td_app_session_revive(head->program, lane->loop, head->key, head->head.key);
    head->is_damaged = !head->app_session;
    if (head->app_session)
        take_app_session(lane, head->app_session);
}

static const char *find_module(const struct td_program *program, td_slice name)
{
    return td_app_find_module(td_app_of(program), name);
}

static void build_call(struct td_restoration_lane *lane, struct td_remains *call)
{
    struct td_revival revival = {container_of(lane), &lane->arena, find_module, take_app_session, lane};
    if (!call->is_stale && !call->is_damaged)
        td_stored_call_build(&call->call, &revival);
    call->is_damaged |= call->call.is_damaged;
}

void td_rebuild_sessions(struct td_restoration *restoration)
{
    run_errand(restoration, begin_parking);
    go_through(restoration, TD_HEADS, revive_head);
    go_through(restoration, TD_CALLS, build_call);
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

static void fill(struct td_restoration_lane *lane, struct td_remains *data)
{
    struct td_naming naming = naming_of(lane, data->program->scope);
    struct td_resource *owner = find_owner(data, &naming);
    bool is_object = data->shelf == TD_SHELF_OBJECTS;
    data->is_stale = !is_object && (!owner || !owner->is_restored);
    data->is_damaged =
        !data->is_stale && (!owner || !data->value.length || !td_data_decode(owner, data->value, &naming));
    if (owner && is_object)
        td_object_settle((td_object *)owner);
    td_resource_release(owner);
}

static void link_call(struct td_restoration_lane *lane, struct td_remains *call)
{
    struct td_naming naming = naming_of(lane, NULL);
    td_stored_call_link(&call->call, &naming);
}

static void apply_head(struct td_restoration_lane *lane, struct td_remains *head)
{
    struct td_naming naming = naming_of(lane, head->program->scope);
    head->is_damaged = head->is_damaged || !td_head_apply(&head->head, head->app_session, &naming);
    head->is_further = !head->is_damaged &&
                       !td_slice_equal(head->key, td_app_session_make_id(head->app_session, naming.scope, lane->loop));
}

void td_rebuild_contents(struct td_restoration *restoration)
{
    go_through(restoration, TD_CALLS, link_call);
    go_through(restoration, TD_HEADS, apply_head);
    go_through(restoration, TD_DATA, fill);
}

static void unlock_all(struct td_loop *loop, void *restoration)
{
    each_app_session(lane_of(restoration, loop), unlock);
}

void td_rebuild_unlock(struct td_restoration *restoration)
{
    run_errand(restoration, unlock_all);
}

static void let_go(td_app_session *app_session)
{
    app_session->resource.is_restored = false;
    td_app_session_leave(app_session);
    td_app_session_release(app_session);
}

static void resume_call(struct td_restoration_lane *lane, struct td_remains *call)
{
    td_stored_call_resume(&call->call, lane->restoration->has_failed);
}

static void resume_timers(struct td_restoration_lane *lane, struct td_remains *head)
{
    if (head->app_session && lane->restoration->has_failed)
        td_app_session_cancel_timers(head->app_session);
    else if (head->app_session)
        td_timers_resume(head->app_session, lane->loop);
}

static void end_parking(struct td_loop *loop, void *restoration)
{
    const struct td_restoration_lane *lane = lane_of(restoration, loop);
    each_app_session(lane, let_go);
    td_parking_end(container_of(lane));
}

void td_rebuild_resume(struct td_restoration *restoration)
{
    go_through(restoration, TD_CALLS, resume_call);
    go_through(restoration, TD_HEADS, resume_timers);
    run_errand(restoration, end_parking);
}
