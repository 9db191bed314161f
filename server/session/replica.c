#include "session/replica.h"

#include "session/app_session_state.h"
#include "session/estates.h"
#include "store/record.h"

#include <stdlib.h>

enum { KEY_SPACE = 256 };

bool td_is_replica(const td_app_session *app_session)
{
    const struct td_keeper *keeper = app_session->key ? app_session->scope->keeper : NULL;
    return keeper && td_keeper_estates(keeper);
}

/* A mark's record, in a batch: put, deleted if the mark is 0, or expected. */
static void name_mark(struct td_batch *batch, td_app_session *app_session, td_slice timer, uint64_t mark,
                      bool is_expected)
{
    char key_space[KEY_SPACE], value_space[16];
    struct td_buffer key = TD_BUFFER_ON(key_space), value = TD_BUFFER_ON(value_space);
    const char *collection = td_scope_shelf(app_session->scope, TD_SHELF_MARKS);
    td_record_add_bytes(&key, td_entry_text(app_session->key));
    td_buffer_add(&key, timer);
    td_record_add_number(&value, mark);
    if (is_expected)
        td_batch_expect(batch, collection, td_buffer_slice(&key), td_buffer_slice(&value));
    else if (mark)
        td_batch_put(batch, collection, td_buffer_slice(&key), td_buffer_slice(&value));
    else
        td_batch_delete(batch, collection, td_buffer_slice(&key));
    batch->writes.failed |= key.failed;
    td_buffer_free(&key);
}

void td_replica_put_mark(struct td_batch *unit, td_app_session *app_session, td_slice timer, uint64_t mark)
{
    name_mark(unit, app_session, timer, mark, false);
}

/* A mark that is left behind, because this fails, costs nothing but its bytes. */
void td_replica_drop_mark(td_app_session *app_session, td_slice timer, uint64_t mark)
{
    struct td_keeper *keeper = app_session->scope->keeper;
    bool is_ours = keeper && !app_session->is_disowned && app_session->scope->closing == TD_SCOPE_OPEN;
    struct td_batch *batch = is_ours ? calloc(1, sizeof *batch) : NULL;
    if (!batch)
        return;
    name_mark(batch, app_session, timer, mark, true);
    name_mark(batch, app_session, timer, 0, false);
    td_keeper_commit_apart(keeper, batch, NULL, td_batch_discard);
}

void td_replica_put_presence(struct td_batch *unit, td_app_session *app_session)
{
    const char *collection = td_scope_shelf(app_session->scope, TD_SHELF_PRESENCE);
    if (app_session->has_yielded)
        td_batch_delete(unit, collection, td_entry_text(app_session->key));
    else
        td_batch_put(unit, collection, td_entry_text(app_session->key), TD_S("1"));
}

void td_replica_forget(struct td_batch *unit, td_app_session *app_session)
{
    struct td_scope *scope = app_session->scope;
    if (app_session->is_forgotten)
        return;
    app_session->is_forgotten = true;
    td_batch_delete(unit, td_scope_shelf(scope, TD_SHELF_PRESENCE), td_entry_text(app_session->key));
    if (app_session->is_withdrawn)
        return;
    td_keeper_write_shared(scope->keeper, td_scope_shelf(scope, TD_SHELF_KEYED_DATA), td_entry_text(app_session->key),
                           (td_slice){0});

    struct td_program *program = td_scope_program(scope);
    td_slice timer;
    for (size_t i = 0; program && (timer = program->hooks->timer_name(program, i)).data; i++)
        name_mark(unit, app_session, timer, 0, false);
    td_program_release(program);
}

struct inquiry {
    td_app_session *app_session; /* entered */
    struct td_keeper *keeper;
    struct td_keeper_wait wait;
    struct td_estate_search search;
};

/* One that has timers or SIP sessions stays for as long as the others, and so does one that cannot tell. */
static void judge(td_app_session *app_session, enum td_whereabouts others)
{
    td_latch_close(&app_session->latch);
    bool is_needed = app_session->timer_count || app_session->member_count || app_session->activity_count > 1;
    if (!app_session->has_yielded || app_session->life != TD_LIFE_LIVE) {
        /* It has been used meanwhile. */
    } else if (others == TD_NOWHERE) {
        app_session->is_last = true;
    } else if (is_needed || others == TD_UNKNOWABLE) {
        app_session->last_used = app_session->saved_use = (int64_t)app_session->loop->now;
    } else {
        app_session->is_withdrawn = app_session->resource.was_mourned = true;
        app_session->life = TD_LIFE_CLOSING;
    }
    td_latch_open(&app_session->latch);
    td_app_session_leave(app_session);
}

static void conclude_inquiry(struct td_estate_search *search)
{
    struct inquiry *inquiry = TD_OWNER(search, struct inquiry, search);
    judge(inquiry->app_session, search->whereabouts);
    free(inquiry);
}

