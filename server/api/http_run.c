#include "api/http_run.h"

#include "router/variable.h"
#include "session/activity_state.h"
#include "session/app_session_state.h"

static void step(td_activity *activity, void *context)
{
    struct td_http_run *run = context;
    run->activity = activity;
    run->entry->handler(activity, NULL, run->entry->context);
}

static void ended(void *context, bool failed);

/* Without an application session it is the key function that runs. */
static void start_activity(struct td_http_run *run, const struct td_handler_entry *entry, td_app_session *app_session)
{
    struct td_rule_subject subject = {.http_method = run->request.method, .http_path = run->request.path};
    run->entry = entry;
    run->activity = NULL;
    if (!td_activity_start(&(struct td_activity_options){.loop = run->loop,
                                                         .program = td_app_program(run->app),
                                                         .app_session = app_session,
                                                         .subject = app_session ? &subject : NULL,
                                                         .step = step,
                                                         .pace = app_session ? entry->pace : NULL,
                                                         .is_new_work = true,
                                                         .ended = ended,
                                                         .context = run}))
        run->done(run, TD_HTTP_UNAVAILABLE);
}

static void start_route(struct td_http_run *run, td_slice key)
{
    struct td_program *program = td_app_program(run->app);
    td_app_session *app_session =
        key.data ? td_app_session_open(program, run->loop, key) : td_app_session_create(program, run->loop);
    if (app_session)
        start_activity(run, run->route, app_session);
    else
        run->done(run, TD_HTTP_UNAVAILABLE);
    td_app_session_release(app_session);
}

static void ended(void *context, bool failed)
{
    struct td_http_run *run = context;
    if (failed) {
        bool is_apps_fault = run->activity && td_app_program(run->app)->scope->closing < TD_SCOPE_FORCE;
        run->done(run, is_apps_fault ? TD_HTTP_FAILED : TD_HTTP_UNAVAILABLE);
    } else if (run->entry != run->route) {
        start_route(run, td_activity_chosen_key(run->activity));
    } else {
        if (!run->answer.status)
            run->answer.status = 204;
        run->done(run, TD_HTTP_ANSWERED);
    }
}

static void arrive(struct td_task *task)
{
    struct td_http_run *run = TD_OWNER(task, struct td_http_run, task);
    const struct td_handler_entry *key_function =
        td_app_find_handler(run->app, &(struct td_handler_query){.kind = TD_ON_SESSION_KEY});
    if (key_function)
        start_activity(run, key_function, NULL);
    else
        start_route(run, (td_slice){0});
}

void td_http_run_start(struct td_http_run *run)
{
    run->task.run = arrive;
    td_loop_post(run->loop, &run->task);
}

struct td_http_run *td_http_run_of(const td_activity *activity)
{
    return activity->ended == ended ? activity->context : NULL;
}

const td_http_request *td_activity_http_request(const td_activity *activity)
{
    const struct td_http_run *run = td_http_run_of(activity);
    return run ? &run->request : NULL;
}
