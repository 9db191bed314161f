#include "session/wants.h"

#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/object.h"
#include "session/standing.h"

#include <inttypes.h>
#include <stdlib.h>

struct resolution {
    td_activity *activity;
    struct td_standing *standing;
    struct td_wants *wants;
    struct td_resource *self; /* the object whose own needs these are */
    bool is_outer;
    bool is_blind; /* a path has come to what is not held yet */
    bool has_failed;
};

static void fail(struct resolution *resolution, bool refusal)
{
    resolution->has_failed |= !refusal;
}

static struct td_want *append(struct resolution *resolution, struct td_resource *resource)
{
    struct td_wants *wants = resolution->wants;
    if (wants->count == wants->capacity) {
        unsigned capacity = wants->capacity * 2 + 4;
        struct td_want *items = realloc(wants->items, capacity * sizeof *items);
        if (!items) {
            fail(resolution, td_activity_refuse_memory(resolution->activity));
            return NULL;
        }
        wants->items = items;
        wants->capacity = capacity;
    }
    if (resource->app_session && resource->app_session != resolution->activity->app_session)
        td_app_session_enter(resource->app_session);
    struct td_want *want = &wants->items[wants->count++];
    *want = (struct td_want){.resource = td_resource_retain(resource),
                             .is_pinned = resource->type == TD_VALUE_SESSION && td_resource_pin(resource)};
    return want;
}

void td_wants_clear(struct td_wants *wants, td_activity *activity)
{
    for (struct td_want *want = wants->items; wants->count; want++, wants->count--) {
        td_app_session *app_session = want->resource->app_session;
        if (want->is_pinned)
            td_resource_unpin(want->resource, activity->job.loop);
        if (app_session && app_session != activity->app_session)
            td_app_session_leave(app_session);
        td_resource_release(want->resource);
    }
    wants->is_provisional = false;
}

bool td_want_is_live(struct td_want *want, const td_activity *activity)
{
    struct td_resource *resource = want->resource;
    if (resource->type != TD_VALUE_SESSION)
        return !resource->app_session || !td_activity_finds_gone(activity, resource->app_session);
    /* A session that the app has just made may have been attached since. */
    want->is_pinned = want->is_pinned || td_resource_pin(resource);
    return want->is_pinned && !td_activity_finds_gone(activity, resource->app_session);
}

/* The result lasts until the next call; NULL after a failure. */
static struct td_want *add(struct resolution *resolution, struct td_resource *resource, td_slice path, unsigned mode)
{
    struct td_want *want = td_wants_find(resolution->wants, resource);
    if (!want && resolution->wants->count == TD_HOLD_COUNT_LIMIT)
        fail(resolution,
             td_activity_refuse(resolution->activity, "the needs of the state \"%s\" come to more than %d resources",
                                resolution->standing->state->name, TD_HOLD_COUNT_LIMIT));
    else if (!want)
        want = append(resolution, resource);
    if (!want)
        return NULL;
    if (!want->path.data && !resolution->self)
        want->path = path;
    want->wanted = want->needed |= 1 << mode;
    want->outer |= resolution->is_outer << mode;
    return want;
}

static struct td_resource *open_library(struct resolution *resolution, const char *name)
{
    td_activity *activity = resolution->activity;
    struct td_resource *library = (struct td_resource *)td_library_open(activity->program->scope, td_slice_of(name));
    bool is_kept = library ? td_activity_keep_resource(activity, library) : td_activity_refuse_memory(activity);
    td_resource_release(library);
    fail(resolution, is_kept);
    return is_kept ? library : NULL;
}

static struct td_resource *root_of(struct resolution *resolution, const struct td_path *path)
{
    const struct td_standing *standing = resolution->standing;
    switch (path->root) {
    case TD_ROOT_SS:
        return resolution->activity->session;
    case TD_ROOT_HS:
        if (resolution->activity->takes_companion)
            fail(resolution, td_activity_companion(resolution->activity) != NULL);
        return (struct td_resource *)resolution->activity->companion;
    case TD_ROOT_AS:
        return &resolution->activity->app_session->resource;
    case TD_ROOT_SELF:
        return resolution->self;
    case TD_ROOT_LIBRARY:
        return open_library(resolution, standing->contract->libraries[path->index]);
    case TD_ROOT_NAME:
        if (!(standing->bound >> path->index & 1))
            fail(resolution, td_standing_refuse_name(resolution->activity, standing->state, path));
        return standing->bindings[path->index];
    default:
        return NULL;
    }
}

td_value td_attribute_position(td_slice attribute)
{
    uint64_t position;
    return td_slice_to_number(attribute, INT64_MAX, &position) ? TD_INTEGER((int64_t)position) : TD_NIL;
}

static td_value attribute_of(const td_table *table, td_slice name)
{
    const struct td_cell *cell = table ? td_table_find(table, TD_STRING(name)) : NULL;
    if (table && (!cell || !cell->type) && td_attribute_position(name).type)
        cell = td_table_find(table, td_attribute_position(name));
    return cell ? td_cell_value(cell) : TD_NIL;
}

/* NULL if it has no data, or that may not be read yet. */
static const td_table *look_into(struct resolution *resolution, const struct td_resource *resource)
{
    struct td_want *held = td_wants_find(&resolution->standing->wants, resource);
    resolution->wants->is_provisional = true;
    if (held && held->held)
        return td_want_is_live(held, resolution->activity) ? resource->data : NULL;
    resolution->is_blind = true;
    return NULL;
}

/* Where a path has got to. */
struct end {
    td_value value;
    struct td_resource *last; /* on the way, or NULL */
    td_slice path;            /* up to that one */
};

