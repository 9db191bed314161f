/* Making, naming and finding application sessions. */
#include "base/buffer.h"
#include "session/app_session_state.h"

#include <stdlib.h>

static void free_app_session(struct td_resource *resource)
{
    td_app_session *app_session = resource->app_session;
    for (struct td_entry *entry = app_session->names, *next; entry; entry = next) {
        next = entry->next;
        free(entry);
    }
    free(app_session->key);
    free(app_session);
}

static const struct td_resource_operations operations = {.free = free_app_session};

/* `key` is NULL for none. */
static td_app_session *make(struct td_program *program, struct td_loop *loop, const struct td_lookup *key)
{
    struct td_scope *scope = program->scope;
    td_app_session *app_session = scope->app_session_count < TD_APP_SESSION_LIMIT ? malloc(sizeof *app_session) : NULL;
    struct td_entry *entry = app_session && key ? td_lookup_make(key, &app_session->resource) : NULL;
    if (!app_session || (key && !entry)) {
        free(app_session);
        return NULL;
    }
    *app_session = (td_app_session){
        .resource = {.ref = {2}, .operations = &operations, .app_session = app_session, .type = TD_VALUE_APP_SESSION},
        .scope = td_scope_retain(scope),
        .loop = loop,
        .key = entry,
        .program = key ? NULL : td_program_retain(program),
        .last_used = loop->now,
        .timeout = (uint64_t)program->session_timeout * 1000,
    };
    td_list_init(&app_session->resource.member);
    struct td_lane *lane = &scope->lanes[loop->index];
    td_map_add(&lane->app_sessions, &app_session->node, lane->serial++ | (uint64_t)loop->index << 56);
    scope->app_session_count++;
    if (key)
        td_lookup_add(key, entry);
    td_app_session_ask_review(app_session);
    return app_session;
}

void td_app_session_announce(td_app_session *app_session, struct td_loop *loop)
{
    struct td_program *listener = td_app_session_listener(app_session, TD_EVENT_SESSION_CREATED);
    if (listener) {
        td_app_session_enter(app_session);
        td_resource_tell(&app_session->resource, listener, TD_EVENT_SESSION_CREATED, loop);
        td_program_release(listener);
    }
}

/* Listeners are first in line for a keyed session, since its shard is still locked. */
static td_app_session *create(struct td_program *program, struct td_loop *loop, const struct td_lookup *key)
{
    td_app_session *app_session = make(program, loop, key);
    if (app_session)
        td_app_session_announce(app_session, loop);
    return app_session;
}

td_app_session *td_app_session_create_unannounced(struct td_program *program, struct td_loop *loop)
{
    return make(program, loop, NULL);
}

td_app_session *td_app_session_create(struct td_program *program, struct td_loop *loop)
{
    return create(program, loop, NULL);
}

static void note_use(td_app_session *app_session, const struct td_loop *loop)
{
    /* Workers read the clock at different moments. */
    if (loop->now > app_session->last_used)
        app_session->last_used = loop->now;
    app_session->was_told_expired = false;
}

void td_app_session_touch(td_app_session *app_session, struct td_loop *loop)
{
    td_latch_close(&app_session->latch);
    note_use(app_session, loop);
    td_latch_open(&app_session->latch);
}

bool td_app_session_take(td_app_session *app_session, struct td_loop *loop, const td_app_session *own)
{
    td_latch_close(&app_session->latch);
    bool is_live = app_session->life == TD_LIFE_LIVE;
    if (is_live)
        td_app_session_retain(app_session);
    if (is_live && loop && app_session != own)
        note_use(app_session, loop);
    td_latch_open(&app_session->latch);
    return is_live;
}

/* One that is closing stays listed until it is removed, perhaps beside its successor. */
static td_app_session *find_live(const struct td_lookup *lookup, struct td_loop *loop, const td_app_session *own)
{
    for (struct td_entry *entry = NULL; (entry = td_lookup_next(lookup, entry));)
        if (td_app_session_take(entry->resource->app_session, loop, own))
            return entry->resource->app_session;
    return NULL;
}

td_app_session *td_app_session_open_from(struct td_program *program, struct td_loop *loop, td_slice key,
                                         const td_app_session *own)
{
    if (key.length > TD_KEY_LENGTH_LIMIT)
        return NULL;
    struct td_lookup lookup = td_lookup_begin(&program->scope->directory, TD_ENTRY_KEY, key);
    td_app_session *app_session = find_live(&lookup, loop, own);
    if (!app_session)
        app_session = create(program, loop, &lookup);
    td_lookup_end(&lookup);
    return app_session;
}

