#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/object.h"
#include "session/tally.h"

#include <stdlib.h>

enum { BUCKETS_PER_TASK = 64 };

static void ask_review(struct td_map_node *node, void *context)
{
    (void)context;
    td_app_session_ask_review(TD_OWNER(node, td_app_session, node));
}

static void continue_round(struct td_task *task)
{
    struct td_lane *lane = TD_OWNER(task, struct td_lane, round);
    struct td_scope *scope = lane->scope;
    if (!lane->cursor)
        lane->rounds_served = lane->rounds_asked;
    if (scope->closing >= TD_SCOPE_FORCE)
        td_activity_wake_all(&lane->sleepers);
    for (int i = 0; i < BUCKETS_PER_TASK && (i == 0 || lane->cursor); i++)
        lane->cursor = td_map_scan(&lane->app_sessions, lane->cursor, ask_review, NULL);
    unsigned served = lane->rounds_served;
    if (lane->cursor || atomic_fetch_sub(&lane->rounds_asked, served) != served)
        td_loop_post(scope->loops->loop[lane - scope->lanes], task);
    else
        td_scope_release(scope);
}

/* Has every session reviewed, after a change that concerns them all. */
static void start_round(struct td_scope *scope)
{
    for (unsigned i = 0; i < scope->loops->count; i++) {
        if (atomic_fetch_add(&scope->lanes[i].rounds_asked, 1) == 0) {
            td_scope_retain(scope);
            td_loop_post(scope->loops->loop[i], &scope->lanes[i].round);
        }
    }
}

struct td_scope *td_scope_create(struct td_loops *loops)
{
    struct td_scope *scope = calloc(1, sizeof *scope + loops->count * sizeof *scope->lanes);
    if (!scope)
        return NULL;
    td_ref_init(&scope->ref);
    scope->loops = loops;
    scope->lane_count = loops->count;
    scope->tallies = td_tally_create(scope, "");
    if (!scope->tallies) {
        free(scope);
        return NULL;
    }
    pthread_mutex_init(&scope->share_mutex, NULL);
    td_arbiter_init(&scope->arbiter);
    td_directory_init(&scope->directory, &loops->hash_key);
    for (unsigned i = 0; i < loops->count; i++) {
        scope->lanes[i].scope = scope;
        scope->lanes[i].round.run = continue_round;
        td_list_init(&scope->lanes[i].sleepers);
    }
    return scope;
}

struct td_scope *td_scope_retain(struct td_scope *scope)
{
    td_ref_retain(&scope->ref);
    return scope;
}

void td_scope_release(struct td_scope *scope)
{
    if (!scope || !td_ref_release(&scope->ref))
        return;
    td_objects_free(&scope->directory);
    for (unsigned i = 0; i < scope->lane_count; i++)
        td_map_free(&scope->lanes[i].app_sessions);
    td_tallies_free(scope->tallies);
    td_arbiter_destroy(&scope->arbiter);
    pthread_mutex_destroy(&scope->share_mutex);
    td_map_free(&scope->shares);
    free(scope);
}

struct td_arbiter *td_scope_arbiter(struct td_scope *scope)
{
    return &scope->arbiter;
}

struct td_queue *td_scope_stage(struct td_scope *scope)
{
    return &scope->stage;
}

/* Returns the former one's reference. */
static struct td_program *exchange_program(struct td_scope *scope, struct td_program *program)
{
    td_latch_close(&scope->latch);
    struct td_program *former = scope->program;
    scope->program = program;
    td_latch_open(&scope->latch);
    return former;
}

/* The scope and its current version retain each other until here. */
static void let_go_if_over(struct td_scope *scope)
{
    if (scope->closing == TD_SCOPE_OPEN || scope->app_session_count)
        return;
    if (scope->object_count)
        td_objects_unload_sessions(&scope->directory);
    td_program_release(exchange_program(scope, NULL));
}

void td_scope_set_program(struct td_scope *scope, struct td_program *program)
{
    struct td_program *former = exchange_program(scope, td_program_retain(program));
    if (former && scope->app_session_count)
        start_round(scope);
    td_program_release(former);
    let_go_if_over(scope);
}

struct td_program *td_scope_program(struct td_scope *scope)
{
    td_latch_close(&scope->latch);
    struct td_program *program = scope->program ? td_program_retain(scope->program) : NULL;
    td_latch_open(&scope->latch);
    return program;
}

void td_scope_close(struct td_scope *scope, enum td_closing closing)
{
    enum td_closing former = scope->closing;
    while (former < closing && !atomic_compare_exchange_weak(&scope->closing, &former, closing))
        continue;
    if (scope->app_session_count)
        start_round(scope);
    let_go_if_over(scope);
}

void td_scope_note_call_ended(struct td_scope *scope)
{
    if (--scope->call_count == 0 && scope->closing == TD_SCOPE_DRAIN)
        start_round(scope);
}

void td_scope_note_removal(struct td_scope *scope)
{
    scope->app_session_count--;
    let_go_if_over(scope);
    td_scope_release(scope);
}

void td_scope_count(const struct td_scope *scope, struct td_scope_counts *counts)
{
    *counts = (struct td_scope_counts){
        .app_sessions = scope->app_session_count,
        .calls = scope->call_count,
        .objects = scope->object_count,
        .timers = scope->timer_count,
        .tasks = scope->task_count,
    };
}

bool td_scope_end_session(struct td_scope *scope, td_slice id)
{
    td_app_session *app_session = td_app_session_find_from(scope, NULL, id, NULL);
    bool is_ended = app_session && td_app_session_close(app_session);
    td_app_session_release(app_session);
    return is_ended;
}
