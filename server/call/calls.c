#include "call/calls.h"

#include "call/hangup.h"
#include "call/survey.h"
#include "transport/network.h"

enum { HASH_DIGITS = 16, VISIT_DIGITS = 7, SEARCHED_BRIDGE_LIMIT = 16 };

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
                                   .started = visit->started,
                                   .visit = visit};
    struct td_buffer id = TD_BUFFER_ON(call.id);
    td_buffer_add_hex(&id, node->hash, HASH_DIGITS);
    td_buffer_add_hex(&id, short_id(visit), VISIT_DIGITS);
    listing->visit(listing->context, &call);
}

struct leg_search {
    bool (*matches)(td_slice wanted, td_slice call_id);
    td_slice wanted;
    unsigned bridges_left;
};

/* Any app on the leg may be the bridge. Of a leg on another worker, only the Call-ID can be read. */
static bool has_leg_beyond(const struct td_visit *leg, td_slice before, struct leg_search *search)
{
    for (struct td_map_node *node = td_map_find(&leg->visits->map, leg->node.hash); node;
         node = td_map_find_next(node)) {
        for (const td_session *fork = &TD_OWNER(node, struct td_visit, node)->first; fork; fork = fork->next_fork) {
            const struct td_visit *next = fork->peer ? fork->peer->visit : NULL;
            if (!next || td_slice_equal(next->call_id, before) || !search->bridges_left)
                continue;
            search->bridges_left--;
            if (search->matches(search->wanted, next->call_id) ||
                (next->visits == leg->visits && has_leg_beyond(next, leg->call_id, search)))
                return true;
        }
    }
    return false;
}

bool td_call_has_leg(const struct td_call_summary *call, bool (*matches)(td_slice wanted, td_slice call_id),
                     td_slice wanted)
{
    return has_leg_beyond(call->visit, TD_S(""), &(struct leg_search){matches, wanted, SEARCHED_BRIDGE_LIMIT});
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