td_app_session *td_app_session_open(struct td_program *program, struct td_loop *loop, td_slice key)
{
    return td_app_session_open_from(program, loop, key, NULL);
}

td_app_session *td_app_session_find_from(struct td_scope *scope, struct td_loop *loop, td_slice id,
                                         const td_app_session *own)
{
    if (id.length != TD_APP_SESSION_ID_LENGTH)
        return NULL;
    struct td_lookup lookup = td_lookup_begin(&scope->directory, TD_ENTRY_ID, id);
    td_app_session *app_session = find_live(&lookup, loop, own);
    td_lookup_end(&lookup);
    return app_session;
}

td_app_session *td_app_session_find(struct td_scope *scope, struct td_loop *loop, td_slice id)
{
    return td_app_session_find_from(scope, loop, id, NULL);
}

td_app_session *td_app_session_find_token(struct td_scope *scope, struct td_loop *loop, td_slice token)
{
    /* A token is the id, but only of a session that has given it out: ids show in logs and in the admin API. */
    td_app_session *app_session = td_app_session_find_from(scope, NULL, token, NULL);
    if (!app_session)
        return NULL;
    td_latch_close(&app_session->latch);
    bool has_token = app_session->has_token;
    if (has_token)
        note_use(app_session, loop);
    td_latch_open(&app_session->latch);
    if (has_token)
        return app_session;
    td_app_session_release(app_session);
    return NULL;
}

static struct td_entry *id_of(const td_app_session *app_session)
{
    struct td_entry *entry = app_session->names;
    while (entry && entry->kind != TD_ENTRY_ID)
        entry = entry->next;
    return entry;
}

td_slice td_app_session_make_id(td_app_session *app_session, struct td_scope *scope, struct td_loop *loop)
{
    td_latch_close(&app_session->latch);
    struct td_entry *id = id_of(app_session);
    td_latch_open(&app_session->latch);
    if (id)
        return td_entry_text(id);

    char digits[TD_APP_SESSION_ID_LENGTH];
    struct td_buffer text = TD_BUFFER_ON(digits);
    td_buffer_add_hex(&text, td_loop_random(loop), 16);
    td_buffer_add_hex(&text, td_loop_random(loop), 16);
    struct td_lookup lookup = td_lookup_begin(&scope->directory, TD_ENTRY_ID, td_buffer_slice(&text));
    struct td_entry *fresh = td_lookup_make(&lookup, &app_session->resource);
    td_latch_close(&app_session->latch);
    id = id_of(app_session);
    if (!id && fresh && app_session->life != TD_LIFE_REMOVED) {
        fresh->next = app_session->names;
        app_session->names = id = fresh;
    }
    td_latch_open(&app_session->latch);
    if (id && id == fresh)
        td_lookup_add(&lookup, id);
    else
        free(fresh);
    td_lookup_end(&lookup);
    return td_entry_text(id);
}

uint64_t td_app_session_deadline(const td_app_session *app_session, const struct td_loop *loop)
{
    if (app_session->call_count || app_session->subscription_count || !app_session->timeout)
        return 0;
    return loop->wall - loop->now + app_session->last_used + app_session->timeout;
}

void td_app_session_begin_call(td_app_session *app_session, struct td_loop *loop)
{
    td_latch_close(&app_session->latch);
    note_use(app_session, loop);
    if (app_session->life != TD_LIFE_REMOVED && app_session->call_count++ == 0)
        app_session->scope->call_count++;
    td_app_session_open_and_review(app_session);
}

void td_app_session_end_call(td_app_session *app_session, struct td_loop *loop)
{
    td_latch_close(&app_session->latch);
    note_use(app_session, loop);
    if (!app_session->call_count || --app_session->call_count) {
        td_latch_open(&app_session->latch);
        return;
    }
    app_session->activity_count++; /* so that the scope is still there */
    td_latch_open(&app_session->latch);
    td_scope_note_call_ended(app_session->scope);
    td_app_session_leave(app_session);
}

void td_app_session_begin_subscription(td_app_session *app_session)
{
    td_latch_close(&app_session->latch);
    app_session->subscription_count++;
    td_latch_open(&app_session->latch);
}

void td_app_session_end_subscription(td_app_session *app_session, struct td_loop *loop)
{
    td_latch_close(&app_session->latch);
    note_use(app_session, loop);
    app_session->subscription_count--;
    td_app_session_open_and_review(app_session);
}

bool td_app_session_close(td_app_session *app_session)
{
    td_latch_close(&app_session->latch);
    bool was_live = app_session->life == TD_LIFE_LIVE;
    if (was_live)
        app_session->life = TD_LIFE_CLOSING;
    td_app_session_open_and_review(app_session);
    return was_live;
}
