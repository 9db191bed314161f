#include "app/notify.h"

#include "app/version.h"
#include "session/activity.h"
#include "session/app_session.h"

#include <stdlib.h>

struct run {
    struct notification *notification;
    const struct td_handler_entry *entry;
    td_activity *activity; /* once its step has run */
};

/* One occurrence on its way to its handlers, with its Call-ID behind the runs. */
struct notification {
    td_message *(*make_message)(td_activity *activity, void *context);
    void (*done)(void *context, bool failed);
    void *context;
    struct td_error *cause;
    size_t unfinished;
    bool has_failed;
    struct run runs[];
};

static bool hears(const struct td_registration *handler, const struct td_occurrence *occurrence)
{
    return occurrence->kind == TD_ON_EVENT ? handler->event == occurrence->event
                                           : td_slice_equal(handler->name, occurrence->name);
}

static void step(td_activity *activity, void *context)
{
    struct run *run = context;
    const struct notification *notification = run->notification;
    run->activity = activity;
    td_message *message =
        notification->make_message ? notification->make_message(activity, notification->context) : NULL;
    if (!message && td_activity_error(activity))
        td_activity_fail(activity, run->entry->file, run->entry->line, td_activity_error(activity));
    else
        run->entry->handler(activity, message, run->entry->context);
}

static void count_down(struct notification *notification)
{
    if (--notification->unfinished)
        return;
    if (notification->done)
        notification->done(notification->context, notification->has_failed);
    free(notification);
}

static void note_failure(const struct run *run)
{
    struct td_error *cause = run->notification->cause;
    run->notification->has_failed = true;
    if (!cause || cause->code)
        return;
    const struct td_error *failure = run->activity ? td_activity_failure(run->activity) : NULL;
    if (failure)
        td_fail_at(cause, failure->file, failure->line, "%s", failure->message);
    else
        td_fail(cause, TD_UNAVAILABLE, "the handler could not be run");
    if (!cause->file[0])
        td_error_locate(cause, run->entry->file, run->entry->line);
}

static void on_ended(void *context, bool failed)
{
    const struct run *run = context;
    if (failed)
        note_failure(run);
    count_down(run->notification);
}

static struct td_rule_subject subject_of(const struct td_occurrence *occurrence, td_slice name)
{
    if (occurrence->kind == TD_ON_EVENT)
        return (struct td_rule_subject){.event = name};
    return occurrence->kind == TD_ON_TIMER ? (struct td_rule_subject){.timer = name}
                                           : (struct td_rule_subject){.task = name};
}

static void start(struct td_program *program, const struct td_occurrence *occurrence, td_slice call_id, struct run *run)
{
    td_app_session *fresh = occurrence->app_session ? NULL : td_app_session_create(program, occurrence->loop);
    struct td_rule_subject subject = subject_of(occurrence, TD_OWNER(run->entry, struct td_registration, entry)->name);
    struct td_activity_options options = {.loop = occurrence->loop,
                                          .program = program,
                                          .app_session = fresh ? fresh : occurrence->app_session,
                                          .session = occurrence->session,
                                          .detail = occurrence->detail,
                                          .call_id = call_id,
                                          .gate = occurrence->gate,
                                          .subject = &subject,
                                          .step = step,
                                          .pace = run->entry->pace,
                                          .ended = on_ended,
                                          .context = run};
    run->notification->unfinished++;
    if (!options.app_session || !td_activity_start(&options)) {
        td_log_about(occurrence->loop->all->log, (struct td_log_entry){TD_LOG_ERROR, program->name, .call_id = call_id},
                     "a handler was not run, for want of memory or of room for a session");
        run->notification->unfinished--;
        note_failure(run);
    }
    td_app_session_release(fresh);
}

static size_t count_handlers(const td_app *app, const struct td_occurrence *occurrence)
{
    size_t count = 0;
    if (atomic_load_explicit(&app->is_abandoned, memory_order_relaxed))
        return 0;
    for (size_t i = app->first_handler[occurrence->kind]; i < app->first_handler[occurrence->kind + 1]; i++)
        count += hears(&app->handlers[i], occurrence);
    if (!count && occurrence->kind != TD_ON_EVENT)
        td_log_about(occurrence->loop->all->log,
                     (struct td_log_entry){TD_LOG_WARNING, app->program.name, .call_id = occurrence->call_id},
                     "the %s \"%.*s\" has no handler", occurrence->kind == TD_ON_TIMER ? "timer" : "task",
                     TD_SLICE_ARGS(occurrence->name));
    return count;
}

void td_app_notify_and_note(struct td_program *program, const struct td_occurrence *occurrence, struct td_error *cause)
{
    const td_app *app = td_app_of(program);
    size_t count = count_handlers(app, occurrence);
    td_slice call_id = occurrence->call_id;
    struct notification *notification =
        count ? malloc(sizeof *notification + count * sizeof(struct run) + call_id.length) : NULL;
    if (!notification) {
        if (count)
            td_fail_memory(cause);
        if (occurrence->done)
            occurrence->done(occurrence->context, count > 0);
        return;
    }
    /* This call counts as unfinished too, so that `done` cannot come before the last start. */
    *notification =
        (struct notification){occurrence->make_message, occurrence->done, occurrence->context, cause, 1, false};
    if (call_id.length)
        call_id.data = memcpy(&notification->runs[count], call_id.data, call_id.length);
    struct run *run = notification->runs;
    for (size_t i = app->first_handler[occurrence->kind]; i < app->first_handler[occurrence->kind + 1]; i++) {
        if (!hears(&app->handlers[i], occurrence))
            continue;
        *run = (struct run){.notification = notification, .entry = &app->handlers[i].entry};
        start(program, occurrence, call_id, run++);
    }
    count_down(notification);
}

void td_app_notify(struct td_program *program, const struct td_occurrence *occurrence)
{
    td_app_notify_and_note(program, occurrence, NULL);
}

td_app *td_activity_app(const td_activity *activity)
{
    return td_app_of(td_activity_program(activity));
}
