#include "support/workbench.h"

#include "base/loop_driver.h"

#include <stdio.h>
#include <stdlib.h>

struct run {
    struct workbench *bench;
    td_continuation *step;
    void (*done)(void *context, bool failed);
    void *context;
};

static void step(td_activity *activity, void *context)
{
    const struct run *run = context;
    run->step(activity, run->bench);
}

static void ended(void *context, bool failed)
{
    struct run *run = context;
    run->bench->ended++;
    run->bench->failed += failed;
    if (run->done)
        run->done(run->context, failed);
    free(run);
}

static void start(struct run run, struct td_activity_options options)
{
    struct run *copy = malloc(sizeof *copy);
    assert_non_null(copy);
    *copy = run;
    options.step = step;
    options.ended = ended;
    options.context = copy;
    run.bench->started++;
    assert_true(td_activity_start(&options));
}

static void notify(struct td_program *program, const struct td_occurrence *occurrence)
{
    const struct workbench_version *version = (struct workbench_version *)program;
    td_continuation *handler = occurrence->kind == TD_ON_TIMER  ? version->on_timer
                               : occurrence->kind == TD_ON_TASK ? version->on_task
                                                                : version->on_event[occurrence->event];
    if (!handler) {
        occurrence->done(occurrence->context, false);
        return;
    }
    start((struct run){version->bench, handler, occurrence->done, occurrence->context},
          (struct td_activity_options){.loop = occurrence->loop,
                                       .program = program,
                                       .app_session = occurrence->app_session,
                                       .session = occurrence->session,
                                       .detail = occurrence->detail,
                                       .gate = occurrence->gate});
}

static bool handles(const struct td_program *program, td_handler_kind kind, td_slice name)
{
    const struct workbench_version *version = (const struct workbench_version *)program;
    return (kind == TD_ON_TIMER ? version->on_timer : version->on_task) && !td_slice_equal(name, TD_S("lost"));
}

static void unused(struct td_program *program)
{
    ((struct workbench_version *)program)->is_unused = true;
    td_program_release(program->adopter);
}

static void write_line(struct td_log *log, const struct td_log_entry *entry)
{
    td_buffer_printf(&TD_OWNER(log, struct workbench, log)->logged, "%s %.*s %.*s\n", entry->app ? entry->app : "-",
                     TD_SLICE_ARGS(entry->call_id), TD_SLICE_ARGS(entry->text));
}

void workbench_open(struct workbench *bench, uint64_t seed)
{
    static const struct td_program_hooks hooks = {.notify = notify, .handles = handles, .unused = unused};
    *bench = (struct workbench){.log.write = write_line, .current = bench->versions};
    bench->sim = td_sim_create(&(struct td_sim_options){.seed = seed, .workers = 2, .log = &bench->log});
    assert_non_null(bench->sim);
    bench->loops = td_sim_loops(bench->sim);
    bench->scope = td_scope_create(bench->loops);
    assert_non_null(bench->scope);
    for (size_t i = 0; i < TD_COUNT(bench->versions); i++) {
        bench->versions[i].bench = bench;
        bench->versions[i].program = (struct td_program){
            .hooks = &hooks, .name = "demo", .scope = bench->scope, .session_timeout = WORKBENCH_TIMEOUT};
    }
    td_scope_set_program(bench->scope, &bench->current->program);
}

void workbench_close(struct workbench *bench)
{
    td_scope_close(bench->scope, TD_SCOPE_ABANDON);
    td_loops_drain(bench->loops);
    struct td_scope_counts counts = workbench_counts(bench);
    assert_int_equal(counts.app_sessions + counts.calls + counts.timers + counts.tasks, 0);
    assert_int_equal(bench->started, bench->ended);
    assert_int_equal(td_sim_count_timers(bench->sim), 0);
    for (size_t i = 0; i < TD_COUNT(bench->versions); i++)
        assert_int_equal(bench->versions[i].program.ref.count, 0);
    td_scope_release(bench->scope);
    td_sim_free(bench->sim);
    td_buffer_free(&bench->logged);
    td_buffer_free(&bench->notes);
}

int workbench_setup(void **state)
{
    *state = malloc(sizeof(struct workbench));
    workbench_open(*state, 1);
    return 0;
}

int workbench_teardown(void **state)
{
    workbench_close(*state);
    free(*state);
    return 0;
}

void workbench_listen(struct workbench_version *version, enum td_event event, td_continuation *listener)
{
    version->on_event[event] = listener;
    version->program.events |= 1U << event;
}

void workbench_start(struct workbench *bench, td_continuation *first, struct workbench_start where)
{
    struct td_loop *loop = bench->loops->loop[where.worker], *former = td_loop_enter(loop);
    struct td_program *program = &bench->current->program;
    td_app_session *given = where.session ? where.session->resource.app_session : where.app_session;
    td_app_session *app_session = given       ? td_app_session_retain(given)
                                  : where.key ? td_app_session_open(program, loop, td_slice_of(where.key))
                                              : td_app_session_create(program, loop);
    assert_non_null(app_session);
    start((struct run){.bench = bench, .step = first},
          (struct td_activity_options){.loop = loop,
                                       .program = program,
                                       .app_session = app_session,
                                       .session = (td_session *)where.session,
                                       .call_id = TD_S("call-1")});
    td_app_session_release(app_session);
    td_loop_enter(former);
}

void workbench_run(struct workbench *bench, const char *key, td_continuation *first)
{
    workbench_start(bench, first, (struct workbench_start){.key = key});
    workbench_advance(bench, 0);
}

void workbench_advance(struct workbench *bench, uint64_t milliseconds)
{
    td_sim_advance(bench->sim, milliseconds);
    td_sim_settle(bench->sim);
}

static void free_session(struct td_resource *resource)
{
    free(resource);
}

static void end_session(struct td_resource *resource, struct td_loop *loop)
{
    ((struct workbench_session *)resource)->times_ended++;
    td_resource_detach(resource, loop);
}

struct workbench_session *workbench_attach(struct workbench *bench, td_app_session *app_session,
                                           struct workbench_session *origin)
{
    static const struct td_resource_operations operations = {.free = free_session, .end = end_session};
    struct workbench_session *session = calloc(1, sizeof *session);
    struct td_loop *loop = bench->loops->loop[0];
    assert_non_null(session);
    td_resource_init(&session->resource, &operations, app_session);
    assert_true(origin ? td_resource_attach_derived(&session->resource, &origin->resource, loop)
                       : td_resource_attach(&session->resource, loop));
    return session;
}

struct td_scope_counts workbench_counts(const struct workbench *bench)
{
    struct td_scope_counts counts;
    td_scope_count(bench->scope, &counts);
    return counts;
}

void workbench_note(struct workbench *bench, const char *format, ...)
{
    char text[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    td_buffer_printf(&bench->notes, "%s ", text);
}

td_table *own_data(td_activity *activity)
{
    td_table *data = td_data(activity, TD_APP_SESSION(td_activity_app_session(activity)));
    assert_non_null(data);
    return data;
}

td_value field_of(td_activity *activity, td_table *table, const char *name)
{
    td_value value;
    assert_true(td_table_get(activity, table, TD_TEXT(name), &value));
    return value;
}

void set_field(td_activity *activity, td_table *table, const char *name, td_value value)
{
    assert_true(td_table_set(activity, table, TD_TEXT(name), value));
}
