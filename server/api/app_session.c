/* tandem/app_session.h: finding a session, its lifetime, its timers and tasks. */
#include "api/keys.h"
#include "message/uri.h"
#include "session/app_session_state.h"
#include "session/detail.h"
#include "session/timer.h"

/* What td_app_session_extend or _keep has replaced. */
struct former_lifetime {
    struct td_effect effect;
    int64_t timeout;
    bool is_kept;
};

struct opening {
    td_activity *activity;
    td_slice key;
    td_app_session *found;
};

static void open_by_key(void *context)
{
    struct opening *opening = context;
    const td_activity *activity = opening->activity;
    opening->found =
        td_app_session_open_from(activity->program, activity->job.loop, opening->key, activity->app_session);
}

td_app_session *td_app_session_by_key(td_activity *activity, td_slice key)
{
    if (!td_check_key(activity, "a session's key", key))
        return NULL;
    struct opening opening = {.activity = activity, .key = key};
    td_at_home(open_by_key, &opening);
    td_app_session *found = opening.found;
    if (!found)
        td_activity_refuse(activity, "out of memory, or the app has %d application sessions", TD_APP_SESSION_LIMIT);
    return td_hand_over(activity, (struct td_resource *)found);
}

td_app_session *td_app_session_by_id(td_activity *activity, td_slice id)
{
    td_app_session *found =
        td_app_session_find_from(activity->program->scope, activity->job.loop, id, activity->app_session);
    return td_hand_over(activity, (struct td_resource *)found);
}

td_slice td_app_session_id(td_activity *activity, td_app_session *app_session)
{
    td_slice id = {0};
    if (app_session)
        id = td_app_session_make_id(app_session, activity->program->scope, activity->job.loop);
    if (!id.data && td_activity_check_app_session(activity, app_session))
        td_activity_refuse_memory(activity);
    return id;
}

td_slice td_app_session_key(const td_app_session *app_session)
{
    return td_entry_text(app_session ? app_session->key : NULL);
}

td_slice td_app_session_token(td_activity *activity, td_app_session *app_session)
{
    if (!td_activity_check_app_session(activity, app_session))
        return (td_slice){0};
    td_slice id = td_app_session_id(activity, app_session);
    td_latch_close(&app_session->latch);
    bool is_new = id.data && !app_session->has_token;
    app_session->has_token |= is_new;
    td_latch_open(&app_session->latch);
    if (is_new)
        td_saving_note_head(activity, app_session);
    return id;
}

td_slice td_app_session_encode_uri(td_activity *activity, td_app_session *app_session, td_slice uri)
{
    struct td_uri parsed;
    if (!td_uri_parse(uri, &parsed) || (parsed.scheme != TD_SIP && parsed.scheme != TD_SIPS)) {
        td_activity_refuse(activity, "\"%.*s\" is not a SIP URI", TD_SLICE_ARGS(uri));
        return (td_slice){0};
    }
    td_slice token = td_app_session_token(activity, app_session);
    if (!token.data)
        return token;
    /* Parameters stand between the host and the headers (RFC 3261 §19.1.1). A former token is left out. */
    td_slice headers = td_slice_between(parsed.host.data, uri.data + uri.length);
    td_slice params = td_slice_cut(&headers, '?');
    const char *end = params.data + params.length;
    td_slice host_port = td_slice_cut(&params, ';');
    char first[256];
    struct td_buffer out = TD_BUFFER_ON(first);
    td_buffer_add(&out, td_slice_between(uri.data, host_port.data + host_port.length));
    while (params.length) {
        td_slice param = td_slice_cut(&params, ';'), value = param;
        if (!td_slice_equal_fold(td_slice_cut(&value, '='), TD_S(TD_APP_SESSION_PARAMETER))) {
            td_buffer_add_byte(&out, ';');
            td_buffer_add(&out, param);
        }
    }
    td_buffer_add(&out, TD_S(";" TD_APP_SESSION_PARAMETER "="));
    td_buffer_add(&out, token);
    td_buffer_add(&out, td_slice_between(end, uri.data + uri.length));
    td_slice encoded = out.failed ? (td_slice){0} : td_activity_copy(activity, td_buffer_slice(&out));
    if (out.failed)
        td_activity_refuse_memory(activity);
    td_buffer_free(&out);
    return encoded;
}

