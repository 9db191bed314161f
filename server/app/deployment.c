#include "app/deployment.h"

#include "app/notify.h"
#include "exec/lease.h"
#include "session/activity.h"
#include "session/app_session.h"
#include "session/tally.h"
#include "tandem/app_session.h"

#include <stdlib.h>

/* Unloading runs an interpreter's finalizers, or dlclose, so it is left to the registry's thread. */
static void on_unused(struct td_program *program)
{
    struct td_deployment *deployment = td_app_of(program)->deployment;
    struct td_deployments *set = deployment->set;
    deployment->next_unused = atomic_load(&set->unused);
    while (!atomic_compare_exchange_weak(&set->unused, &deployment->next_unused, deployment))
        continue;
    td_errands_ask_for_turn(set->errands);
}

static td_slice timer_name(const struct td_program *program, size_t index)
{
    const td_app *app = td_app_of(program);
    index += app->first_handler[TD_ON_TIMER];
    return index < app->first_handler[TD_ON_TIMER + 1] ? app->handlers[index].name : (td_slice){0};
}

static const struct td_program_hooks hooks = {
    .timer_name = timer_name, .notify = td_app_notify, .handles = td_app_handles, .unused = on_unused};

static void *add_interpreter(void *context, struct td_error *error)
{
    const td_app *app = context;
    return app->runtime->add_interpreter(app->instance, error);
}

static void free_interpreter(void *context, void *interpreter)
{
    const td_app *app = context;
    app->runtime->free_interpreter(interpreter);
}

static bool join_executor(td_app *app, struct td_executor *executor)
{
    app->program.executor = executor;
    if (app->code.library)
        return true;
    app->program.leases =
        td_leases_create(td_executor_book(executor), &(struct td_lease_maker){add_interpreter, free_interpreter, app});
    return app->program.leases != NULL;
}

struct td_deployment *td_deployment_create(struct td_deployments *set, td_app *app, const struct td_deployment *former)
{
    struct td_deployment *deployment = malloc(sizeof *deployment);
    if (deployment && join_executor(app, set->node->executor))
        app->program.scope = former ? td_scope_retain(td_deployment_scope(former)) : td_scope_create(set->node->loops);
    if (!deployment || !app->program.scope || !td_program_open_tallies(&app->program)) {
        td_scope_release(app->program.scope);
        free(deployment);
        td_app_free(app);
        return NULL;
    }
    if (!former) {
        td_scope_share(app->program.scope, set->node->settings.cluster);
        td_executor_init_stage(set->node->executor, td_scope_stage(app->program.scope));
        td_container_serve_scope(set->node->containers[0], app->program.scope);
    }
    *deployment = (struct td_deployment){.set = set, .app = app};
    td_list_append(&set->all, &deployment->link);
    app->deployment = deployment;
    app->program.hooks = &hooks;
    /* Keyed sessions that `start` makes need a version to run on. */
    if (!former)
        td_scope_set_program(app->program.scope, &app->program);
    return deployment;
}

void td_deployment_release(struct td_deployment *deployment)
{
    if (deployment)
        td_program_release(&deployment->app->program);
}

void td_deployment_activate(struct td_deployment *deployment)
{
    struct td_program *program = &deployment->app->program;
    TD_LIST_EACH (link, &deployment->set->all) {
        td_app *other = TD_OWNER(link, struct td_deployment, link)->app;
        if (deployment->app->descriptor->adopts && other != deployment->app && other->program.scope == program->scope &&
            !other->program.adopter && !other->is_abandoned)
            atomic_store_explicit(&other->program.adopter, td_program_retain(program), memory_order_release);
    }
    td_scope_set_program(program->scope, program);
}

static void unload(struct td_deployment *deployment)
{
    struct td_program *adopter = deployment->app->program.adopter;
    struct td_scope *scope = td_deployment_scope(deployment);
    td_log_about(deployment->set->node->loops->log,
                 (struct td_log_entry){.level = TD_LOG_DEBUG, .app = deployment->app->program.name},
                 "revision %u is unloaded", deployment->revision);
    td_list_remove(&deployment->link);
    td_app_free(deployment->app);
    free(deployment);
    td_program_release(adopter);
    td_scope_release(scope);
}

void td_deployments_unload_unused(struct td_deployments *set)
{
    for (struct td_deployment *stack; (stack = atomic_exchange(&set->unused, NULL));) {
        for (struct td_deployment *next; stack; stack = next) {
            next = stack->next_unused;
            unload(stack);
        }
    }
}

