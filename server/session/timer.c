#include "session/timer.h"

#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/detail.h"
#include "session/replica.h"
#include "session/timer_state.h"

#include <stdlib.h>

void td_app_timer_release(void *object)
{
    struct td_app_timer *timer = object;
    if (!timer || !td_ref_release(&timer->ref))
        return;
    if (timer->mark)
        td_replica_drop_mark(timer->app_session, timer->name, timer->mark);
    td_detail_release(timer->info);
    td_app_session_release(timer->app_session);
    timer->scope->timer_count--;
    td_scope_release(timer->scope);
    free(timer);
}

static void retire(struct td_task *task)
{
    struct td_app_timer *timer = TD_OWNER(task, struct td_app_timer, retirement);
    td_timer_stop(&timer->clock);
    td_app_timer_release(timer);
}

struct td_app_timer **td_timers_place_of(td_app_session *app_session, td_slice name)
{
    struct td_app_timer **place = &app_session->timers;
    while (*place && !td_slice_equal((*place)->name, name))
        place = &(*place)->next;
    return place;
}

struct td_app_timer *td_timers_unlist(td_app_session *app_session, td_slice name, bool is_cancelled)
{
    struct td_app_timer **place = td_timers_place_of(app_session, name), *timer = *place;
    if (!timer)
        return NULL;
    *place = timer->next;
    timer->is_listed = false;
    timer->is_cancelled = is_cancelled;
    app_session->timer_count--;
    return timer;
}

void td_app_timer_retire_later(struct td_app_timer *timer)
{
    if (timer)
        td_loop_post(timer->loop, &timer->retirement);
}

/* A timer that fires once is over when its handler begins. False if it was cancelled before. */
static bool spend(struct td_app_timer *timer)
{
    td_app_session *app_session = timer->app_session;
    td_latch_close(&app_session->latch);
    bool is_wanted = !timer->is_cancelled && app_session->life == TD_LIFE_LIVE;
    timer->is_firing = true;
    timer->awaits_turn = false;
    if (timer->is_listed && !timer->every) {
        td_timers_unlist(app_session, timer->name, false);
        td_app_session_open_and_review(app_session);
        td_app_timer_retire_later(timer);
    } else {
        td_latch_open(&app_session->latch);
    }
    return is_wanted;
}

/* The store learns of the firing in one unit with the handler's first writes. */
static bool admit(const struct td_gate *gate, td_activity *activity)
{
    struct td_app_timer *timer = TD_OWNER(gate, struct td_app_timer, gate);
    bool is_wanted = spend(timer);
    if (is_wanted)
        td_saving_note_head(activity, timer->app_session);
    return is_wanted;
}

/* Under the latch. */
static int64_t next_due(const struct td_app_timer *timer, uint64_t now)
{
    return (timer->is_fixed_rate ? timer->due : (int64_t)now) + (int64_t)timer->every;
}

static void fire(struct td_timer *clock);

void td_app_timer_start(struct td_app_timer *timer)
{
    int64_t left = timer->due - (int64_t)timer->loop->now;
    td_timer_start(timer->loop, &timer->clock, left > 0 ? (uint64_t)left : 0, fire);
}

/* The next firing waits for this one's handler, so a slow handler never piles up. */
static void fired(void *context, bool failed)
{
    (void)failed;
    struct td_app_timer *timer = context;
    spend(timer);
    td_latch_close(&timer->app_session->latch);
    bool goes_on = timer->is_listed;
    timer->due = next_due(timer, timer->loop->now);
    timer->is_firing = false;
    td_latch_open(&timer->app_session->latch);
    if (goes_on)
        td_app_timer_start(timer);
    td_app_timer_release(timer);
}

/* Takes over a reference. */
static void start_handler(struct td_app_timer *timer)
{
    struct td_program *program = td_app_session_program(timer->app_session);
    struct td_occurrence occurrence = {
        .kind = TD_ON_TIMER,
        .name = timer->name,
        .loop = timer->loop,
        .app_session = timer->app_session,
        .detail = timer->info,
        .gate = &timer->gate,
        .done = fired,
        .context = timer,
    };
    if (program)
        program->hooks->notify(program, &occurrence);
    else
        fired(timer, false);
    td_program_release(program);
}

static void take_turn(void *context, enum td_turn turn)
{
    enum { RETRY_DELAY = 500 };
    struct td_app_timer *timer = context;
    if (turn == TD_TURN_OURS) {
        start_handler(timer);
        return;
    }
    td_latch_close(&timer->app_session->latch);
    bool is_listed = timer->is_listed, is_dropped = is_listed && turn == TD_TURN_ANOTHERS;
    if (is_dropped)
        td_timers_unlist(timer->app_session, timer->name, true);
    td_app_session_open_and_review(timer->app_session);
    if (is_dropped) {
        td_app_timer_retire_later(timer);
        td_save_head(timer->app_session, timer->loop);
    } else if (is_listed) {
        td_timer_start(timer->loop, &timer->clock, RETRY_DELAY, fire);
    }
    td_app_timer_release(timer);
}

/* Another node may have set the timer anew, or have taken this one for dead. */
static void ask_turn(struct td_app_timer *timer)
{
    td_latch_close(&timer->app_session->latch);
    timer->awaits_turn = true;
    td_latch_open(&timer->app_session->latch);
    td_ask_turn(
        &(struct td_turn_question){timer->app_session, timer->loop, timer->name, timer->mark, take_turn, timer});
}

