#include "service/flow_watch.h"

#include "base/map.h"
#include "call/flow_name.h"
#include "session/app_session.h"
#include "session/detail.h"

#include <pthread.h>
#include <stdlib.h>

struct watch {
    struct td_map_node node;
    struct watch *next; /* once it has been taken out of the map */
    uint64_t connection;
    struct td_scope *scope;
    uint8_t app_session_length, token_length;
    bool is_told;
    char app_session[TD_APP_SESSION_ID_LENGTH], token[TD_FLOW_NAME_LIMIT];
};

struct td_flow_watches {
    pthread_mutex_t lock;
    struct td_key key;
    struct td_map map; /* by connection */
};

struct td_flow_watches *td_flow_watches_create(const struct td_loops *loops)
{
    struct td_flow_watches *watches = calloc(1, sizeof *watches);
    if (!watches)
        return NULL;
    pthread_mutex_init(&watches->lock, NULL);
    watches->key = loops->hash_key;
    return watches;
}

static void free_watch(struct watch *watch)
{
    td_scope_release(watch->scope);
    free(watch);
}

static void forget(struct td_map_node *node, void *map)
{
    td_map_remove(map, node);
    free_watch(TD_OWNER(node, struct watch, node));
}

void td_flow_watches_free(struct td_flow_watches *watches)
{
    if (!watches)
        return;
    for (uint64_t cursor = 0; (cursor = td_map_scan(&watches->map, cursor, forget, &watches->map));)
        continue;
    td_map_free(&watches->map);
    pthread_mutex_destroy(&watches->lock);
    free(watches);
}

static uint64_t hash_of(const struct td_flow_watches *watches, const struct td_flow *flow)
{
    return td_hash(&watches->key, (td_slice){(const char *)&flow->connection, sizeof flow->connection});
}

static td_slice app_session_of(const struct watch *watch)
{
    return (td_slice){watch->app_session, watch->app_session_length};
}

static bool add(struct td_flow_watches *watches, const struct td_flow *flow, const struct td_flow_watcher *watcher)
{
    uint64_t hash = hash_of(watches, flow);
    size_t count = 0;
    for (struct td_map_node *node = td_map_find(&watches->map, hash); node; node = td_map_find_next(node), count++) {
        const struct watch *other = TD_OWNER(node, struct watch, node);
        if (other->connection == flow->connection && other->scope == watcher->scope &&
            (!watcher->app_session.length || td_slice_equal(app_session_of(other), watcher->app_session)))
            return true;
    }
    struct watch *watch = count < TD_WATCHES_PER_FLOW_LIMIT ? malloc(sizeof *watch) : NULL;
    if (!watch)
        return false;
    *watch = (struct watch){.connection = flow->connection,
                            .scope = td_scope_retain(watcher->scope),
                            .app_session_length = (uint8_t)watcher->app_session.length,
                            .token_length = (uint8_t)watcher->token.length};
    if (watcher->app_session.length)
        memcpy(watch->app_session, watcher->app_session.data, watcher->app_session.length);
    memcpy(watch->token, watcher->token.data, watcher->token.length);
    td_map_add(&watches->map, &watch->node, hash);
    return true;
}

bool td_flow_watches_add(struct td_flow_watches *watches, const struct td_flow *flow,
                         const struct td_flow_watcher *watcher)
{
    if (watcher->app_session.length > TD_APP_SESSION_ID_LENGTH || watcher->token.length > TD_FLOW_NAME_LIMIT)
        return false;
    pthread_mutex_lock(&watches->lock);
    bool is_added = add(watches, flow, watcher);
    pthread_mutex_unlock(&watches->lock);
    return is_added;
}

static struct watch *take(struct td_flow_watches *watches, const struct td_flow *flow)
{
    struct watch *taken = NULL;
    pthread_mutex_lock(&watches->lock);
    for (struct td_map_node *node = td_map_find(&watches->map, hash_of(watches, flow)); node;
         node = td_map_find_next(node)) {
        struct watch *watch = TD_OWNER(node, struct watch, node);
        if (watch->connection == flow->connection) {
            watch->next = taken;
            taken = watch;
        }
    }
    for (struct watch *watch = taken; watch; watch = watch->next)
        td_map_remove(&watches->map, &watch->node);
    pthread_mutex_unlock(&watches->lock);
    return taken;
}

/* Takes over the reference to the program, which may be NULL. */
static bool notify(const struct watch *watch, struct td_program *program, td_app_session *app_session,
                   struct td_loop *loop)
{
    const struct td_detail_field field = {"flow", TD_STRING(((td_slice){watch->token, watch->token_length}))};
    const td_value *detail = program ? td_detail_create(loop, &field, 1) : NULL;
    bool is_told = detail != NULL;
    if (detail)
        program->hooks->notify(program, &(struct td_occurrence){.kind = TD_ON_EVENT,
                                                                .event = TD_EVENT_FLOW_CLOSED,
                                                                .loop = loop,
                                                                .app_session = app_session,
                                                                .detail = detail});
    td_detail_release(detail);
    td_program_release(program);
    return is_told;
}

static bool is_app_told(const struct watch *watch, const struct td_scope *scope)
{
    while (watch && !(watch->scope == scope && watch->is_told))
        watch = watch->next;
    return watch != NULL;
}

void td_flow_watches_tell_closed(struct td_flow_watches *watches, struct td_loop *loop, const struct td_flow *flow)
{
    struct watch *taken = take(watches, flow);
    for (struct watch *watch = taken; watch; watch = watch->next) {
        td_app_session *app_session =
            watch->app_session_length ? td_app_session_find(watch->scope, loop, app_session_of(watch)) : NULL;
        watch->is_told = app_session && notify(watch, td_app_session_program(app_session), app_session, loop);
        td_app_session_release(app_session);
    }
    for (struct watch *watch = taken; watch; watch = watch->next)
        if (!is_app_told(taken, watch->scope))
            watch->is_told = notify(watch, td_scope_program(watch->scope), NULL, loop);
    for (struct watch *next; taken; taken = next) {
        next = taken->next;
        free_watch(taken);
    }
}
