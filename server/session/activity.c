/* The life of an activity: claim, run a step, pause or end. */
#include "exec/trip.h"
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/detail.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum { LOG_LINE_SIZE = 2048 };

struct td_loop *td_activity_loop(const td_activity *activity)
{
    return activity->job.loop;
}

struct td_program *td_activity_program(const td_activity *activity)
{
    return activity->program;
}

static bool is_cut_off(const td_activity *activity)
{
    return activity->program->scope->closing >= TD_SCOPE_FORCE;
}

static void destroy(td_activity *activity)
{
    td_activity_free_memory(activity);
    td_detail_release(activity->detail);
    td_resource_release(activity->session);
    td_app_session_release(activity->app_session);
    td_program_release(activity->program);
    free(activity);
}

static void let_go(td_activity *activity)
{
    if (activity->has_failed)
        td_journal_undo(activity);
    else
        td_journal_commit(activity);
    td_holds_release(activity);
}

static void tell_end(td_activity *activity)
{
    if (activity->ended)
        activity->ended(activity->context, activity->has_failed);
    if (activity->has_pinned_session)
        td_resource_unpin(activity->session, activity->job.loop);
    if (activity->app_session)
        td_app_session_leave(activity->app_session);

    /* A step that began a wait and then failed has left someone with a pointer to resume. */
    if (activity->pause == TD_PAUSE_HOLDING || activity->pause == TD_PAUSE_RELEASED)
        td_job_park(&activity->job);
    else
        destroy(activity);
}

struct last_wait {
    struct td_keeper_wait wait;
    struct td_keeper *keeper;
    td_activity *activity;
};

static void fail_unsaved(td_activity *activity)
{
    activity->lacks_store = true;
    td_activity_fail(activity, NULL, 0, "the store has not taken what the handler wrote or read");
}

static void end_last_wait(struct td_keeper_wait *wait)
{
    const struct last_wait *last = TD_OWNER(wait, struct last_wait, wait);
    if (!td_keeper_has_saved(last->keeper, wait->ticket) ||
        (last->activity->has_shared && last->activity->refusals != td_keeper_refusals(last->keeper)))
        fail_unsaved(last->activity);
    tell_end(last->activity);
}

/* It holds nothing any more, so others go on meanwhile, and share its commit. */
static void await_saving(td_activity *activity, struct td_keeper *keeper)
{
    uint64_t ticket = activity->app_session->ticket;
    struct last_wait *last = td_arena_allocate(&activity->arena, sizeof *last);
    if (!last) {
        fail_unsaved(activity);
        tell_end(activity);
        return;
    }
    *last = (struct last_wait){{.ticket = ticket, .is_urgent = true, .over = end_last_wait}, keeper, activity};
    if (!td_keeper_wait(keeper, activity->job.loop, &last->wait))
        end_last_wait(&last->wait);
}

static void end(td_activity *activity)
{
    activity->has_ended = true;
    td_timer_stop(&activity->timer);
    td_list_remove(&activity->sleeping);
    if (activity->attachment_ended)
        activity->attachment_ended(activity->attachment);
    let_go(activity);
    td_holds_free(activity);
    struct td_keeper *keeper = activity->awaits_saving ? activity->program->scope->keeper : NULL;
    if (keeper && activity->app_session && !activity->has_failed)
        await_saving(activity, keeper);
    else
        tell_end(activity);
}

static void give_up_waiting(struct td_timer *timer)
{
    td_activity *activity = TD_OWNER(timer, td_activity, timer);
    if (!td_claim_withdraw(&activity->claim)) {
        /* It has just got one resource, and may have to wait for another. */
        td_timer_start(activity->job.loop, timer, 1, give_up_waiting);
        return;
    }
    td_activity_refuse(activity, "gave up after waiting %d seconds for a session or object that others hold",
                       TD_WAIT_TIME_LIMIT);
    td_activity_fail(activity, NULL, 0, activity->error);
    td_job_resume(&activity->job);
}

