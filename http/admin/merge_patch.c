#include "http/admin/merge_patch.h"

#include "api/value_json.h"
#include "session/activity.h"

#include <stdlib.h>

/* JSON shows the key 7 as "7", so that name means the number if the table has it. */
static td_value key_in(td_activity *activity, td_table *table, const char *name)
{
    char *end;
    td_value number = TD_INTEGER(strtoll(name, &end, 10)), value;
    bool is_number =
        end != name && !*end && td_table_get(activity, table, number, &value) && value.type != TD_VALUE_NIL;
    return is_number ? number : TD_TEXT(name);
}

static bool replace(td_activity *activity, td_table *table, td_value key, const json_t *json)
{
    char *text = json_dumps(json, JSON_COMPACT | JSON_ENCODE_ANY);
    td_value value;
    bool is_set =
        text ? td_value_read_json(activity, td_slice_of(text), &value) && td_table_set(activity, table, key, value)
             : td_activity_refuse(activity, "out of memory");
    free(text);
    return is_set;
}

static bool merge_into(td_activity *activity, td_table *table, td_value key, json_t *patch)
{
    td_value value;
    if (!td_table_get(activity, table, key, &value))
        return false;
    if (value.type != TD_VALUE_TABLE) {
        td_table *empty = td_table_create(activity);
        if (!empty || !td_table_set(activity, table, key, TD_TABLE(empty)) ||
            !td_table_get(activity, table, key, &value))
            return false;
    }
    return td_merge_patch(activity, value.table, patch);
}

bool td_merge_patch(td_activity *activity, td_table *table, json_t *patch)
{
    const char *name;
    json_t *member;
    json_object_foreach (patch, name, member) {
        td_value key = key_in(activity, table, name);
        bool is_done = json_is_null(member)     ? td_table_set(activity, table, key, TD_NIL)
                       : json_is_object(member) ? merge_into(activity, table, key, member)
                                                : replace(activity, table, key, member);
        if (!is_done)
            return false;
    }
    return true;
}
