#include "session/elsewhere.h"

#include "cluster/cluster.h"
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/value_record.h"

#include <stdlib.h>

uint64_t td_elsewhere_digest(td_activity *activity, const struct td_resource *resource)
{
    if (resource->type != TD_VALUE_APP_SESSION || activity->is_quiet ||
        !td_program_listens(td_program_current(activity->program), TD_EVENT_CHANGED_ELSEWHERE))
        return 0;
    struct td_buffer record = {0};
    struct td_loop *loop = activity->job.loop;
    td_data_encode(resource, &(struct td_naming){.scope = activity->program->scope, .loop = loop}, &record);
    uint64_t digest = td_hash(&loop->all->hash_key, td_buffer_slice(&record)) | 1;
    td_buffer_free(&record);
    return digest;
}

void td_elsewhere_announce(td_activity *activity, const struct td_resource *resource, uint64_t digest)
{
    uint64_t now = digest ? td_elsewhere_digest(activity, resource) : 0;
    if (!now || now == digest)
        return;
    struct td_buffer message = {0};
    td_record_add_bytes(&message, td_slice_of(activity->program->name));
    td_buffer_add(&message, td_resource_name(resource));
    td_cluster_tell(activity->program->scope->cluster, 0, TD_ELSEWHERE_TOPIC, &message);
    td_buffer_free(&message);
}

/* What a listener writes is not announced, or two nodes would never stop telling each other. */
static bool admit_quietly(const struct td_gate *gate, td_activity *activity)
{
    (void)gate;
    activity->is_quiet = true;
    return true;
}

struct news {
    struct td_task task;
    td_app_session *app_session;
};

static void tell(struct td_task *task)
{
    static const struct td_gate quiet = {admit_quietly};
    struct news *news = TD_OWNER(task, struct news, task);
    td_app_session *app_session = news->app_session;
    struct td_program *program =
        app_session->life == TD_LIFE_LIVE ? td_app_session_listener(app_session, TD_EVENT_CHANGED_ELSEWHERE) : NULL;
    if (program)
        program->hooks->notify(program, &(struct td_occurrence){.kind = TD_ON_EVENT,
                                                                .event = TD_EVENT_CHANGED_ELSEWHERE,
                                                                .loop = app_session->loop,
                                                                .app_session = app_session,
                                                                .gate = &quiet});
    td_program_release(program);
    td_app_session_release(app_session);
    free(news);
}

void td_elsewhere_hear(struct td_scope *scope, td_slice key)
{
    struct news *news = malloc(sizeof *news);
    if (!news)
        return;
    struct td_lookup lookup = td_lookup_begin(&scope->directory, TD_ENTRY_KEY, key);
    struct td_entry *entry = NULL;
    while ((entry = td_lookup_next(&lookup, entry)) && !td_app_session_take(entry->resource->app_session, NULL, NULL))
        continue;
    *news = (struct news){{.run = tell}, entry ? entry->resource->app_session : NULL};
    td_lookup_end(&lookup);
    if (news->app_session)
        td_loop_post(news->app_session->loop, &news->task);
    else
        free(news);
}