/* False if the activity has been parked. Otherwise it holds its claim, or has failed. */
static bool claim_resources(td_activity *activity)
{
    td_job_expect(&activity->job);
    enum td_outcome outcome = td_holds_pursue(activity);
    if (outcome == TD_QUEUED) {
        if (!td_timer_is_running(&activity->timer))
            td_timer_start(activity->job.loop, &activity->timer, TD_WAIT_TIME_LIMIT * 1000, give_up_waiting);
        td_job_park(&activity->job);
        return false;
    }
    td_timer_stop(&activity->timer);
    if (outcome == TD_CROWDED) {
        td_activity_refuse(activity, "%d activities already wait for this session or object", TD_WAITER_LIMIT);
        td_activity_fail(activity, NULL, 0, activity->error);
    }
    return true;
}

static bool may_step(td_activity *activity)
{
    if (activity->has_failed)
        return false;
    if (!activity->has_begun)
        return !activity->gate || activity->gate->admit(activity->gate, activity);
    if (is_cut_off(activity)) {
        td_activity_log(activity, TD_SEVERITY_INFO, "a waiting handler was ended with its app");
        activity->has_failed = true;
    }
    return !activity->has_failed;
}

static void wake(struct td_timer *timer)
{
    td_activity *activity = TD_OWNER(timer, td_activity, timer);
    td_timer_stop(timer);
    td_list_remove(&activity->sleeping);
    td_job_resume(&activity->job);
}

/* The app may have been ended while the step ran on another thread. */
static void fall_asleep(td_activity *activity)
{
    struct td_loop *loop = activity->job.loop;
    if (is_cut_off(activity)) {
        td_job_resume(&activity->job);
        return;
    }
    td_timer_start(loop, &activity->timer, activity->sleep_time, wake);
    td_list_append(&activity->program->scope->lanes[loop->index].sleepers, &activity->sleeping);
}

static void begin_pause(td_activity *activity)
{
    if (activity->pause == TD_PAUSE_SLEEP)
        fall_asleep(activity);
    if (activity->pause == TD_PAUSE_RELEASED)
        let_go(activity);
    if (activity->pause == TD_PAUSE_RELEASED && activity->awaiting)
        activity->awaiting(activity->context);
    if (activity->pause == TD_PAUSE_ACQUIRE) {
        td_holds_move(activity);
        td_job_schedule(&activity->job);
    } else {
        td_job_park(&activity->job);
    }
}

void td_activity_conclude_step(td_activity *activity)
{
    if (activity->has_failed || activity->pause == TD_PAUSE_NONE)
        end(activity);
    else
        begin_pause(activity);
}

static void run(struct td_job *job)
{
    td_activity *activity = TD_OWNER(job, td_activity, job);
    if (activity->has_ended) {
        destroy(activity);
        return;
    }
    activity->pause = TD_PAUSE_NONE;
    if (!activity->is_holding && !activity->has_failed && !claim_resources(activity))
        return;
    if (!may_step(activity) || td_activity_take_step(activity))
        td_activity_conclude_step(activity);
}

bool td_activity_start(const struct td_activity_options *options)
{
    td_activity *activity = malloc(sizeof *activity + TD_ACTIVITY_FIRST_MEMORY);
    if (!activity)
        return false;
    *activity = (td_activity){
        .job = {.loop = options->loop, .step = run},
        .program = td_program_retain(options->program),
        .detail = td_detail_retain(options->detail),
        .call_id = options->call_id,
        .gate = options->gate,
        .is_new_work = options->is_new_work,
        .takes_companion = options->takes_companion,
        .awaits_saving = options->awaits_saving,
        .pace = options->program->executor ? options->pace : NULL,
        .awaiting = options->awaiting,
        .ended = options->ended,
        .context = options->context,
        .next = options->step,
        .next_context = options->context,
    };
    td_arena_init(&activity->arena, activity->first_memory, TD_ACTIVITY_FIRST_MEMORY);
    if (!td_holds_init(activity, options)) {
        destroy(activity);
        return false;
    }
    if (options->app_session) {
        activity->app_session = td_app_session_retain(options->app_session);
        td_app_session_enter(activity->app_session);
    }
    if (options->session) {
        activity->session = td_resource_retain((struct td_resource *)options->session);
        activity->has_pinned_session = td_resource_pin(activity->session);
    }
    if (options->companion && !td_activity_take_companion(activity, options->companion))
        td_activity_fail(activity, NULL, 0, activity->error);
    if (activity->has_failed || claim_resources(activity))
        td_job_schedule(&activity->job);
    return true;
}

static void commit_at_home(void *activity)
{
    td_journal_try_commit(activity);
}

