/* How an activity sets, cancels and lists timers: it sees its own changes at once, and others when it commits. */
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/detail.h"
#include "session/replica.h"
#include "session/timer_state.h"

/* What an activity will have done to one name when it commits. */
struct change {
    struct td_effect effect;
    struct td_app_timer *timer; /* NULL to cancel */
    td_slice name;
    char text[];
};

static void finish_change(struct td_effect *effect, td_activity *activity, bool is_committed)
{
    struct change *change = (struct change *)effect;
    td_app_session *app_session = effect->app_session;
    struct td_app_timer *timer = change->timer;
    if (!is_committed) {
        td_app_timer_release(timer);
        return;
    }
    if (activity->journal.unit && td_is_replica(app_session) && app_session->life == TD_LIFE_LIVE) {
        if (timer)
            timer->mark = timer->loop->wall << 20 | td_loop_random(timer->loop) >> 44;
        td_replica_put_mark(activity->journal.unit, app_session, change->name, timer ? timer->mark : 0);
    }
    td_latch_close(&app_session->latch);
    struct td_app_timer *former = td_timers_unlist(app_session, change->name, true);
    bool is_set = timer && app_session->life == TD_LIFE_LIVE;
    if (is_set) {
        *td_timers_place_of(app_session, timer->name) = timer;
        timer->is_listed = true;
        app_session->timer_count++;
        app_session->was_told_ready = false;
    }
    td_app_session_open_and_review(app_session);
    td_app_timer_retire_later(former);
    if (is_set)
        td_app_timer_start(timer);
    else
        td_app_timer_release(timer);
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
    bool is_listed = *td_timers_place_of(app_session, name) != NULL;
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
        count -= count && *td_timers_place_of(app_session, change->name);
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
            td_app_timer_release(timer);
            return false;
        }
        change->name = (td_slice){memcpy(change->text, name.data, name.length), name.length};
    }
    td_app_timer_release(change->timer);
    change->timer = timer;
    return true;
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
    struct td_app_timer *timer = td_app_timer_create(app_session, activity->job.loop, plan, info);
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
        if (!td_activity_keep(activity, timers[i], td_app_timer_release))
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
