/* What an activity holds, and what that lets it touch. */
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/object.h"
#include "session/sharing.h"
#include "session/standing.h"
#include "session/tally.h"

#include <math.h>
#include <stdlib.h>

enum { SECONDS_LIMIT = 10 * 366 * 24 * 3600 };

/* An application session's lock covers its SIP sessions. */
static struct td_resource *guard_of(struct td_resource *resource)
{
    return resource->app_session ? &resource->app_session->resource : resource;
}

static td_app_session *app_session_in(const struct td_hold *hold)
{
    return ((struct td_resource *)hold->subject)->app_session;
}

static struct td_hold hold_on(struct td_resource *guard)
{
    struct td_hold hold = {.subject = guard, .wanted = TD_WRITING};
    if (guard->app_session) {
        hold.lock = &guard->app_session->lock;
        hold.rank = guard->app_session->node.hash;
    } else {
        hold.lock = &((td_object *)guard)->lock;
        hold.rank = ((td_object *)guard)->entry->node.hash;
    }
    return hold;
}

static const struct td_hold *find_hold(const struct td_hold *holds, unsigned count, const struct td_resource *guard)
{
    for (unsigned i = 0; i < count; i++)
        if (holds[i].subject == guard)
            return &holds[i];
    return NULL;
}

static void wake(struct td_claim *claim)
{
    td_job_resume(&TD_OWNER(claim, td_activity, claim)->job);
}

bool td_holds_init(td_activity *activity, const struct td_activity_options *options)
{
    activity->claim = (struct td_claim){
        .arbiter = &activity->program->scope->arbiter,
        .wake = wake,
        .label = {.app = activity->program->name, .call_id = activity->call_id, .since = activity->job.loop->now},
        .holds = &activity->own_hold,
        .lane = (uint8_t)activity->job.loop->index,
    };
    if (options->app_session && activity->program->contract && !options->ignores_contract)
        return td_standing_begin(activity, options->subject);
    if (options->app_session)
        activity->claim.holds[activity->claim.count++] = hold_on(&options->app_session->resource);
    return true;
}

/* A list that td_holds_want made retains its resources, and keeps its application sessions from being removed. */
static void free_list(struct td_hold *holds, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (app_session_in(&holds[i]))
            td_app_session_leave(app_session_in(&holds[i]));
        td_resource_release(holds[i].subject);
    }
    free(holds);
}

bool td_holds_want(td_activity *activity, const td_value *resources, size_t count)
{
    struct td_hold *holds = malloc((count + 2) * sizeof *holds);
    if (!holds)
        return td_activity_refuse_memory(activity);
    unsigned distinct = 0;
    td_app_session *const own[] = {activity->app_session, activity->companion};
    for (size_t i = 0; i < count + (activity->companion ? 2 : 1); i++) {
        struct td_resource *guard = guard_of(i < count ? td_resource_of(resources[i]) : &own[i - count]->resource);
        if (find_hold(holds, distinct, guard))
            continue;
        holds[distinct++] = hold_on(td_resource_retain(guard));
        if (guard->app_session)
            td_app_session_enter(guard->app_session);
    }
    activity->wanted = holds;
    activity->wanted_count = distinct;
    return true;
}

static void take_wanted(td_activity *activity)
{
    if (activity->claim.holds != &activity->own_hold)
        free_list(activity->claim.holds, activity->claim.count);
    activity->claim.holds = activity->wanted;
    activity->claim.count = activity->wanted_count;
    activity->wanted = NULL;
    activity->wanted_count = 0;
}

bool td_holds_add_companion(td_activity *activity)
{
    struct td_claim *claim = &activity->claim;
    struct td_hold *former = claim->holds, *holds = malloc((claim->count + 1) * sizeof *holds);
    unsigned count = claim->count;
    if (!holds)
        return td_activity_refuse_memory(activity);
    for (unsigned i = 0; i <= count; i++) {
        holds[i] = hold_on(td_resource_retain(i < count ? former[i].subject : &activity->companion->resource));
        holds[i].kept = i < count ? former[i].held : 0;
        if (app_session_in(&holds[i]))
            td_app_session_enter(app_session_in(&holds[i]));
    }
    td_claim_move(claim, holds, count + 1);
    if (former != &activity->own_hold)
        free_list(former, count);
    bool is_held = !activity->is_holding || td_claim_try(claim);
    for (unsigned i = 0; i <= count; i++)
        holds[i].kept = 0;
    return is_held || td_activity_refuse(activity, "the new HTTP session is in use");
}

static void end_hold(td_activity *activity)
{
    if (activity->is_holding && activity->claim.count)
        td_tally_hold(activity, activity->job.loop->now - activity->since);
    activity->is_holding = false;
}

void td_holds_move(td_activity *activity)
{
    if (activity->standing) {
        end_hold(activity);
        td_standing_move(activity);
        return;
    }
    td_journal_commit(activity);
    td_holds_release(activity);
    take_wanted(activity);
}

void td_holds_free(td_activity *activity)
{
    if (activity->sharing)
        td_sharing_end(activity);
    if (activity->standing) {
        td_standing_end(activity);
        return;
    }
    free_list(activity->wanted, activity->wanted_count);
    activity->wanted = NULL;
    activity->wanted_count = 0;
    take_wanted(activity);
}

static void end_wait(td_activity *activity)
{
    if (activity->is_queued)
        td_tally_wait(activity, activity->job.loop->now - activity->since);
    activity->is_queued = false;
}

static enum td_outcome pursue_without_contract(td_activity *activity)
{
    enum td_outcome outcome = td_sharing_is_asking(activity) ? TD_GRANTED : td_claim_pursue(&activity->claim);
    return outcome == TD_GRANTED && !td_sharing_take(activity) ? TD_QUEUED : outcome;
}

