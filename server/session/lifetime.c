/* When an application session is ready, expires, closes and is removed, and who hears of it. */
#include "session/app_session_state.h"
#include "session/detail.h"
#include "session/replica.h"
#include "session/timer.h"

enum verdict { STAY, ASK_OTHERS, TELL_READY, TELL_EXPIRED, TELL_DESTROYED, EXPIRE, END_MEMBERS, REMOVE };

static void review(struct td_task *task);

void td_app_session_open_and_review(td_app_session *app_session)
{
    bool is_needed = !app_session->awaits_review && app_session->life != TD_LIFE_REMOVED;
    app_session->awaits_review = true;
    td_latch_open(&app_session->latch);
    if (is_needed) {
        app_session->review.run = review;
        td_loop_post(app_session->loop, &app_session->review);
    }
}

void td_app_session_ask_review(td_app_session *app_session)
{
    td_latch_close(&app_session->latch);
    td_app_session_open_and_review(app_session);
}

void td_app_session_enter(td_app_session *app_session)
{
    td_latch_close(&app_session->latch);
    app_session->activity_count++;
    td_latch_open(&app_session->latch);
}

void td_app_session_leave(td_app_session *app_session)
{
    td_latch_close(&app_session->latch);
    if (--app_session->activity_count || (app_session->call_count && app_session->life == TD_LIFE_LIVE))
        td_latch_open(&app_session->latch);
    else
        td_app_session_open_and_review(app_session);
}

static bool hears(const struct td_program *program, enum td_event event)
{
    return program && td_program_listens(program, event) && program->scope->closing != TD_SCOPE_ABANDON;
}

struct td_program *td_app_session_program(td_app_session *app_session)
{
    struct td_program *program = NULL;
    td_latch_close(&app_session->latch);
    if (app_session->life != TD_LIFE_REMOVED && app_session->key)
        program = td_scope_program(app_session->scope);
    else if (app_session->life != TD_LIFE_REMOVED)
        program = td_program_retain(td_program_current(app_session->program));
    td_latch_open(&app_session->latch);
    return program;
}

struct td_program *td_app_session_listener(td_app_session *app_session, enum td_event event)
{
    /* Most apps do not listen, and finding that out should not write to a count that all workers share. */
    td_latch_close(&app_session->latch);
    bool may_listen = !app_session->program || td_program_listens(td_program_current(app_session->program), event);
    td_latch_open(&app_session->latch);
    struct td_program *program = may_listen ? td_app_session_program(app_session) : NULL;
    if (hears(program, event))
        return program;
    td_program_release(program);
    return NULL;
}

static void told(void *context, bool failed)
{
    (void)failed;
    struct td_resource *resource = context;
    if (resource->type == TD_VALUE_SESSION)
        td_resource_unpin(resource, td_loop_current());
    else
        td_app_session_leave(resource->app_session);
}

void td_resource_tell(struct td_resource *resource, struct td_program *program, enum td_event event,
                      struct td_loop *loop)
{
    bool is_sip = resource->type == TD_VALUE_SESSION;
    struct td_detail_field kind = {"kind", TD_TEXT(is_sip ? "sip" : "application")};
    struct td_occurrence occurrence = {
        .kind = TD_ON_EVENT,
        .event = event,
        .loop = loop,
        .app_session = resource->app_session,
        .session = is_sip ? (td_session *)resource : NULL,
        .detail = td_detail_create(loop, &kind, 1),
        .call_id = td_resource_call_id(resource),
        .done = told,
        .context = resource,
    };
    if (occurrence.detail) {
        program->hooks->notify(program, &occurrence);
    } else {
        td_log_about(loop->all->log, (struct td_log_entry){.level = TD_LOG_ERROR, .app = program->name},
                     "out of memory: a session's listeners were not told");
        told(resource, true);
    }
    td_detail_release(occurrence.detail);
}

static bool is_overdue(const td_app_session *app_session)
{
    return app_session->timeout && (int64_t)app_session->loop->now >= app_session->last_used + app_session->timeout;
}

static enum verdict judge_closing(td_app_session *app_session, const struct td_program *program)
{
    app_session->life = TD_LIFE_CLOSING;
    if (!app_session->resource.was_ended && (app_session->member_count || app_session->timer_count)) {
        app_session->resource.was_ended = true;
        return END_MEMBERS;
    }
    if (app_session->activity_count || app_session->member_count || app_session->has_chores ||
        app_session->awaits_review)
        return STAY;
    if (!app_session->resource.was_mourned && hears(program, TD_EVENT_SESSION_DESTROYED)) {
        app_session->resource.was_mourned = true;
        return TELL_DESTROYED;
    }
    app_session->life = TD_LIFE_REMOVED;
    return REMOVE;
}

/* Under the latch. */
static enum verdict judge(td_app_session *app_session, const struct td_program *program)
{
    enum td_closing closing = app_session->scope->closing;
    if (app_session->life != TD_LIFE_LIVE || closing >= TD_SCOPE_FORCE)
        return judge_closing(app_session, program);
    if (app_session->activity_count || app_session->call_count)
        return STAY;
    if (closing == TD_SCOPE_DRAIN && !app_session->scope->call_count)
        return judge_closing(app_session, program);
    if (app_session->subscription_count)
        return STAY;

