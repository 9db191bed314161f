#include "api/http_run.h"

#include "app/node.h"
#include "router/variable.h"
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "tandem/app_session.h"

static void step(td_activity *activity, void *context)
{
    struct td_http_run *run = context;
    run->activity = activity;
    run->entry->handler(activity, NULL, run->entry->context);
}

static void ended(void *context, bool failed);

/* The run may be gone once `done` has returned. */
static void finish(struct td_http_run *run, enum td_http_outcome outcome)
{
    unsigned failure = outcome == TD_HTTP_FAILED ? 500 : 503;
    td_http_trace_end(&run->trace, run->app, &run->request, outcome == TD_HTTP_ANSWERED ? run->answer.status : failure);
    struct td_feed *feed = run->answer.feed;
    if (feed && outcome != TD_HTTP_ANSWERED)
        td_feed_close(feed);
    run->done(run, outcome);
    td_feed_release(feed);
}

/* Without an application session it is the key function that runs. */
static void start_activity(struct td_http_run *run, const struct td_handler_entry *entry, td_app_session *app_session,
                           td_app_session *browsers)
{
    struct td_rule_subject subject = {.http_method = run->request.method, .http_path = run->request.path};
    run->entry = entry;
    run->activity = NULL;
    run->trace = td_http_trace_begin(run->app, run->loop, app_session);
    if (!td_activity_start(&(struct td_activity_options){.loop = run->loop,
                                                         .program = td_app_program(run->app),
                                                         .app_session = app_session,
                                                         .takes_companion = app_session != NULL,
                                                         .companion = browsers,
                                                         .subject = app_session ? &subject : NULL,
                                                         .step = step,
                                                         .pace = app_session ? entry->pace : NULL,
                                                         .is_new_work = true,
                                                         .awaits_saving = true,
                                                         .ended = ended,
                                                         .context = run}))
        finish(run, TD_HTTP_UNAVAILABLE);
}

static td_app_session *find_session(const struct td_http_run *run, enum td_ticket_use use, td_slice ticket)
{
    td_slice id = td_http_run_read_ticket(run, use, ticket);
    return id.data ? td_app_session_find(td_app_program(run->app)->scope, run->loop, id) : NULL;
}

/* Takes over `chosen`, the session of the URL or the key. Without one it runs in the browser's own. */
static void start_route(struct td_http_run *run, td_app_session *chosen)
{
    td_app_session *browsers = find_session(run, TD_TICKET_IN_COOKIE, run->session_cookie);
    run->has_session_cookie = browsers != NULL;
    if (!chosen && !browsers)
        browsers = td_app_session_create(td_app_program(run->app), run->loop);
    if (chosen || browsers)
        start_activity(run, run->route, chosen ? chosen : browsers, browsers);
    else
        finish(run, TD_HTTP_UNAVAILABLE);
    td_app_session_release(chosen);
    td_app_session_release(browsers);
}

static void follow_key(struct td_http_run *run, td_slice key)
{
    td_app_session *chosen = key.data ? td_app_session_open(td_app_program(run->app), run->loop, key) : NULL;
    if (key.data && !chosen)
        finish(run, TD_HTTP_UNAVAILABLE);
    else
        start_route(run, chosen);
}

static void follow_url(struct td_http_run *run, td_slice ticket)
{
    td_app_session *chosen = find_session(run, TD_TICKET_IN_URL, ticket);
    if (chosen)
        start_route(run, chosen);
    else
        finish(run, TD_HTTP_NO_SESSION);
}

static void ended(void *context, bool failed)
{
    struct td_http_run *run = context;
    if (failed) {
        bool is_apps_fault =
            run->activity && td_app_program(run->app)->scope->closing < TD_SCOPE_FORCE && !run->activity->lacks_store;
        finish(run, is_apps_fault ? TD_HTTP_FAILED : TD_HTTP_UNAVAILABLE);
    } else if (run->entry != run->route) {
        follow_key(run, td_activity_chosen_key(run->activity));
    } else {
        if (!run->answer.status)
            run->answer.status = 204;
        finish(run, TD_HTTP_ANSWERED);
    }
}

static void begin(struct td_newcomer *newcomer, bool is_admitted)
{
    struct td_http_run *run = TD_OWNER(newcomer, struct td_http_run, newcomer);
    if (!is_admitted) {
        finish(run, TD_HTTP_UNAVAILABLE);
        return;
    }
    const td_field *ticket = td_fields_find(run->request.query, TD_S(TD_APP_SESSION_PARAMETER));
    const struct td_handler_entry *key_function =
        td_app_find_handler(run->app, &(struct td_handler_query){.kind = TD_ON_SESSION_KEY});
    if (ticket)
        follow_url(run, ticket->value);
    else if (key_function)
        start_activity(run, key_function, NULL, NULL);
    else
        start_route(run, NULL);
}

static void arrive(struct td_task *task)
{
    struct td_http_run *run = TD_OWNER(task, struct td_http_run, task);
    struct td_lobby *lobby = td_container_lobby(run->node->containers[run->loop->index]);
    enum td_admission admission = td_lobby_ask(lobby);
    run->newcomer.size = run->request.body.length;
    run->newcomer.call = begin;
    if (admission == TD_WAIT)
        td_lobby_add(lobby, &run->newcomer);
    else
        begin(&run->newcomer, admission == TD_ENTER);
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

struct td_http_run *td_http_route_run(td_activity *activity, const char *what)
{
    struct td_http_run *run = td_http_run_of(activity);
    if (run && run->entry == run->route)
        return run;
    td_activity_refuse(activity, "only a route's handler can %s", what);
    return NULL;
}

const td_http_request *td_activity_http_request(const td_activity *activity)
{
    const struct td_http_run *run = td_http_run_of(activity);
    return run ? &run->request : NULL;
}