enum td_outcome td_holds_pursue(td_activity *activity)
{
    uint64_t now = activity->job.loop->now;
    if (!activity->is_queued) {
        activity->since = now;
        activity->held_since = activity->claim.keeps ? activity->held_since : UINT64_MAX;
    }
    enum td_outcome outcome = activity->standing ? td_standing_pursue(activity) : pursue_without_contract(activity);
    activity->is_queued |= outcome == TD_QUEUED;
    if (outcome != TD_GRANTED)
        return outcome;
    end_wait(activity);
    activity->is_holding = true;
    activity->since = now;
    activity->held_since = activity->held_since < now ? activity->held_since : now;
    if (activity->standing)
        return outcome;
    for (unsigned i = 0; i < activity->claim.count; i++) {
        const struct td_hold *hold = &activity->claim.holds[i];
        if (app_session_in(hold))
            td_app_session_do_chores(app_session_in(hold));
        else
            td_object_revive(hold->subject);
    }
    return outcome;
}

void td_holds_release(td_activity *activity)
{
    const struct td_claim *claim = &activity->claim;
    end_wait(activity);
    if (activity->standing) {
        end_hold(activity);
        td_standing_release(activity);
        return;
    }
    for (unsigned i = 0; activity->is_holding && i < claim->count; i++)
        if (!app_session_in(&claim->holds[i]))
            td_object_settle(claim->holds[i].subject);
    end_hold(activity);
    td_sharing_give(activity, NULL);
    td_claim_release(&activity->claim);
    /* A chore that came up during the hold falls to the next holder, or else to the review. */
    for (unsigned i = 0; i < claim->count; i++)
        if (app_session_in(&claim->holds[i]) && app_session_in(&claim->holds[i])->has_chores)
            td_app_session_ask_review(app_session_in(&claim->holds[i]));
}

bool td_activity_refuse_access(td_activity *activity, const struct td_resource *resource, const char *cause)
{
    char space[256];
    struct td_buffer mention = TD_BUFFER_ON(space);
    td_resource_mention(resource, &mention);
    td_activity_refuse(activity, "%s %s", td_buffer_text(&mention), cause);
    td_buffer_free(&mention);
    return false;
}

/* While a session closes, its own handlers still see its data: they hear of its calls' end, and of its own. */
bool td_activity_finds_gone(const td_activity *activity, const td_app_session *app_session)
{
    if (app_session->life == TD_LIFE_CLOSING)
        return app_session != activity->app_session || activity->has_invalidated;
    return app_session->life == TD_LIFE_REMOVED;
}

bool td_activity_may_access(td_activity *activity, struct td_resource *resource, enum td_mode mode)
{
    if (activity->standing)
        return td_standing_may_access(activity, resource, mode);
    const struct td_hold *hold = NULL;
    if (activity->is_holding)
        hold = find_hold(activity->claim.holds, activity->claim.count, guard_of(resource));
    if (resource->app_session && (resource->is_removed || td_activity_finds_gone(activity, resource->app_session)))
        return td_activity_refuse_access(activity, resource, "has been removed");
    if (!hold)
        return td_activity_refuse_access(activity, resource, "is not held by this handler; acquire it first");
    if (resource->is_removed)
        return td_activity_refuse_access(activity, resource, "has been deleted");
    if (mode == TD_MODE_WRITE && !(hold->held & TD_WRITING))
        return td_activity_refuse_access(activity, resource, "is held for reading only");
    return true;
}

bool td_activity_may_access_table(td_activity *activity, const td_table *table, enum td_mode mode)
{
    if (!table)
        return td_activity_refuse(activity, "the table is NULL");
    if (table->home.is_constant && mode == TD_MODE_WRITE)
        return td_activity_refuse(activity, "this table came with an event, timer or task, and cannot be changed");
    return !table->home.resource || td_activity_may_access(activity, table->home.resource, mode);
}

bool td_activity_check_value(td_activity *activity, td_value value, unsigned depth)
{
    if ((unsigned)value.type > TD_VALUE_OBJECT)
        return td_activity_refuse(activity, "%u is not a type of value", (unsigned)value.type);
    if (value.type >= TD_VALUE_SESSION && !td_resource_of(value))
        return td_activity_refuse(activity, "the session or object is NULL");
    if (value.type == TD_VALUE_TABLE && !td_activity_may_access_table(activity, value.table, TD_MODE_READ))
        return false;
    if (depth + td_value_depth(value) > TD_DATA_DEPTH_LIMIT)
        return td_activity_refuse(activity, "tables cannot be nested more than %d deep", TD_DATA_DEPTH_LIMIT);
    if (td_value_weight(value) > TD_DATA_SIZE_LIMIT)
        return td_activity_refuse(activity, "a value cannot be larger than %d bytes", TD_DATA_SIZE_LIMIT);
    return true;
}

bool td_activity_check_app_session(td_activity *activity, td_app_session *app_session)
{
    if (!app_session)
        return td_activity_refuse(activity, "there is no application session");
    return app_session->life == TD_LIFE_LIVE ||
           td_activity_refuse_access(activity, &app_session->resource, "has been removed");
}

bool td_activity_check_seconds(td_activity *activity, const char *what, double seconds, uint64_t *milliseconds)
{
    if (!(seconds >= 0 && seconds <= SECONDS_LIMIT))
        return td_activity_refuse(activity, "%s must be from 0 to %d seconds, not %g", what, SECONDS_LIMIT, seconds);
    /* Only 0 becomes 0, which can mean "never" or "once". */
    *milliseconds = seconds > 0 ? (uint64_t)fmax(1, round(seconds * 1000)) : 0;
    return true;
}