bool td_app_session_is_valid(const td_app_session *app_session)
{
    return app_session && app_session->life == TD_LIFE_LIVE;
}

double td_app_session_expires(td_activity *activity, td_app_session *app_session)
{
    if (!td_activity_check_app_session(activity, app_session))
        return 0;
    td_latch_close(&app_session->latch);
    uint64_t deadline = td_app_session_deadline(app_session, activity->job.loop);
    td_latch_open(&app_session->latch);
    return (double)deadline / 1000;
}

static void finish_lifetime(struct td_effect *effect, td_activity *activity, bool is_committed)
{
    (void)activity;
    const struct former_lifetime *former = (struct former_lifetime *)effect;
    if (is_committed)
        return;
    td_latch_close(&effect->app_session->latch);
    effect->app_session->timeout = former->timeout;
    effect->app_session->is_kept = former->is_kept;
    td_app_session_open_and_review(effect->app_session);
}

/* Leaves the latch shut, unless it refuses. */
static bool begin_lifetime_change(td_activity *activity, td_app_session *app_session)
{
    if (!td_activity_check_app_session(activity, app_session))
        return false;
    struct former_lifetime *former = td_journal_add_effect(activity, app_session, sizeof *former, finish_lifetime);
    if (!former)
        return false;
    td_latch_close(&app_session->latch);
    former->timeout = app_session->timeout;
    former->is_kept = app_session->is_kept;
    return true;
}

bool td_app_session_extend(td_activity *activity, td_app_session *app_session, double seconds)
{
    uint64_t timeout;
    if (!td_activity_check_seconds(activity, "a session's lifetime", seconds, &timeout) ||
        !begin_lifetime_change(activity, app_session))
        return false;
    app_session->timeout = (int64_t)timeout;
    app_session->last_used = app_session->saved_use = (int64_t)td_activity_time(activity).now;
    app_session->was_told_expired = false;
    app_session->has_yielded = false;
    td_app_session_open_and_review(app_session);
    return true;
}

bool td_app_session_keep(td_activity *activity, td_app_session *app_session, bool keep)
{
    if (!begin_lifetime_change(activity, app_session))
        return false;
    app_session->is_kept = keep;
    td_app_session_open_and_review(app_session);
    return true;
}

bool td_app_session_invalidate(td_activity *activity, td_app_session *app_session)
{
    if (!td_activity_check_app_session(activity, app_session))
        return false;
    td_app_session_close(app_session);
    td_saving_note_head(activity, app_session);
    activity->has_invalidated |= app_session == activity->app_session;
    return true;
}

td_session **td_app_session_sessions(td_activity *activity, td_app_session *app_session, size_t *count)
{
    *count = 0;
    if (!td_activity_check_app_session(activity, app_session))
        return NULL;
    struct td_resource **members = td_app_session_members(activity, app_session, count);
    td_session **sessions = members ? td_activity_allocate(activity, *count * sizeof *sessions) : NULL;
    for (size_t i = 0; sessions && i < *count; i++)
        sessions[i] = (td_session *)members[i];
    return sessions;
}

static bool check_handler(td_activity *activity, td_handler_kind kind, td_slice name)
{
    const struct td_program *program = activity->program;
    const char *what = kind == TD_ON_TIMER ? "timer" : "task";
    if (!name.length || name.length > TD_KEY_LENGTH_LIMIT)
        return td_activity_refuse(activity, "a %s's name must have from 1 to %d bytes", what, TD_KEY_LENGTH_LIMIT);
    return program->hooks->handles(program, kind, name) ||
           td_activity_refuse(activity, "the app has no handler for the %s \"%.*s\"", what, TD_SLICE_ARGS(name));
}