struct td_node *td_activity_node(const td_activity *activity)
{
    return td_activity_app(activity)->deployment->set->node;
}

/* The listeners of `start` or `stop` while they run, which may be for longer than anyone waits. */
struct ceremony {
    struct td_deployment *deployment; /* with a reference */
    struct td_gate gate;
    struct td_timer deadline;
    bool is_awaited;
    struct td_error cause;
    struct td_error *failure; /* NULL for `stop` */
};

static void stop_waiting(struct ceremony *ceremony, const struct td_error *cause)
{
    if (!ceremony->is_awaited)
        return;
    ceremony->is_awaited = false;
    td_timer_stop(&ceremony->deadline);
    if (ceremony->failure)
        *ceremony->failure = *cause;
    td_errands_finish(ceremony->deployment->set->errands);
}

static void on_deadline(struct td_timer *timer)
{
    struct ceremony *ceremony = TD_OWNER(timer, struct ceremony, deadline);
    const td_app *app = ceremony->deployment->app;
    td_slice event = ceremony->failure ? TD_S("start") : TD_S("stop");
    const struct td_handler_entry *listener =
        td_app_find_handler(app, &(struct td_handler_query){.kind = TD_ON_EVENT, .name = event});
    struct td_error cause;
    td_fail_at(&cause, listener->file, listener->line, "\"%s\" has not ended within the limit of %d seconds",
               event.data, TD_APP_START_LIMIT / 1000);
    td_log_about(ceremony->deployment->set->node->loops->log,
                 (struct td_log_entry){.level = TD_LOG_WARNING, .app = app->program.name}, "%s", cause.message);
    stop_waiting(ceremony, &cause);
}

static void on_done(void *context, bool failed)
{
    (void)failed;
    struct ceremony *ceremony = context;
    /* The registry holds the version while it waits, and should find it unused as soon as it lets go. */
    td_deployment_release(ceremony->deployment);
    stop_waiting(ceremony, &ceremony->cause);
    free(ceremony);
}

/* A timer that `start` sets is meant for as long as the version runs, however seldom it fires. */
static bool suspend_expiry(const struct td_gate *gate, td_activity *activity)
{
    (void)gate;
    td_app_session_extend(activity, td_activity_app_session(activity), 0);
    return true;
}

static void announce(struct td_deployment *deployment, struct td_occurrence occurrence, struct td_error *failure)
{
    struct ceremony *ceremony = malloc(sizeof *ceremony);
    if (!ceremony) {
        td_fail_memory(failure);
        return;
    }
    *ceremony = (struct ceremony){
        .deployment = deployment, .gate.admit = suspend_expiry, .is_awaited = true, .failure = failure};
    td_errands_prolong(deployment->set->errands);
    td_timer_start(occurrence.loop, &ceremony->deadline, TD_APP_START_LIMIT, on_deadline);
    occurrence.kind = TD_ON_EVENT;
    occurrence.gate = occurrence.event == TD_EVENT_START ? &ceremony->gate : NULL;
    occurrence.done = on_done;
    occurrence.context = ceremony;
    td_app_notify_and_note(td_program_retain(&deployment->app->program), &occurrence, &ceremony->cause);
}

void td_deployment_start(struct td_deployment *deployment, struct td_loop *loop, struct td_error *failure)
{
    if (!td_program_listens(&deployment->app->program, TD_EVENT_START))
        return;
    /* It is not kept, since `start` runs again after a restart, and sets its timers again. */
    deployment->session = td_app_session_create(&deployment->app->program, loop);
    if (deployment->session)
        td_app_session_never_keep(deployment->session);
    if (deployment->session)
        announce(deployment,
                 (struct td_occurrence){.event = TD_EVENT_START, .loop = loop, .app_session = deployment->session},
                 failure);
    else
        td_fail_memory(failure);
}

void td_deployment_stop(struct td_deployment *deployment, struct td_loop *loop)
{
    /* The next version's `start` sets its own timers, which would otherwise double with every deploy. */
    if (deployment->session)
        td_app_session_cancel_timers(deployment->session);
    td_app_session_release(deployment->session);
    deployment->session = NULL;
    if (td_program_listens(&deployment->app->program, TD_EVENT_STOP))
        announce(deployment, (struct td_occurrence){.event = TD_EVENT_STOP, .loop = loop}, NULL);
}

void td_deployment_abandon(struct td_deployment *deployment)
{
    atomic_store(&deployment->app->is_abandoned, true);
    if (deployment->session)
        td_app_session_close(deployment->session);
    td_app_session_release(deployment->session);
    deployment->session = NULL;
}