/* Wants, for reading, every resource that the path looks into. */
static struct end follow(struct resolution *resolution, const struct td_path *path, uint64_t tested)
{
    struct td_resource *root = root_of(resolution, path);
    struct end end = {.value = root ? td_resource_value(root) : TD_NIL};
    for (unsigned i = 0;; i++) {
        struct td_resource *resource = td_resource_of(end.value);
        if (resource) {
            end.last = resource;
            end.path = td_slice_of(path->text);
        }
        if (i == path->length)
            return end;
        const td_table *table = end.value.type == TD_VALUE_TABLE ? end.value.table : NULL;
        if (resource) {
            size_t before = (size_t)(path->attributes[i].data - path->text);
            end.path.length = before ? before - 1 : 0;
            struct td_want *want = add(resolution, resource, end.path, TD_MODE_READ);
            if (want)
                want->tested |= tested;
            table = look_into(resolution, resource);
        }
        end.value = attribute_of(table, path->attributes[i]);
    }
}

static td_slice as_text(td_value value, struct td_buffer *space)
{
    switch (value.type) {
    case TD_VALUE_NIL:
    case TD_VALUE_NULL:
        return (td_slice){0};
    case TD_VALUE_STRING:
        return value.string.data ? value.string : TD_S("");
    case TD_VALUE_BOOLEAN:
        return value.boolean ? TD_S("true") : TD_S("false");
    case TD_VALUE_INTEGER:
        td_buffer_printf(space, "%" PRId64, value.integer);
        return td_buffer_slice(space);
    case TD_VALUE_FLOAT:
        td_buffer_printf(space, "%.15g", value.number);
        return td_buffer_slice(space);
    case TD_VALUE_OBJECT:
        return td_entry_text(value.object->entry);
    default:
        return TD_S("");
    }
}

static td_slice read_tested(void *context, unsigned index, struct td_buffer *space)
{
    struct resolution *resolution = context;
    const struct td_tested *tested = &resolution->standing->contract->tested[index];
    if (tested->variable)
        return resolution->standing->message_values[index];
    return as_text(follow(resolution, &tested->path, UINT64_C(1) << index).value, space);
}

/* A path that ends in a plain value would have its root waited for twice: to be read, and then in the need's mode. So
 * it is expected to end where it last did, unless a wrong guess could close a wait cycle. */
static void learn_or_guess(const struct resolution *resolution, struct td_need *need, struct end end)
{
    bool is_in_root = end.path.data + end.path.length < need->path.attributes[0].data;
    bool stayed = atomic_load_explicit(&need->stays_in_root, memory_order_relaxed);
    if (!resolution->is_blind && stayed != is_in_root)
        atomic_store_explicit(&need->stays_in_root, is_in_root, memory_order_relaxed);
    if (resolution->is_blind && stayed && is_in_root && !resolution->standing->may_keep && !resolution->has_failed)
        td_wants_find(resolution->wants, end.last)->wanted |= 1 << need->mode;
}

static void resolve_needs(struct resolution *resolution, struct td_need *needs)
{
    const struct td_judge *judge = resolution->standing->contract->judge;
    for (struct td_need *need = needs; need && !resolution->has_failed; need = need->next) {
        resolution->is_blind = false;
        if (need->when && (!judge->holds(need->when, read_tested, resolution) || resolution->is_blind))
            continue;
        struct end end = follow(resolution, &need->path, 0);
        if (end.last && need->path.length)
            learn_or_guess(resolution, need, end);
        if (end.last && !resolution->is_blind)
            add(resolution, end.last, end.path, need->mode);
    }
}

/* The list grows meanwhile, so this reaches what those objects need in turn. */
static void resolve_objects(struct resolution *resolution, unsigned first)
{
    const struct td_contract *contract = resolution->standing->contract;
    for (unsigned i = first; contract->kind_count && i < resolution->wants->count; i++) {
        resolution->self = resolution->wants->items[i].resource;
        if (resolution->self->type != TD_VALUE_OBJECT)
            continue;
        const struct td_entry *key = ((td_object *)resolution->self)->entry;
        for (unsigned k = 0; key->kind == TD_ENTRY_OBJECT && k < contract->kind_count; k++)
            if (td_slice_starts_with(td_entry_text(key), contract->kinds[k].prefix))
                resolve_needs(resolution, contract->kinds[k].needs);
    }
    resolution->self = NULL;
}

static void resolve_state(struct resolution *resolution, const struct td_state *state)
{
    if (!state)
        return;
    resolve_state(resolution, state->parent);
    unsigned first = resolution->wants->count;
    resolution->is_outer = state->depth <= resolution->standing->kept_depth;
    resolve_needs(resolution, state->needs);
    resolve_objects(resolution, first);
}

/* A fork that has yet to get its copy of the data gets it from its first holder, who needs the original for that. */
static void want_origins(struct resolution *resolution)
{
    struct td_wants *wants = resolution->wants;
    for (unsigned i = 0; i < wants->count; i++) {
        struct td_resource *origin = td_resource_origin(wants->items[i].resource);
        if (!origin)
            continue;
        wants->is_provisional = true;
        wants->items[i].wanted |= TD_WRITING;
        struct td_want *want = td_wants_find(wants, origin);
        if (want || (want = append(resolution, origin)))
            want->wanted |= TD_READING;
        td_resource_release(origin);
    }
}

bool td_wants_resolve(struct td_wants *wants, td_activity *activity)
{
    struct resolution resolution = {.activity = activity, .standing = activity->standing, .wants = wants};
    resolve_state(&resolution, activity->standing->state);
    want_origins(&resolution);
    return !resolution.has_failed;
}