bool td_timers_await_turn(const td_app_session *app_session)
{
    const struct td_app_timer *timer = app_session->timers;
    while (timer && !timer->awaits_turn)
        timer = timer->next;
    return timer != NULL;
}

static void fire(struct td_timer *clock)
{
    struct td_app_timer *timer = TD_OWNER(clock, struct td_app_timer, clock);
    const struct td_keeper *keeper = timer->scope->keeper;
    td_ref_retain(&timer->ref);
    if (keeper && td_keeper_estates(keeper) && timer->app_session->has_head)
        ask_turn(timer);
    else
        start_handler(timer);
}

struct td_app_timer *td_app_timer_create(td_app_session *app_session, struct td_loop *loop,
                                         const struct td_timer_plan *plan, const td_value *info)
{
    struct td_app_timer *timer = calloc(1, sizeof *timer + plan->name.length + 1);
    if (!timer) {
        td_detail_release(info);
        return NULL;
    }
    td_ref_init(&timer->ref);
    timer->is_fixed_rate = plan->is_fixed_rate;
    timer->every = plan->every;
    timer->mark = plan->mark;
    timer->app_session = td_app_session_retain(app_session);
    timer->scope = td_scope_retain(app_session->scope);
    timer->loop = loop;
    timer->info = info;
    timer->retirement.run = retire;
    timer->gate.admit = admit;
    timer->name = (td_slice){memcpy(timer->text, plan->name.data, plan->name.length), plan->name.length};
    timer->scope->timer_count++;
    return timer;
}

void td_app_session_cancel_timers(td_app_session *app_session)
{
    for (bool is_any_left = true; is_any_left;) {
        td_latch_close(&app_session->latch);
        struct td_app_timer *timer =
            app_session->timers ? td_timers_unlist(app_session, app_session->timers->name, true) : NULL;
        td_latch_open(&app_session->latch);
        is_any_left = timer != NULL;
        td_app_timer_retire_later(timer);
    }
    td_app_session_ask_review(app_session);
}

void td_timers_warn_of_loss(td_app_session *app_session, const struct td_program *program)
{
    td_latch_close(&app_session->latch);
    struct td_app_timer *timer = app_session->timers;
    while (timer && timer->every)
        timer = timer->next;
    if (timer)
        td_ref_retain(&timer->ref);
    td_latch_open(&app_session->latch);
    struct td_log_entry about = {.level = TD_LOG_WARNING, .app = program ? program->name : NULL};
    if (timer)
        td_log_about(app_session->loop->all->log, about,
                     "a session expired before its timer \"%s\" fired; extend the session to keep the timer",
                     timer->text);
    td_app_timer_release(timer);
}

void td_timers_each(td_app_session *app_session, const struct td_loop *loop,
                    void (*each)(void *context, const struct td_timer_plan *plan), void *context)
{
    struct td_app_timer *timers[TD_SESSION_TIMER_LIMIT];
    int64_t dues[TD_SESSION_TIMER_LIMIT];
    size_t count = 0;
    td_latch_close(&app_session->latch);
    for (struct td_app_timer *timer = app_session->timers; timer && count < TD_COUNT(timers); timer = timer->next) {
        td_ref_retain(&timer->ref);
        dues[count] = timer->is_firing ? next_due(timer, loop->now) : timer->due;
        timers[count++] = timer;
    }
    td_latch_open(&app_session->latch);
    for (size_t i = 0; i < count; i++) {
        each(context, &(struct td_timer_plan){.name = timers[i]->name,
                                              .every = timers[i]->every,
                                              .is_fixed_rate = timers[i]->is_fixed_rate,
                                              .info = timers[i]->info ? *timers[i]->info : TD_NIL,
                                              .due = loop->wall - loop->now + (uint64_t)dues[i],
                                              .mark = timers[i]->mark});
        td_app_timer_release(timers[i]);
    }
}

bool td_timers_restore(td_app_session *app_session, struct td_loop *loop, const struct td_timer_plan *plan,
                       struct td_cell info)
{
    const td_value *detail = info.type == TD_VALUE_NIL ? NULL : td_detail_adopt(info);
    struct td_app_timer *timer =
        detail || info.type == TD_VALUE_NIL ? td_app_timer_create(app_session, loop, plan, detail) : NULL;
    if (!timer)
        return false;
    timer->due = (int64_t)(plan->due - loop->wall + loop->now);
    td_latch_close(&app_session->latch);
    struct td_app_timer *former = *td_timers_place_of(app_session, timer->name);
    former = former && former->mark < timer->mark ? td_timers_unlist(app_session, timer->name, true) : NULL;
    struct td_app_timer **place = td_timers_place_of(app_session, timer->name);
    bool has_room = app_session->timer_count < TD_SESSION_TIMER_LIMIT;
    bool is_set = has_room && !*place && app_session->life == TD_LIFE_LIVE;
    if (is_set) {
        *place = timer;
        timer->is_listed = timer->is_dormant = true;
        app_session->timer_count++;
    }
    td_latch_open(&app_session->latch);
    td_app_timer_retire_later(former);
    if (!is_set)
        td_app_timer_release(timer);
    return has_room;
}

void td_timers_resume(td_app_session *app_session, const struct td_loop *loop)
{
    td_latch_close(&app_session->latch);
    for (struct td_app_timer *timer = app_session->timers; timer; timer = timer->next) {
        if (timer->is_dormant && timer->loop == loop) {
            timer->is_dormant = false;
            td_app_timer_start(timer);
        }
    }
    td_latch_open(&app_session->latch);
}
