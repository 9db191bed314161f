/* tandem/app_session.h: shared objects, and acquiring them. */
#include "session/object.h"
#include "api/keys.h"

td_object *td_object_by_key(td_activity *activity, td_slice key)
{
    if (!td_check_key(activity, "an object's key", key))
        return NULL;
    td_object *object = td_object_open(activity->program->scope, key);
    if (!object)
        td_activity_refuse(activity, "out of memory, or the app has %d objects", TD_OBJECT_LIMIT);
    for (unsigned i = 0; object && activity->is_holding && i < activity->claim.count; i++)
        if (activity->claim.holds[i].subject == object)
            td_object_revive(object);
    return td_hand_over(activity, (struct td_resource *)object);
}

td_slice td_object_key(const td_object *object)
{
    return td_entry_text(object ? object->entry : NULL);
}

bool td_object_delete(td_activity *activity, td_object *object)
{
    td_table *data = td_data(activity, TD_OBJECT(object));
    if (!data || !td_activity_may_access(activity, &object->resource, TD_MODE_WRITE))
        return false;
    for (struct td_cell *cell = NULL; (cell = td_table_after(data, cell));)
        if (!td_journal_note(activity, data, cell))
            return false;
    for (struct td_cell *cell = NULL; (cell = td_table_after(data, cell));) {
        struct td_cell former = td_table_exchange(data, cell, (struct td_cell){0});
        td_cell_clear(&former);
    }
    object->resource.is_removed = true;
    return true;
}

bool td_acquire(td_activity *activity, const td_value *resources, size_t count, td_continuation *next, void *context)
{
    if (activity->standing)
        return td_activity_refuse(activity,
                                  "an app with a contract cannot acquire; enter a state that has these needs");
    if (count > TD_HOLD_COUNT_LIMIT)
        return td_activity_refuse(activity, "no more than %d resources can be acquired at once", TD_HOLD_COUNT_LIMIT);
    for (size_t i = 0; i < count; i++)
        if (!td_resource_of(resources[i]))
            return td_activity_refuse(activity, "resource %zu is not a session, an application session or an object",
                                      i + 1);
    if (!td_activity_pause(activity, TD_PAUSE_ACQUIRE, next, context))
        return false;
    if (td_holds_want(activity, resources, count))
        return true;
    activity->pause = TD_PAUSE_NONE;
    return false;
}
