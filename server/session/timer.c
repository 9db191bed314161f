#include "session/timer.h"

#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/detail.h"
#include "session/replica.h"

#include <stdlib.h>

/* One reference is its session's list's, and is given up on its own loop; a firing has another. */
struct td_app_timer {
    struct td_ref ref;
    bool is_fixed_rate;
    bool is_listed, is_cancelled; /* under the session's latch, like the next three */
    bool is_dormant, is_firing;
    struct td_app_timer *next;
    int64_t due;   /* that of a restored one may be before the clock began */
    uint64_t mark; /* of a replica's timer (session/replica.h); else 0. A later one is greater */
    uint64_t every;
    td_app_session *app_session;
    struct td_scope *scope;
    struct td_loop *loop;
    const td_value *info;
    struct td_timer clock;
    struct td_task retirement;
    struct td_gate gate;
    td_slice name;
    char text[];
};

/* What an activity will have done to one name when it commits. */
struct change {
    struct td_effect effect;
    struct td_app_timer *timer; /* NULL to cancel */
    td_slice name;
    char text[];
};

static void release(void *object)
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
    release(timer);
}

/* Under the latch: where the timer of this name is in the list, or the list's end. */
static struct td_app_timer **place_of(td_app_session *app_session, td_slice name)
{
    struct td_app_timer **place = &app_session->timers;
    while (*place && !td_slice_equal((*place)->name, name))
        place = &(*place)->next;
    return place;
}

/* Under the latch. The caller posts its retirement. */
static struct td_app_timer *unlist(td_app_session *app_session, td_slice name, bool is_cancelled)
{
    struct td_app_timer **place = place_of(app_session, name), *timer = *place;
    if (!timer)
        return NULL;
    *place = timer->next;
    timer->is_listed = false;
    timer->is_cancelled = is_cancelled;
    app_session->timer_count--;
    return timer;
}

static void post_retirement(struct td_app_timer *timer)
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
    if (timer->is_listed && !timer->every) {
        unlist(app_session, timer->name, false);
        td_app_session_open_and_review(app_session);
        post_retirement(timer);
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

static void start_clock(struct td_app_timer *timer)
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
        start_clock(timer);
    release(timer);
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
        unlist(timer->app_session, timer->name, true);
    td_app_session_open_and_review(timer->app_session);
    if (is_dropped) {
        post_retirement(timer);
        td_save_head(timer->app_session, timer->loop);
    } else if (is_listed) {
        td_timer_start(timer->loop, &timer->clock, RETRY_DELAY, fire);
    }
    release(timer);
}

/* In a cluster, another node may have set the timer anew, or have taken this one for dead. */
static void fire(struct td_timer *clock)
{
    struct td_app_timer *timer = TD_OWNER(clock, struct td_app_timer, clock);
    const struct td_keeper *keeper = timer->scope->keeper;
    td_ref_retain(&timer->ref);
    if (keeper && td_keeper_estates(keeper) && timer->app_session->has_head)
        td_ask_turn(
            &(struct td_turn_question){timer->app_session, timer->loop, timer->name, timer->mark, take_turn, timer});
    else
        start_handler(timer);
}

static void finish_change(struct td_effect *effect, td_activity *activity, bool is_committed)
{
    struct change *change = (struct change *)effect;
    td_app_session *app_session = effect->app_session;
    struct td_app_timer *timer = change->timer;
    if (!is_committed) {
        release(timer);
        return;
    }
    if (activity->journal.unit && td_is_replica(app_session) && app_session->life == TD_LIFE_LIVE) {
        if (timer)
            timer->mark = timer->loop->wall << 20 | td_loop_random(timer->loop) >> 44;
        td_replica_put_mark(activity->journal.unit, app_session, change->name, timer ? timer->mark : 0);
    }
    td_latch_close(&app_session->latch);
    struct td_app_timer *former = unlist(app_session, change->name, true);
    bool is_set = timer && app_session->life == TD_LIFE_LIVE;
    if (is_set) {
        *place_of(app_session, timer->name) = timer;
        timer->is_listed = true;
        app_session->timer_count++;
        app_session->was_told_ready = false;
    }
    td_app_session_open_and_review(app_session);
    post_retirement(former);
    if (is_set)
        start_clock(timer);
    else
        release(timer);
}