static void search_presence(struct td_keeper_wait *wait)
{
    struct inquiry *inquiry = TD_OWNER(wait, struct inquiry, wait);
    td_app_session *app_session = inquiry->app_session;
    char kind[TD_COLLECTION_SIZE];
    td_keeper_begin(inquiry->keeper);
    memcpy(kind, td_scope_shelf(app_session->scope, TD_SHELF_PRESENCE), sizeof kind);
    td_keeper_end(inquiry->keeper);
    char *own = strrchr(kind, '@');
    *own++ = '\0';
    inquiry->search = (struct td_estate_search){app_session->loop, conclude_inquiry, TD_UNKNOWABLE, 0};
    if (!td_keeper_has_saved(inquiry->keeper, wait->ticket) ||
        !td_estates_search(td_keeper_estates(inquiry->keeper), own, kind, td_entry_text(app_session->key),
                           &inquiry->search))
        conclude_inquiry(&inquiry->search);
}

/* It gives up its presence first, so that of two that ask at once at least one finds itself the last. */
void td_replica_ask_others(td_app_session *app_session)
{
    struct td_keeper *keeper = app_session->scope->keeper;
    struct inquiry *inquiry = keeper ? calloc(1, sizeof *inquiry) : NULL;
    td_app_session_enter(app_session);
    if (!inquiry) {
        judge(app_session, TD_UNKNOWABLE);
        return;
    }
    td_save_head(app_session, app_session->loop);
    *inquiry = (struct inquiry){.app_session = app_session,
                                .keeper = keeper,
                                .wait = {.ticket = td_keeper_ticket(keeper), .over = search_presence}};
    if (!td_keeper_wait(keeper, app_session->loop, &inquiry->wait))
        search_presence(&inquiry->wait);
}

struct turn {
    struct td_turn_question question;
    struct td_keeper *keeper;
    struct td_keeper_wait wait;
    struct td_batch batch;
};

static void answer(struct td_batch *batch, const struct td_error *error)
{
    struct turn *turn = TD_OWNER(batch, struct turn, batch);
    struct td_turn_question question = turn->question;
    td_batch_free(batch);
    free(turn);
    question.done(question.context, !error                       ? TD_TURN_OURS
                                    : error->code == TD_CONFLICT ? TD_TURN_ANOTHERS
                                                                 : TD_TURN_UNKNOWN);
}

static void ask_store(struct td_keeper_wait *wait)
{
    struct turn *turn = TD_OWNER(wait, struct turn, wait);
    const struct td_turn_question *question = &turn->question;
    if (!td_keeper_has_saved(turn->keeper, wait->ticket)) {
        answer(&turn->batch, &(struct td_error){.code = TD_UNAVAILABLE});
        return;
    }
    if (question->mark)
        name_mark(&turn->batch, question->app_session, question->timer, question->mark, true);
    td_keeper_commit_apart(turn->keeper, &turn->batch, question->loop, answer);
}

void td_ask_turn(const struct td_turn_question *question)
{
    struct td_keeper *keeper = question->app_session->scope->keeper;
    struct turn *turn = keeper ? calloc(1, sizeof *turn) : NULL;
    if (!turn) {
        question->done(question->context, TD_TURN_UNKNOWN);
        return;
    }
    *turn = (struct turn){.question = *question,
                          .keeper = keeper,
                          .wait = {.ticket = question->mark ? td_keeper_ticket(keeper) : 0, .over = ask_store}};
    if (!td_keeper_wait(keeper, question->loop, &turn->wait))
        ask_store(&turn->wait);
}

static void disown(struct td_map_node *node, void *context)
{
    (void)context;
    td_app_session *app_session = TD_OWNER(node, td_app_session, node);
    if (!app_session->has_head)
        return;
    app_session->is_disowned = true;
    td_latch_close(&app_session->latch);
    app_session->resource.was_mourned = true;
    TD_LIST_EACH (link, &app_session->resource.member)
        TD_OWNER(link, struct td_resource, member)->was_mourned = true;
    app_session->is_kept = true; /* or it would be told that it is ready, once its calls are gone */
    td_latch_open(&app_session->latch);
}

static void close_disowned(struct td_map_node *node, void *context)
{
    (void)context;
    td_app_session *app_session = TD_OWNER(node, td_app_session, node);
    app_session->ticket = 0;
    if (app_session->is_disowned)
        td_app_session_close(app_session);
}

void td_scope_disown(struct td_scope *scope, struct td_loop *loop)
{
    for (uint64_t cursor = 0; (cursor = td_map_scan(&scope->lanes[loop->index].app_sessions, cursor, disown, NULL));)
        continue;
}

void td_scope_close_disowned(struct td_scope *scope, struct td_loop *loop)
{
    struct td_map *app_sessions = &scope->lanes[loop->index].app_sessions;
    for (uint64_t cursor = 0; (cursor = td_map_scan(app_sessions, cursor, close_disowned, NULL));)
        continue;
}
