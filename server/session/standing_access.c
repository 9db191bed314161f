/* What an activity's state lets it touch, and what to tell its author when that is too little. */
#include "session/activity_state.h"
#include "session/app_session_state.h"
#include "session/standing.h"

bool td_standing_refuse_name(td_activity *activity, const struct td_state *state, const struct td_path *path)
{
    return td_activity_refuse(activity,
                              "the state \"%s\" needs \"%s\", but the name \"%s\" is not bound; bind it first",
                              state->name, path->text, activity->standing->contract->names[path->index]);
}

bool td_standing_check_names(td_activity *activity, const struct td_state *state)
{
    for (const struct td_state *outer = state; outer; outer = outer->parent)
        for (const struct td_need *need = outer->needs; need; need = need->next)
            if (need->path.root == TD_ROOT_NAME && !need->when && !(activity->standing->bound >> need->path.index & 1))
                return td_standing_refuse_name(activity, state, &need->path);
    return true;
}

static bool suggest_attribute(td_activity *activity, const struct td_resource *resource, struct td_buffer *path)
{
    const struct td_wants *wants = &activity->standing->wants;
    for (unsigned i = 0; i < wants->count; i++) {
        struct td_want *want = &wants->items[i];
        bool is_legible = want->held && want->path.length && td_want_is_live(want, activity);
        const td_table *data = is_legible ? want->resource->data : NULL;
        for (const struct td_cell *cell = NULL; data && (cell = td_table_after(data, cell));) {
            td_value key = td_table_key_of(data, cell);
            if (td_resource_of(td_cell_value(cell)) == resource && key.type == TD_VALUE_STRING) {
                td_buffer_printf(path, "%.*s.%.*s", TD_SLICE_ARGS(want->path), TD_SLICE_ARGS(key.string));
                return true;
            }
        }
    }
    return false;
}

/* False if no path that is known leads to the resource. */
static bool suggest_path(td_activity *activity, const struct td_resource *resource, struct td_buffer *path)
{
    const struct td_standing *standing = activity->standing;
    const struct td_want *want = td_wants_find(&standing->wants, resource);
    const char *root = resource == activity->session ? "message.SS" : NULL;
    if (resource == (struct td_resource *)activity->companion)
        root = "message.HS";
    if (resource == &activity->app_session->resource)
        root = "message.AS";
    for (unsigned i = 0; !root && i < standing->contract->name_count; i++)
        if (standing->bindings[i] == resource)
            root = standing->contract->names[i];
    if (!root && !(want && want->path.length))
        return suggest_attribute(activity, resource, path);
    td_buffer_add(path, root ? td_slice_of(root) : want->path);
    return true;
}

static void advise(td_activity *activity, const struct td_resource *resource, enum td_mode mode, struct td_buffer *out)
{
    const struct td_standing *standing = activity->standing;
    struct td_buffer path = {0};
    if (!suggest_path(activity, resource, &path)) {
        td_buffer_add(out, TD_S("bind it to a name, and "));
        td_buffer_add(&path, TD_S("NAME"));
    }
    td_buffer_add(out, standing->state ? TD_S("add the need ") : TD_S("enter a state that has the need "));
    if (mode == TD_MODE_WRITE)
        td_buffer_printf(out, "{\"path\": \"%s\", \"mode\": \"write\"}", td_buffer_text(&path));
    else
        td_buffer_printf(out, "\"%s\"", td_buffer_text(&path));
    if (standing->must_renew)
        td_buffer_add(out, TD_S(", or call td_sync_renew: an attribute that a \"when\" tests has been written"));
    td_buffer_free(&path);
}

static bool refuse(td_activity *activity, const struct td_resource *resource, td_mode_set needed, enum td_mode mode)
{
    const struct td_state *state = activity->standing->state;
    struct td_buffer cause = {0};
    td_buffer_add(&cause, needed ? TD_S("is held for reading only") : TD_S("is not held"));
    if (state)
        td_buffer_printf(&cause, " in the state \"%s\"; ", state->name);
    else
        td_buffer_add(&cause, TD_S(": the activity is in no state; "));
    advise(activity, resource, mode, &cause);
    if (cause.failed)
        td_activity_refuse_memory(activity);
    else
        td_activity_refuse_access(activity, resource, td_buffer_text(&cause));
    td_buffer_free(&cause);
    return false;
}

bool td_standing_may_access(td_activity *activity, struct td_resource *resource, enum td_mode mode)
{
    struct td_want *want = td_wants_find(&activity->standing->wants, resource);
    td_mode_set needed = want && want->held ? want->needed : 0;
    if (!needed || (mode == TD_MODE_WRITE && !(needed & TD_WRITING)))
        return refuse(activity, resource, needed, mode);
    if (!td_want_is_live(want, activity))
        return td_activity_refuse_access(activity, resource, "has been removed");
    return resource->app_session || !resource->is_removed ||
           td_activity_refuse_access(activity, resource, "has been deleted");
}

static bool mentions(const struct td_path *path, td_value key)
{
    for (unsigned i = 0; i < path->length; i++) {
        td_value position = td_attribute_position(path->attributes[i]);
        if (key.type == TD_VALUE_STRING ? td_slice_equal(key.string, path->attributes[i])
                                        : key.type == position.type && key.integer == position.integer)
            return true;
    }
    return false;
}

void td_standing_note_write(struct td_standing *standing, const td_table *table, const struct td_cell *cell)
{
    const struct td_want *want = td_wants_find(&standing->wants, table->home.resource);
    for (unsigned i = 0; want && want->tested && i < standing->contract->tested_count; i++)
        if (want->tested >> i & 1 && mentions(&standing->contract->tested[i].path, td_table_key_of(table, cell)))
            standing->must_renew = true;
}