static bool admit_task(const struct td_gate *gate, td_activity *activity)
{
    (void)gate;
    return td_app_session_is_valid(activity->app_session);
}

static void task_ended(void *context, bool failed)
{
    (void)failed;
    struct td_scope *scope = context;
    scope->task_count--;
    td_scope_release(scope);
}

struct task {
    struct td_program *program;
    const struct td_occurrence *occurrence;
};

static void start_task(void *context)
{
    const struct task *task = context;
    task->program->hooks->notify(task->program, task->occurrence);
}

bool td_app_session_run(td_activity *activity, td_app_session *app_session, td_slice task, td_value argument)
{
    static const struct td_gate gate = {admit_task};
    struct td_scope *scope = activity->program->scope;
    if (!td_activity_check_app_session(activity, app_session) || !check_handler(activity, TD_ON_TASK, task))
        return false;
    if (scope->closing >= TD_SCOPE_FORCE)
        return td_activity_refuse(activity, "cannot start a task: the app is being ended");
    if (scope->task_count >= TD_TASK_LIMIT)
        return td_activity_refuse(activity, "an app cannot have more than %d tasks under way", TD_TASK_LIMIT);
    struct td_occurrence occurrence = {
        .kind = TD_ON_TASK,
        .name = task,
        .loop = activity->job.loop,
        .app_session = app_session,
        .detail = td_detail_copy(activity, argument),
        .gate = &gate,
        .done = task_ended,
        .context = scope,
    };
    if (!occurrence.detail)
        return false;
    /* A session of an older version runs that version's task, unless only the caller's has one. */
    struct td_program *theirs = td_app_session_program(app_session);
    struct td_program *program =
        theirs && theirs->hooks->handles(theirs, TD_ON_TASK, task) ? theirs : activity->program;
    td_app_session_touch(app_session, activity->job.loop);
    td_scope_retain(scope)->task_count++;
    td_at_home(start_task, &(struct task){program, &occurrence});
    td_program_release(theirs);
    td_detail_release(occurrence.detail);
    return true;
}

bool td_app_session_set_timer(td_activity *activity, td_app_session *app_session, td_slice name,
                              const td_timer_options *options)
{
    if (!options)
        return td_activity_refuse(activity, "a timer needs options");
    struct td_timer_plan plan = {.name = name, .is_fixed_rate = options->fixed_rate, .info = options->info};
    if (!td_activity_check_app_session(activity, app_session) || !check_handler(activity, TD_ON_TIMER, name) ||
        !td_activity_check_seconds(activity, "a timer's \"after\"", options->after, &plan.after) ||
        !td_activity_check_seconds(activity, "a timer's \"every\"", options->every, &plan.every))
        return false;
    if (plan.is_fixed_rate && !plan.every)
        return td_activity_refuse(activity, "a timer with \"fixed_rate\" needs \"every\"");
    plan.after = plan.after ? plan.after : plan.every;
    return td_timers_set(activity, app_session, &plan);
}

bool td_app_session_cancel_timer(td_activity *activity, td_app_session *app_session, td_slice name)
{
    /* A listener that tidies up in a closing session has made no mistake: the timers have gone already. */
    if (app_session && app_session == activity->app_session && !activity->has_invalidated &&
        !td_app_session_is_valid(app_session))
        return false;
    return td_activity_check_app_session(activity, app_session) && td_timers_cancel(activity, app_session, name);
}

td_timer_status *td_app_session_timers(td_activity *activity, td_app_session *app_session, size_t *count)
{
    *count = 0;
    return td_activity_check_app_session(activity, app_session) ? td_timers_list(activity, app_session, count) : NULL;
}
