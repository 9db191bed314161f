/* Where an activity's steps run. Only the app's own code may leave the worker: claims, commits, waits and the end stay
 * there. The place is chosen for the first step and kept, so a swap of models never moves an activity. */
#include "exec/crew.h"
#include "exec/pace.h"
#include "session/activity_state.h"
#include "session/app_session_state.h"

struct sequel {
    struct sequel *next;
    void (*run)(void *context);
    void *context;
};

struct td_outing {
    struct td_trip trip;
    td_activity *activity;
    struct sequel *sequels;
};

static void run_away(struct td_trip *trip, const struct td_error *failure)
{
    td_activity *activity = TD_OWNER(trip, struct td_outing, trip)->activity;
    if (failure) {
        td_activity_fail(activity, failure->file[0] ? failure->file : NULL, failure->line, failure->message);
    } else if (activity->program->scope->closing == TD_SCOPE_ABANDON) {
        activity->has_failed = true; /* shutdown does not wait for a long queue */
    } else {
        activity->next(activity, activity->next_context);
    }
}

static void come_back(struct td_task *task)
{
    struct td_outing *outing = TD_OWNER(task, struct td_outing, trip.back);
    for (; outing->sequels; outing->sequels = outing->sequels->next)
        outing->sequels->run(outing->sequels->context);
    td_activity_conclude_step(outing->activity);
}

static void move_out(void *trip)
{
    td_lease_move_out(trip);
}

static bool place(td_activity *activity)
{
    struct td_program *program = activity->program;
    struct td_placement placement = td_executor_place(program->executor, &program->scope->stage, activity->pace);
    activity->pace = placement.pace;
    if (!placement.queue)
        return true;
    struct td_outing *outing = td_activity_allocate(activity, sizeof *outing);
    if (!outing)
        return false;
    outing->activity = activity;
    outing->trip = (struct td_trip){.home = activity->job.loop,
                                    .queue = placement.queue,
                                    .pace = placement.pace,
                                    .leases = program->leases,
                                    .step = run_away,
                                    .back.run = come_back};
    activity->outing = outing;
    return td_activity_keep(activity, &outing->trip, move_out);
}

static bool depart(td_activity *activity, bool may_refuse)
{
    struct td_error error;
    if (td_executor_send(activity->program->executor, &activity->outing->trip, may_refuse, &error))
        return true;
    if (error.code == TD_TOO_LARGE)
        activity->has_failed = true; /* the queue logs its overload, and not each refusal */
    else
        td_activity_fail(activity, NULL, 0, error.message);
    return false;
}

bool td_activity_take_step(td_activity *activity)
{
    bool is_first = !activity->has_begun;
    activity->has_begun = true;
    activity->error = NULL;
    if (is_first && activity->pace && !place(activity)) {
        TD_FAIL(activity);
        return true;
    }
    if (activity->outing)
        return !depart(activity, is_first && activity->is_new_work);
    uint64_t start = activity->pace ? td_nanoseconds() : 0;
    activity->next(activity, activity->next_context);
    if (activity->pace)
        td_pace_note(activity->pace, td_nanoseconds() - start);
    return true;
}

bool td_activity_after_trip(td_activity *activity, void (*run)(void *context), void *context)
{
    struct sequel *sequel = td_activity_allocate(activity, sizeof *sequel);
    if (!sequel)
        return false;
    *sequel = (struct sequel){activity->outing->sequels, run, context};
    activity->outing->sequels = sequel;
    return true;
}

void *td_activity_lease(const td_activity *activity)
{
    return activity->outing ? activity->outing->trip.lease->item : NULL;
}

struct td_moment td_activity_time(const td_activity *activity)
{
    return td_step_time(activity->job.loop);
}
