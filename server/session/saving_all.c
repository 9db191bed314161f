/* An app that becomes durable while it runs has sessions and objects that the store has never seen. */
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/object.h"
#include "session/saving.h"

static void save_session(td_activity *activity, void *context)
{
    (void)context;
    td_app_session *app_session = activity->app_session;
    size_t count;
    struct td_resource **members = td_app_session_members(activity, app_session, &count);
    td_save_head(app_session, activity->job.loop);
    td_save_data(&app_session->resource, app_session->scope, activity->job.loop);
    for (size_t i = 0; members && i < count; i++)
        td_save_data(members[i], app_session->scope, activity->job.loop);
}

static void queue_for_session(struct td_map_node *node, void *loop)
{
    td_app_session *app_session = TD_OWNER(node, td_app_session, node);
    struct td_program *program = td_app_session_program(app_session);
    if (program)
        td_activity_start(&(struct td_activity_options){.loop = loop,
                                                        .program = program,
                                                        .app_session = app_session,
                                                        .ignores_contract = true,
                                                        .step = save_session});
    td_program_release(program);
}

static void save_object(td_object *object)
{
    object->is_owed = true;
    if (td_lock_try(&object->lock)) {
        td_object_settle(object);
        td_arbiter_give(&object->scope->arbiter, &object->lock);
    }
}

void td_save_scope(struct td_scope *scope, struct td_loop *loop)
{
    struct td_map *app_sessions = &scope->lanes[loop->index].app_sessions;
    for (uint64_t cursor = 0; (cursor = td_map_scan(app_sessions, cursor, queue_for_session, loop));)
        continue;
    for (size_t i = loop->index; i < TD_COUNT(scope->directory.shards); i += scope->lane_count)
        td_objects_each(&scope->directory.shards[i], save_object);
}