/* The activity's next older change to this session's timers; the latest if `change` is NULL. */
static struct change *change_before(td_activity *activity, const td_app_session *app_session, struct change *change)
{
    struct td_effect *effect = change ? change->effect.next : activity->journal.effects;
    while (effect && (effect->finish != finish_change || effect->app_session != app_session))
        effect = effect->next;
    return (struct change *)effect;
}

static struct change *find_change(td_activity *activity, const td_app_session *app_session, td_slice name)
{
    struct change *change = NULL;
    while ((change = change_before(activity, app_session, change)) && !td_slice_equal(change->name, name))
        continue;
    return change;
}

static bool exists(td_activity *activity, td_app_session *app_session, td_slice name)
{
    const struct change *change = find_change(activity, app_session, name);
    if (change)
        return change->timer != NULL;
    td_latch_close(&app_session->latch);
    bool is_listed = *place_of(app_session, name) != NULL;
    td_latch_open(&app_session->latch);
    return is_listed;
}

/* How many the session would have if the activity committed now. */
static size_t count_timers(td_activity *activity, td_app_session *app_session)
{
    td_latch_close(&app_session->latch);
    size_t count = app_session->timer_count;
    td_latch_open(&app_session->latch);
    for (struct change *change = NULL; (change = change_before(activity, app_session, change));) {
        td_latch_close(&app_session->latch);
        count -= count && *place_of(app_session, change->name);
        td_latch_open(&app_session->latch);
        count += change->timer != NULL;
    }
    return count;
}

/* Takes the timer over. */
static bool note_change(td_activity *activity, td_app_session *app_session, td_slice name, struct td_app_timer *timer)
{
    struct change *change = find_change(activity, app_session, name);
    if (!change) {
        change = td_journal_add_effect(activity, app_session, sizeof *change + name.length, finish_change);
        if (!change) {
            release(timer);
            return false;
        }
        change->name = (td_slice){memcpy(change->text, name.data, name.length), name.length};
    }
    release(change->timer);
    change->timer = timer;
    return true;
}

/* Takes the info over. The session must not have been removed. */
static struct td_app_timer *create(td_app_session *app_session, struct td_loop *loop, const struct td_timer_plan *plan,
                                   const td_value *info)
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

bool td_timers_set(td_activity *activity, td_app_session *app_session, const struct td_timer_plan *plan)
{
    struct td_scope *scope = activity->program->scope;
    if (scope->timer_count >= TD_TIMER_LIMIT)
        return td_activity_refuse(activity, "an app cannot have more than %d timers", TD_TIMER_LIMIT);
    if (!exists(activity, app_session, plan->name) && count_timers(activity, app_session) >= TD_SESSION_TIMER_LIMIT)
        return td_activity_refuse(activity, "a session cannot have more than %d timers", TD_SESSION_TIMER_LIMIT);
    const td_value *info = NULL;
    if (plan->info.type != TD_VALUE_NIL && !(info = td_detail_copy(activity, plan->info)))
        return false;
    struct td_app_timer *timer = create(app_session, activity->job.loop, plan, info);
    if (!timer)
        return td_activity_refuse_memory(activity);
    timer->due = (int64_t)(td_activity_time(activity).now + plan->after);
    return note_change(activity, app_session, timer->name, timer);
}

bool td_timers_cancel(td_activity *activity, td_app_session *app_session, td_slice name)
{
    bool is_here = exists(activity, app_session, name);
    bool may_be_elsewhere = td_is_replica(app_session) && name.length && name.length <= TD_KEY_LENGTH_LIMIT;
    return (is_here || may_be_elsewhere) && note_change(activity, app_session, name, NULL) && is_here;
}

