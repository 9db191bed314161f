#include "support/activity.h"

#include "session/activity.h"
#include "session/scope.h"

struct run {
    td_continuation *step;
    void *context;
    unsigned ends;
};

static void take_step(td_activity *activity, void *context)
{
    struct run *run = context;
    run->step(activity, run->context);
}

static void count_end(void *context, bool failed)
{
    struct run *run = context;
    run->ends += !failed;
}

static void release_scope(struct td_program *program)
{
    td_scope_release(program->scope);
}

void run_as_activity(td_continuation *step, void *context)
{
    static const struct td_program_hooks hooks = {.unused = release_scope};
    struct stage *stage = stage_create(.workers = 1);
    struct td_loops *loops = td_sim_loops(stage->sim);
    struct td_program program = {
        .hooks = &hooks, .name = "test", .scope = td_scope_create(loops), .memory_limit = ACTIVITY_MEMORY_LIMIT};
    td_ref_init(&program.ref);
    struct run run = {.step = step, .context = context};
    assert_true(td_activity_start(&(struct td_activity_options){
        .loop = loops->loop[0], .program = &program, .step = take_step, .ended = count_end, .context = &run}));
    stage_advance(stage, 0);
    assert_int_equal(run.ends, 1);
    td_scope_close(program.scope, TD_SCOPE_ABANDON);
    stage_advance(stage, 0);
    td_program_release(&program);
    stage_free(stage);
}
