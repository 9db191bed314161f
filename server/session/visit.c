#include "session/visit.h"

#include "message/compose.h"
#include "session/app_session_state.h"
#include "session/dialog.h"
#include "session/sip_session.h"
#include "transport/network.h"

#include <stdlib.h>

static td_slice keep(char **space, td_slice text)
{
    td_slice kept = {*space, text.length};
    if (text.length)
        memcpy(*space, text.data, text.length);
    *space += text.length;
    return kept;
}

static unsigned count_record_routes(const struct td_packet *request)
{
    unsigned count = 0;
    for (struct td_values routes = td_packet_values(request, TD_H_RECORD_ROUTE); td_values_next(&routes);)
        count++;
    return count < UINT8_MAX ? count : UINT8_MAX;
}

td_session *td_visit_create(struct td_visits *visits, const struct td_visit_options *options)
{
    const struct td_packet *request = options->request;
    td_slice from = options->from;
    struct td_visit *visit = calloc(1, sizeof *visit + options->call_id.length + from.length + options->to.length);
    if (!visit)
        return NULL;
    td_ref_init(&visit->ref);
    visit->visits = visits;
    visit->program = options->program ? td_program_retain(options->program) : NULL;
    visit->app_session = options->app_session ? td_app_session_retain(options->app_session) : NULL;
    visit->parent = td_visit_retain(options->parent);
    visit->depth = (uint8_t)options->depth;
    visit->generation = (uint8_t)options->generation;
    visit->method = (uint8_t)options->method;
    visit->is_origin = !request;
    visit->upstream_routes = request ? (uint8_t)count_record_routes(request) : 0;

    char *space = visit->text;
    visit->call_id = keep(&space, options->call_id);
    visit->from = keep(&space, from);
    visit->to = keep(&space, options->to);
    if (!request)
        visit->caller_tag = td_visit_tag(visit);
    else if (request->from_tag.length)
        visit->caller_tag =
            (td_slice){visit->from.data + (request->from_tag.data - from.data), request->from_tag.length};
    td_buffer_add_hex(&TD_BUFFER_ON(visit->tag), options->random, TD_TAG_LENGTH);

    td_session_init(&visit->first, visit);
    visit->first.role = visit->is_origin ? TD_UAC : TD_NO_ROLE;
    visit->fork_count = 1;
    return &visit->first;
}

bool td_visit_enter(struct td_visit *visit)
{
    struct td_visits *visits = visit->visits;
    if (++visits->last_id == 0)
        visits->last_id = 1;
    visit->id = visits->last_id;
    visit->started = visits->loop->wall;
    visits->has_durable |= visit->program && visit->program->is_durable && visit->program->scope->keeper;
    td_map_add(&visits->map, &visit->node, td_call_hash(visits->loop->all, visit->call_id));
    return td_session_enter(&visit->first);
}

struct td_visit *td_visit_retain(struct td_visit *visit)
{
    if (visit)
        td_ref_retain(&visit->ref);
    return visit;
}

static void free_sessions(struct td_visit *visit)
{
    for (td_session *session = &visit->first, *next; session; session = next) {
        next = session->next_fork;
        td_dialog_free(session);
        free(session->callee_tag);
        if (session != &visit->first)
            free(session);
    }
}

void td_visit_release(struct td_visit *visit)
{
    while (visit && td_ref_release(&visit->ref)) {
        struct td_visit *parent = visit->parent;
        free_sessions(visit);
        td_app_session_release(visit->app_session);
        td_program_release(visit->program);
        free(visit->route_params);
        free(visit);
        visit = parent;
    }
}

struct td_visit *td_visits_find(const struct td_visits *visits, td_slice call_id, const struct td_visit *after)
{
    struct td_map_node *node =
        after ? td_map_find_next(&after->node) : td_map_find(&visits->map, td_call_hash(visits->loop->all, call_id));
    for (; node; node = td_map_find_next(node)) {
        struct td_visit *visit = TD_OWNER(node, struct td_visit, node);
        if (td_slice_equal(visit->call_id, call_id))
            return visit;
    }
    return NULL;
}

struct td_visit *td_visits_find_id(const struct td_visits *visits, td_slice call_id, uint32_t id)
{
    struct td_visit *visit = td_visits_find(visits, call_id, NULL);
    while (visit && visit->id != id)
        visit = td_visits_find(visits, call_id, visit);
    return visit;
}

static void collect(struct td_map_node *node, void *context)
{
    struct td_buffer *found = context;
    struct td_visit *visit = TD_OWNER(node, struct td_visit, node);
    size_t length = found->length;
    td_buffer_add(found, (td_slice){(const char *)&visit, sizeof(struct td_visit *)});
    if (found->length > length)
        td_visit_retain(visit);
}

