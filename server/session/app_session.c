/* Making, naming and finding application sessions. */
#include "base/buffer.h"
#include "base/reserve.h"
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
        .last_used = (int64_t)loop->now,
        .timeout = (int64_t)program->session_timeout * 1000,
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

uint64_t td_app_session_number(const td_app_session *app_session)
{
    return app_session->node.hash + 1;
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
    if ((int64_t)loop->now > app_session->last_used)
        app_session->last_used = (int64_t)loop->now;
    app_session->was_told_expired = false;
    if (app_session->has_yielded)
        app_session->has_yielded = app_session->is_last = false;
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
    if (is_live && app_session->has_head && app_session->last_used > app_session->saved_use && !app_session->call_count)
        td_app_session_open_and_review(app_session);
    else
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

td_app_session *td_app_session_find_key(struct td_scope *scope, td_slice key)
{
    struct td_lookup lookup = td_lookup_begin(&scope->directory, TD_ENTRY_KEY, key);
    td_app_session *app_session = find_live(&lookup, NULL, NULL);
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
    if (!fresh && td_reserve_spend())
        fresh = td_lookup_make(&lookup, &app_session->resource);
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

/* A further id goes last, so that the session keeps its own. Index keys have the latest first. */
static bool add_name(td_app_session *app_session, const struct td_lookup *lookup)
{
    for (const struct td_entry *entry = NULL; (entry = td_lookup_next(lookup, entry));)
        if (entry->resource == &app_session->resource)
            return true;
    struct td_entry *fresh = td_lookup_make(lookup, &app_session->resource);
    if (!fresh)
        return false;
    td_latch_close(&app_session->latch);
    struct td_entry **place = &app_session->names;
    while (*place && lookup->kind == TD_ENTRY_ID)
        place = &(*place)->next;
    fresh->next = *place;
    *place = fresh;
    td_latch_open(&app_session->latch);
    td_lookup_add(lookup, fresh);
    return true;
}

bool td_app_session_add_name(td_app_session *app_session, enum td_entry_kind kind, td_slice name)
{
    struct td_lookup lookup = td_lookup_begin(&app_session->scope->directory, kind, name);
    bool is_named = add_name(app_session, &lookup);
    td_lookup_end(&lookup);
    return is_named;
}

/* Like find_live, but what it finds cannot end before it is left. */
static td_app_session *enter_live(const struct td_lookup *lookup)
{
    td_app_session *found = NULL;
    for (struct td_entry *entry = NULL; !found && (entry = td_lookup_next(lookup, entry));) {
        td_app_session *app_session = entry->resource->app_session;
        td_latch_close(&app_session->latch);
        if (app_session->life == TD_LIFE_LIVE) {
            app_session->activity_count++;
            found = td_app_session_retain(app_session);
        }
        td_latch_open(&app_session->latch);
    }
    return found;
}

td_app_session *td_app_session_revive(struct td_program *program, struct td_loop *loop, td_slice id, td_slice key)
{
    struct td_directory *directory = &program->scope->directory;
    struct td_lookup lookup =
        key.length ? td_lookup_begin(directory, TD_ENTRY_KEY, key) : td_lookup_begin(directory, TD_ENTRY_ID, id);
    td_app_session *app_session = enter_live(&lookup);
    if (!app_session && (app_session = make(program, loop, key.length ? &lookup : NULL))) {
        td_app_session_enter(app_session);
        app_session->resource.is_restored = app_session->is_seized = td_lock_try(&app_session->lock);
    }
    /* Without memory for its id it gets another, and only what refers to it is lost. */
    if (app_session && !key.length)
        add_name(app_session, &lookup);
    td_lookup_end(&lookup);
    if (app_session && key.length)
        td_app_session_add_name(app_session, TD_ENTRY_ID, id);
    return app_session;
}

td_app_session *td_app_session_create_ended(struct td_scope *scope, struct td_loop *loop, td_slice id, td_slice key)
{
    td_app_session *ended = malloc(sizeof *ended);
    if (!ended)
        return NULL;
    *ended = (td_app_session){
        .resource = {.ref = {1}, .operations = &operations, .app_session = ended, .type = TD_VALUE_APP_SESSION},
        .scope = scope,
        .loop = loop,
        .node.hash = scope->lanes[loop->index].serial++ | (uint64_t)loop->index << 56,
        .life = TD_LIFE_REMOVED,
    };
    td_list_init(&ended->resource.member);
    if (id.length)
        ended->names = td_lookup_make(&(struct td_lookup){.kind = TD_ENTRY_ID, .text = id}, &ended->resource);
    if (key.length)
        ended->key = td_lookup_make(&(struct td_lookup){.kind = TD_ENTRY_KEY, .text = key}, &ended->resource);
    if ((ended->names || !id.length) && (ended->key || !key.length))
        return ended;
    td_app_session_release(ended);
    return NULL;
}

void td_app_session_never_keep(td_app_session *app_session)
{
    app_session->is_transient = true;
}

void td_app_session_raise_ticket(td_app_session *app_session, uint64_t ticket)
{
    uint64_t former = app_session->ticket;
    while (former < ticket && !atomic_compare_exchange_weak(&app_session->ticket, &former, ticket))
        continue;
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