    bool lasts = app_session->key || app_session->has_token || app_session->is_kept;
    if (!lasts && !app_session->member_count && !app_session->timer_count) {
        if (app_session->was_told_ready || !hears(program, TD_EVENT_SESSION_READY))
            return judge_closing(app_session, program);
        app_session->was_told_ready = true;
        return TELL_READY;
    }
    if (!is_overdue(app_session)) {
        app_session->is_last = false;
        return STAY;
    }
    if (td_timers_await_turn(app_session))
        return STAY;
    if (td_is_replica(app_session) && !app_session->is_last) {
        app_session->has_yielded = true;
        return ASK_OTHERS;
    }
    if (!app_session->was_told_expired && hears(program, TD_EVENT_SESSION_EXPIRED)) {
        app_session->was_told_expired = true;
        return TELL_EXPIRED;
    }
    app_session->life = TD_LIFE_CLOSING;
    return EXPIRE;
}

static void expiry_fired(struct td_timer *timer)
{
    td_app_session_ask_review(TD_OWNER(timer, td_app_session, expiry));
}

/* Under the latch. A use does not move the timer: it fires early, and is started again. */
static void set_expiry_timer(td_app_session *app_session)
{
    uint64_t due = app_session->last_used + app_session->timeout;
    if (app_session->life != TD_LIFE_LIVE || app_session->call_count || app_session->subscription_count ||
        !app_session->timeout)
        td_timer_stop(&app_session->expiry);
    else if (!is_overdue(app_session))
        td_timer_start(app_session->loop, &app_session->expiry, due - app_session->loop->now, expiry_fired);
}

static void remove_app_session(td_app_session *app_session)
{
    struct td_scope *scope = app_session->scope;
    if (app_session->has_head)
        td_save_head(app_session, app_session->loop);
    td_map_remove(&scope->lanes[app_session->loop->index].app_sessions, &app_session->node);
    if (app_session->key)
        td_directory_remove(&scope->directory, app_session->key);
    for (struct td_entry *entry = app_session->names; entry; entry = entry->next)
        td_directory_remove(&scope->directory, entry);
    td_resource_drop_data(&app_session->resource);

    td_latch_close(&app_session->latch);
    struct td_program *program = app_session->program;
    bool had_calls = app_session->call_count;
    app_session->program = NULL;
    app_session->call_count = 0;
    td_latch_open(&app_session->latch);
    if (had_calls)
        td_scope_note_call_ended(scope);
    td_app_session_release(app_session);
    td_program_release(program);
    td_scope_note_removal(scope);
}

static void follow_adoption(td_app_session *app_session)
{
    struct td_program *former = app_session->program;
    if (!former || td_program_current(former) == former)
        return;
    td_latch_close(&app_session->latch);
    app_session->program = td_program_retain(td_program_current(former));
    td_latch_open(&app_session->latch);
    td_program_release(former);
}

static void carry_out(td_app_session *app_session, enum verdict verdict, struct td_program *program)
{
    static const enum td_event events[] = {
        [TELL_READY] = TD_EVENT_SESSION_READY,
        [TELL_EXPIRED] = TD_EVENT_SESSION_EXPIRED,
        [TELL_DESTROYED] = TD_EVENT_SESSION_DESTROYED,
    };
    switch (verdict) {
    case STAY:
        break;
    case ASK_OTHERS:
        td_replica_ask_others(app_session);
        break;
    case TELL_READY:
    case TELL_EXPIRED:
    case TELL_DESTROYED:
        td_app_session_enter(app_session);
        td_resource_tell(&app_session->resource, program, events[verdict], app_session->loop);
        break;
    case EXPIRE:
        td_timers_warn_of_loss(app_session, program);
        td_app_session_ask_review(app_session);
        break;
    case END_MEMBERS:
        td_app_session_cancel_timers(app_session);
        if (app_session->scope->closing != TD_SCOPE_ABANDON)
            td_app_session_end_members(app_session);
        break;
    case REMOVE:
        remove_app_session(app_session);
        break;
    }
}

/* Under the latch. The store is told of a use some time ahead, so that only few uses need a write. A restored session
 * may therefore expire a little late, but never early. */
static bool must_save_use(td_app_session *app_session)
{
    if (!app_session->has_head) /* the others must know of it, but one that is coming back is not whole yet */
        return app_session->life == TD_LIFE_LIVE && td_is_replica(app_session) && !app_session->is_seized;
    bool is_busy = app_session->call_count || app_session->subscription_count;
    if (app_session->life != TD_LIFE_LIVE || is_busy || !app_session->timeout ||
        app_session->last_used <= app_session->saved_use)
        return false;
    app_session->saved_use = app_session->last_used + app_session->timeout / 16;
    return true;
}

static void review(struct td_task *task)
{
    td_app_session *app_session = TD_OWNER(task, td_app_session, review);
    td_latch_close(&app_session->latch);
    app_session->awaits_review = false;
    td_latch_open(&app_session->latch);
    follow_adoption(app_session);
    if (app_session->has_chores && td_lock_try(&app_session->lock)) {
        td_app_session_do_chores(app_session);
        td_arbiter_give(&app_session->scope->arbiter, &app_session->lock);
    }

    struct td_program *retained = app_session->key ? td_scope_program(app_session->scope) : NULL;
    struct td_program *program = retained ? retained : app_session->program;
    td_latch_close(&app_session->latch);
    enum verdict verdict = judge(app_session, program);
    set_expiry_timer(app_session);
    bool must_save = must_save_use(app_session);
    td_latch_open(&app_session->latch);
    if (must_save)
        td_save_head(app_session, app_session->loop);
    carry_out(app_session, verdict, program);
    td_program_release(retained);
}