void td_visits_each(struct td_visits *visits, void (*each)(struct td_visit *visit, const void *context),
                    const void *context)
{
    /* Ending one visit may remove others, so each bucket is collected before any of it is touched. */
    uint64_t cursor = 0;
    do {
        struct td_visit *space[64];
        struct td_buffer found = {.data = (char *)space, .capacity = sizeof space};
        cursor = td_map_scan(&visits->map, cursor, collect, &found);
        for (size_t offset = 0; offset < found.length; offset += sizeof(struct td_visit *)) {
            struct td_visit *visit;
            memcpy(&visit, found.data + offset, sizeof(struct td_visit *));
            each(visit, context);
            td_visit_release(visit);
        }
        td_buffer_free(&found);
    } while (cursor);
}

td_session *td_visit_find_fork(struct td_visit *visit, td_slice callee_tag)
{
    /* A tag comes twice if its early dialog was given up and it answered all the same: the later one counts. */
    td_session *found = NULL;
    for (td_session *session = &visit->first; session; session = session->next_fork)
        if (session->callee_tag && td_slice_equal_fold(td_slice_of(session->callee_tag), callee_tag))
            found = session;
    return found;
}

static td_session *derive(struct td_visit *visit, char *callee_tag)
{
    td_session *fork = visit->fork_count < TD_FORK_LIMIT ? calloc(1, sizeof *fork) : NULL;
    if (!fork || !td_dialog_copy(fork, &visit->first)) {
        free(fork);
        free(callee_tag);
        return NULL;
    }
    td_session_init(fork, td_visit_retain(visit));
    fork->number = visit->fork_count;
    fork->callee_tag = callee_tag;
    fork->module = visit->first.module;
    fork->role = visit->is_origin ? TD_UAC : TD_NO_ROLE;
    bool has_entered = td_session_enter(fork);
    td_session_release(fork);

    td_session *last = &visit->first;
    while (last->next_fork)
        last = last->next_fork;
    td_latch_close(&visit->latch);
    last->next_fork = fork;
    td_latch_open(&visit->latch);
    visit->fork_count++;
    if (has_entered)
        return fork;
    td_session_unpin(fork);
    return NULL;
}

td_session *td_visit_add_fork(struct td_visit *visit, td_slice callee_tag)
{
    char *tag = visit->live_count ? td_slice_copy(callee_tag) : NULL;
    if (!tag)
        return NULL;
    td_session *first = &visit->first;
    if (first->callee_tag || first->is_removed || first->state == TD_TERMINATED)
        return derive(visit, tag);
    td_latch_close(&visit->latch);
    first->callee_tag = tag;
    td_latch_open(&visit->latch);
    return td_session_pin(first);
}

td_session *td_visit_restore_fork(struct td_visit *visit, unsigned number, td_slice callee_tag)
{
    td_session *last = &visit->first;
    while (last->next_fork)
        last = last->next_fork;
    char *tag = !visit->is_restored || number > last->number ? td_slice_copy(callee_tag) : NULL;
    td_session *fork = !tag ? NULL : number ? calloc(1, sizeof *fork) : &visit->first;
    if (!fork) {
        free(tag);
        return NULL;
    }
    if (!visit->is_restored) {
        visit->is_restored = visit->is_dormant = visit->visits->has_durable = true;
        visit->first.is_removed = number > 0;
        visit->first.state = number > 0 ? TD_TERMINATED : TD_INITIAL;
        td_map_add(&visit->visits->map, &visit->node, td_call_hash(visit->visits->loop->all, visit->call_id));
    }
    if (number) {
        td_session_init(fork, td_visit_retain(visit));
        td_latch_close(&visit->latch);
        last->next_fork = fork;
        td_latch_open(&visit->latch);
    }
    fork->number = (uint8_t)number;
    fork->callee_tag = tag;
    fork->resource.is_restored = true;
    visit->fork_count = (uint8_t)(number + 1);
    bool has_entered = td_session_enter(fork);
    if (number)
        td_session_release(fork);
    if (has_entered)
        return fork;
    td_session_unpin(fork);
    return NULL;
}

void td_visit_end_early_forks(struct td_visit *visit)
{
    td_visit_retain(visit);
    for (td_session *session = &visit->first; session; session = session->next_fork) {
        if (session->is_removed || session->state != TD_EARLY)
            continue;
        td_session_pin(session);
        td_session_set_state(session, TD_TERMINATED);
        td_session_unpin(session);
    }
    td_visit_release(visit);
}