/* Fills `timers` with references, in the order in which they were set, and `dues` with when each is due. */
static size_t gather(td_activity *activity, td_app_session *app_session, struct td_app_timer **timers, int64_t *dues)
{
    size_t count = 0;
    td_latch_close(&app_session->latch);
    for (struct td_app_timer *timer = app_session->timers; timer && count < TD_SESSION_TIMER_LIMIT;
         timer = timer->next) {
        if (find_change(activity, app_session, timer->name))
            continue;
        td_ref_retain(&timer->ref);
        dues[count] = timer->due;
        timers[count++] = timer;
    }
    td_latch_open(&app_session->latch);
    size_t listed = count;
    for (struct change *change = NULL; (change = change_before(activity, app_session, change));) {
        if (!change->timer || count == TD_SESSION_TIMER_LIMIT)
            continue;
        memmove(&timers[listed + 1], &timers[listed], (count - listed) * sizeof *timers);
        memmove(&dues[listed + 1], &dues[listed], (count - listed) * sizeof *dues);
        td_ref_retain(&change->timer->ref);
        dues[listed] = change->timer->due;
        timers[listed] = change->timer;
        count++;
    }
    return count;
}

td_timer_status *td_timers_list(td_activity *activity, td_app_session *app_session, size_t *count)
{
    struct td_app_timer *timers[TD_SESSION_TIMER_LIMIT];
    int64_t dues[TD_SESSION_TIMER_LIMIT], now = (int64_t)td_activity_time(activity).now;
    *count = gather(activity, app_session, timers, dues);
    td_timer_status *statuses = td_activity_allocate(activity, *count * sizeof *statuses);
    for (size_t i = 0; i < *count; i++) {
        const struct td_app_timer *timer = timers[i];
        if (!td_activity_keep(activity, timers[i], release))
            statuses = NULL;
        if (statuses)
            statuses[i] = (td_timer_status){
                .name = timer->name,
                .remaining = dues[i] > now ? (double)(dues[i] - now) / 1000 : 0,
                .every = (double)timer->every / 1000,
                .fixed_rate = timer->is_fixed_rate,
                .info = timer->info ? *timer->info : TD_NIL,
            };
    }
    return statuses;
}

void td_app_session_cancel_timers(td_app_session *app_session)
{
    for (bool is_any_left = true; is_any_left;) {
        td_latch_close(&app_session->latch);
        struct td_app_timer *timer = app_session->timers ? unlist(app_session, app_session->timers->name, true) : NULL;
        td_latch_open(&app_session->latch);
        is_any_left = timer != NULL;
        post_retirement(timer);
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
    release(timer);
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
        release(timers[i]);
    }
}

bool td_timers_restore(td_app_session *app_session, struct td_loop *loop, const struct td_timer_plan *plan,
                       struct td_cell info)
{
    const td_value *detail = info.type == TD_VALUE_NIL ? NULL : td_detail_adopt(info);
    struct td_app_timer *timer = detail || info.type == TD_VALUE_NIL ? create(app_session, loop, plan, detail) : NULL;
    if (!timer)
        return false;
    timer->due = (int64_t)(plan->due - loop->wall + loop->now);
    td_latch_close(&app_session->latch);
    struct td_app_timer *former = *place_of(app_session, timer->name);
    former = former && former->mark < timer->mark ? unlist(app_session, timer->name, true) : NULL;
    struct td_app_timer **place = place_of(app_session, timer->name);
    bool has_room = app_session->timer_count < TD_SESSION_TIMER_LIMIT;
    bool is_set = has_room && !*place && app_session->life == TD_LIFE_LIVE;
    if (is_set) {
        *place = timer;
        timer->is_listed = timer->is_dormant = true;
        app_session->timer_count++;
    }
    td_latch_open(&app_session->latch);
    post_retirement(former);
    if (!is_set)
        release(timer);
    return has_room;
}

void td_timers_resume(td_app_session *app_session, const struct td_loop *loop)
{
    td_latch_close(&app_session->latch);
    for (struct td_app_timer *timer = app_session->timers; timer; timer = timer->next) {
        if (timer->is_dormant && timer->loop == loop) {
            timer->is_dormant = false;
            start_clock(timer);
        }
    }
    td_latch_open(&app_session->latch);
}
