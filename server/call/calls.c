#include "call/calls.h"

#include "call/hangup.h"
#include "call/survey.h"
#include "transport/network.h"

enum { HASH_DIGITS = 16, VISIT_DIGITS = 7 };

void td_call_count(struct td_visit *visit, bool counts)
{
    if (visit->method != TD_INVITE || visit->is_counted == counts)
        return;
    visit->is_counted = counts;
    if (counts)
        visit->visits->call_count++;
    else
        visit->visits->call_count--;
}

static td_session_state state_of(const struct td_visit *visit)
{
    td_session_state furthest = TD_INITIAL;
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        if (fork->state != TD_TERMINATED && fork->state > furthest)
            furthest = fork->state;
    return furthest;
}

static uint32_t short_id(const struct td_visit *visit)
{
    return visit->id & ((1U << 4 * VISIT_DIGITS) - 1);
}

/* Only the first app on a call's path counts it, but it is a call to the others too. */
static bool is_call(const struct td_visit *visit)
{
    if (visit->is_counted)
        return true;
    if (visit->method != TD_INVITE || visit->is_second_leg || !visit->program)
        return false;
    bool is_up = visit->request || visit->origin;
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        is_up |= fork->has_call;
    return is_up;
}

struct listing {
    td_call_visitor *visit;
    void *context;
};

static void list_one(struct td_map_node *node, void *context)
{
    const struct listing *listing = context;
    const struct td_visit *visit = TD_OWNER(node, struct td_visit, node);
    if (!is_call(visit))
        return;
    struct td_call_summary call = {.call_id = visit->call_id,
                                   .from = visit->from,
                                   .to = visit->to,
                                   .program = visit->program,
                                   .app_session = visit->app_session,
                                   .is_first = visit->is_counted,
                                   .state = state_of(visit),
                                   .started = visit->started};
    struct td_buffer id = TD_BUFFER_ON(call.id);
    td_buffer_add_hex(&id, node->hash, HASH_DIGITS);
    td_buffer_add_hex(&id, short_id(visit), VISIT_DIGITS);
    listing->visit(listing->context, &call);
}

uint64_t td_container_list_calls(struct td_container *container, uint64_t cursor, td_call_visitor *visit, void *context)
{
    return td_map_scan(&container->visits.map, cursor, list_one, &(struct listing){visit, context});
}

static bool read_hex(td_slice text, uint64_t *number)
{
    static const char digits[16] = "0123456789abcdef";
    *number = 0;
    for (size_t i = 0; i < text.length; i++) {
        const char *digit = memchr(digits, text.data[i], sizeof digits);
        if (!digit)
            return false;
        *number = *number << 4 | (uint64_t)(digit - digits);
    }
    return true;
}

static bool read_id(td_slice id, uint64_t *hash, uint64_t *visit)
{
    return id.length == HASH_DIGITS + VISIT_DIGITS && read_hex((td_slice){id.data, HASH_DIGITS}, hash) &&
           read_hex((td_slice){id.data + HASH_DIGITS, VISIT_DIGITS}, visit);
}

struct td_loop *td_container_owner_of(const struct td_loops *loops, td_slice id)
{
    uint64_t hash, visit;
    return read_id(id, &hash, &visit) ? td_loops_owner(loops, hash) : NULL;
}

static void end_visit(struct td_visit *visit)
{
    td_visit_retain(visit);
    for (td_session *fork = &visit->first; fork; fork = fork->next_fork)
        td_end_dialog(fork);
    td_visit_release(visit);
}

static struct td_visit *find_call(struct td_container *container, td_slice id)
{
    uint64_t hash, wanted;
    struct td_map_node *node = read_id(id, &hash, &wanted) ? td_map_find(&container->visits.map, hash) : NULL;
    for (; node; node = td_map_find_next(node)) {
        struct td_visit *visit = TD_OWNER(node, struct td_visit, node);
        if (short_id(visit) == wanted && is_call(visit))
            return visit;
    }
    return NULL;
}

bool td_container_get_call(struct td_container *container, td_slice id, td_call_visitor *visit, void *context)
{
    struct td_visit *found = find_call(container, id);
    if (found)
        list_one(&found->node, &(struct listing){visit, context});
    return found != NULL;
}

bool td_container_end_call(struct td_container *container, td_slice id)
{
    struct td_visit *found = find_call(container, id);
    if (found)
        end_visit(found);
    return found != NULL;
}

static void end_if_of(struct td_visit *visit, const void *scope)
{
    if (visit->program && visit->program->scope == scope)
        end_visit(visit);
}

void td_container_end_app(struct td_container *container, const struct td_scope *scope)
{
    td_visits_each(&container->visits, end_if_of, scope);
}
