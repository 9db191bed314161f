/* Finds the wait cycles that a contract allows. An activity waits while it holds something only where it keeps needs:
 * on entering a nested state, and when a guard turns true. Each such wait is a node of a graph, with an arc to every
 * wait during which what it waits for may be kept. */
#include "sync/contract.h"

#include <stdlib.h>

/* A resource on a need's path: the one after so many attributes. */
struct stop {
    const struct td_need *need;
    unsigned length;
};

struct wait {
    const struct td_state *state;
    const struct td_need *need;
    struct wait *before; /* in the search */
    bool is_reported;
};

/* How one wait is blocked by the activity of another. */
struct arc {
    struct stop wanted, kept;
    const struct td_state *keeper;
};

struct search {
    const struct td_contract *contract;
    struct wait waits[TD_NEED_LIMIT];
    unsigned count;
};

static bool is_end(struct stop stop)
{
    return stop.length == stop.need->path.length;
}

static unsigned mode_of(struct stop stop)
{
    return is_end(stop) ? stop.need->mode : TD_MODE_READ;
}

static td_slice text_of(struct stop stop)
{
    const struct td_path *path = &stop.need->path;
    return is_end(stop) ? (td_slice){path->text, strlen(path->text)}
                        : td_slice_between(path->text, path->attributes[stop.length].data - 1);
}

static enum td_need_type type_of(struct stop stop)
{
    enum td_root root = stop.need->path.root;
    if (stop.length || root == TD_ROOT_NAME)
        return is_end(stop) ? stop.need->type : TD_ANY_TYPE;
    return root == TD_ROOT_AS ? TD_APP_SESSION_TYPE : TD_PROTOCOL_SESSION_TYPE;
}

/* Whether two activities may mean one resource. A bound name can be anything, and a SIP session's attribute can be
 * another SIP session. Other attributes are taken to differ if their names do. */
static bool may_be_same(struct stop one, struct stop other)
{
    if (one.length > other.length)
        return may_be_same(other, one);
    const struct td_path *shorter = &one.need->path, *longer = &other.need->path;
    if (td_slice_equal(text_of(one), text_of(other)))
        return true;
    if (shorter->root == TD_ROOT_LIBRARY || longer->root == TD_ROOT_LIBRARY ||
        (type_of(one) && type_of(other) && type_of(one) != type_of(other)))
        return false;
    if (one.length)
        return td_slice_equal(shorter->attributes[one.length - 1], longer->attributes[other.length - 1]);
    return shorter->root == TD_ROOT_NAME || longer->root == TD_ROOT_NAME ||
           (shorter->root == longer->root && shorter->root != TD_ROOT_AS);
}

/* The needs of the wait's own state are kept only when its guard is looked at again. */
static bool is_kept(const struct wait *wait, const struct td_state *state, const struct td_need *need)
{
    return state != wait->state || (wait->need->tests_attributes && need != wait->need);
}

static bool is_held_already(const struct wait *wait, struct stop wanted)
{
    for (const struct td_state *state = wait->state; state; state = state->parent) {
        for (const struct td_need *need = state->needs; need; need = need->next) {
            struct stop kept = {need, wanted.length};
            if (!is_kept(wait, state, need) || need->when || need->path.length < wanted.length ||
                !td_slice_equal(text_of(kept), text_of(wanted)))
                continue;
            if (mode_of(wanted) == TD_MODE_READ || mode_of(kept) == TD_MODE_WRITE || mode_of(kept) == mode_of(wanted))
                return true;
        }
    }
    return false;
}

static bool find_keeper(const struct search *search, const struct wait *wait, struct arc *arc)
{
    const struct td_modes *modes = &search->contract->modes;
    for (arc->keeper = wait->state; arc->keeper; arc->keeper = arc->keeper->parent)
        for (const struct td_need *need = arc->keeper->needs; need; need = need->next)
            for (arc->kept = (struct stop){need, 0}; arc->kept.length <= need->path.length; arc->kept.length++)
                if (is_kept(wait, arc->keeper, need) &&
                    td_modes_conflict(modes, 1 << mode_of(arc->wanted), modes, 1 << mode_of(arc->kept)) &&
                    may_be_same(arc->wanted, arc->kept))
                    return true;
    return false;
}

static bool find_arc(const struct search *search, const struct wait *from, const struct wait *to, struct arc *arc)
{
    for (arc->wanted = (struct stop){from->need, 0}; arc->wanted.length <= from->need->path.length;
         arc->wanted.length++)
        if (!is_held_already(from, arc->wanted) && find_keeper(search, to, arc))
            return true;
    return false;
}

/* Breadth first, so the cycle is a shortest one. Returns its last wait, from which `before` leads back. */
static struct wait *find_cycle(struct search *search, struct wait *first)
{
    struct wait *queue[TD_NEED_LIMIT] = {first};
    for (unsigned i = 0; i < search->count; i++)
        search->waits[i].before = NULL;
    for (unsigned next = 0, count = 1; next < count; next++) {
        struct arc arc;
        if (find_arc(search, queue[next], first, &arc))
            return queue[next];
        for (struct wait *wait = search->waits; wait < search->waits + search->count; wait++) {
            if (wait != first && !wait->before && find_arc(search, queue[next], wait, &arc)) {
                wait->before = queue[next];
                queue[count++] = wait;
            }
        }
    }
    return NULL;
}

static void explain_arc(const struct search *search, struct wait *from, const struct wait *to, struct td_buffer *out)
{
    struct arc arc;
    if (from->before)
        explain_arc(search, from->before, from, out);
    from->is_reported = find_arc(search, from, to, &arc);
    if (!from->is_reported)
        return;
    bool has_another_name = !td_slice_equal(text_of(arc.wanted), text_of(arc.kept));
    td_buffer_printf(out, "%s in \"%s\" waits to %s%s \"%.*s\", which %s keeps",
                     from->before ? "; that one" : "an activity", from->state->name,
                     mode_of(arc.wanted) < TD_MODE_FIRST_OWN ? "" : "hold for ",
                     search->contract->mode_names[mode_of(arc.wanted)], TD_SLICE_ARGS(text_of(arc.wanted)),
                     to->before || to == from ? "another" : "the first");
    if (has_another_name)
        td_buffer_printf(out, " as its \"%.*s\"", TD_SLICE_ARGS(text_of(arc.kept)));
    td_buffer_printf(out, " from \"%s\"%s", arc.keeper->name, to == from ? ", and the other way round" : "");
}

bool td_contract_find_cycles(const struct td_contract *contract,
                             void (*found)(void *context, unsigned line, const char *explanation), void *context)
{
    struct search *search = calloc(1, sizeof *search);
    if (!search)
        return false;
    search->contract = contract;
    for (const struct td_state *state = contract->states; state < contract->states + contract->state_count; state++)
        for (const struct td_need *need = state->needs; need; need = need->next)
            if (state->parent || need->tests_attributes)
                search->waits[search->count++] = (struct wait){.state = state, .need = need};

    struct td_buffer text = {0};
    for (struct wait *first = search->waits; first < search->waits + search->count; first++) {
        struct wait *last = first->is_reported ? NULL : find_cycle(search, first);
        if (!last)
            continue;
        text.length = 0;
        td_buffer_add(&text, TD_S("a wait cycle is possible: "));
        explain_arc(search, last, first, &text);
        td_buffer_add(&text,
                      TD_S(". To rule it out, name these needs together in an outermost state, with no \"when\""));
        found(context, first->need->line, td_buffer_text(&text));
    }
    bool is_complete = !text.failed;
    td_buffer_free(&text);
    free(search);
    return is_complete;
}