void td_activity_commit(td_activity *activity, td_session *session)
{
    bool is_kept = activity->program->scope->keeper != NULL;
    if (!activity->has_failed &&
        (activity->journal.count || activity->journal.effects || (is_kept && activity->claim.count > 1)))
        td_at_home(commit_at_home, activity);
    td_app_session *answering = is_kept && session ? ((struct td_resource *)session)->app_session : NULL;
    if (answering && activity->app_session)
        td_app_session_raise_ticket(answering, activity->app_session->ticket);
    if (answering && activity->has_shared)
        answering->has_shared = true;
}

bool td_activity_pause(td_activity *activity, enum td_pause pause, td_continuation *next, void *context)
{
    if (!next)
        return td_activity_refuse(activity, "a wait needs a continuation");
    if (activity->pause != TD_PAUSE_NONE)
        return td_activity_refuse(activity, "the activity already waits");
    if (activity->has_failed || activity->has_ended)
        return td_activity_refuse(activity, "an activity that has failed or ended cannot wait");
    if (!activity->app_session)
        return td_activity_refuse(activity, "a session key function cannot wait");
    if (is_cut_off(activity))
        return td_activity_refuse(activity, "cannot wait: the app is being ended");
    activity->pause = pause;
    activity->next = next;
    activity->next_context = context;
    td_job_expect(&activity->job);
    return true;
}

bool td_activity_wait(td_activity *activity, enum td_wait wait, td_continuation *next, void *context)
{
    return td_activity_pause(activity, wait == TD_WAIT_HOLDING ? TD_PAUSE_HOLDING : TD_PAUSE_RELEASED, next, context);
}

void td_activity_resume(td_activity *activity)
{
    td_job_resume(&activity->job);
}

bool td_activity_sleep(td_activity *activity, uint64_t milliseconds, td_continuation *next, void *context)
{
    struct td_loop *loop = activity->job.loop;
    if (milliseconds + (activity->claim.count ? loop->now - activity->held_since : 0) > TD_HOLD_TIME_LIMIT * 1000)
        return td_activity_refuse(activity, "this sleep would hold the session for more than %d seconds; use a timer",
                                  TD_HOLD_TIME_LIMIT);
    if (!td_activity_pause(activity, TD_PAUSE_SLEEP, next, context))
        return false;
    activity->sleep_time = (uint32_t)milliseconds;
    return true;
}

void td_activity_wake_all(struct td_link *sleepers)
{
    TD_LIST_EACH (link, sleepers)
        wake(&TD_OWNER(link, td_activity, sleeping)->timer);
}

void td_activity_fail(td_activity *activity, const char *file, unsigned line, const char *message)
{
    if (activity->has_failed)
        return;
    activity->has_failed = true;
    message = message ? message : "the handler failed";
    activity->failure = malloc(sizeof *activity->failure);
    td_fail_at(activity->failure, file, line, "%s", message);
    if (activity->failure && activity->lacks_store)
        activity->failure->code = TD_UNAVAILABLE;
    if (file && line)
        td_activity_log(activity, TD_SEVERITY_ERROR, "%s:%u: %s", file, line, message);
    else
        td_activity_log(activity, TD_SEVERITY_ERROR, "%s%s%s", file ? file : "", file ? ": " : "", message);
}

const struct td_error *td_activity_failure(const td_activity *activity)
{
    static const struct td_error cut_short = {TD_UNAVAILABLE, .message = "the app was ended, or memory ran out"};
    if (!activity->has_failed)
        return NULL;
    return activity->failure ? activity->failure : &cut_short;
}

void td_activity_log(td_activity *activity, td_severity severity, const char *format, ...)
{
    static const enum td_log_level levels[] = {TD_LOG_DEBUG, TD_LOG_INFO, TD_LOG_WARNING, TD_LOG_ERROR};
    struct td_log *log = activity->job.loop->all->log;
    struct td_log_entry about = {
        .level = (unsigned)severity < TD_COUNT(levels) ? levels[severity] : TD_LOG_ERROR,
        .app = activity->program->name,
        .call_id = activity->call_id,
        .session = activity->app_session ? td_app_session_number(activity->app_session) : 0,
    };
    if (!log || about.level < log->level)
        return;
    char text[LOG_LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    td_log_about(log, about, "%s", text);
}
