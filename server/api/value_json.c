#include "api/value_json.h"

#include "base/json.h"
#include "session/activity_state.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

static bool from_json(td_activity *activity, json_t *json, td_value *value);

static bool add_member(td_activity *activity, td_table *table, td_value key, json_t *json)
{
    td_value value;
    if (!from_json(activity, json, &value) || !td_table_set(activity, table, key, value))
        return false;
    if (value.type == TD_VALUE_TABLE)
        td_table_discard(activity, value.table);
    return true;
}

static bool fill_table(td_activity *activity, json_t *json, td_table *table)
{
    const char *key;
    json_t *member;
    json_object_foreach (json, key, member)
        if (!add_member(activity, table, TD_TEXT(key), member))
            return false;
    for (size_t i = 0; i < json_array_size(json); i++)
        if (!add_member(activity, table, TD_INTEGER((int64_t)i + 1), json_array_get(json, i)))
            return false;
    return json_is_object(json) || td_table_mark_array(activity, table);
}

/* A string is borrowed from the JSON. */
static bool from_json(td_activity *activity, json_t *json, td_value *value)
{
    if (json_is_object(json) || json_is_array(json)) {
        *value = TD_TABLE(td_table_create(activity));
        return value->table && fill_table(activity, json, value->table);
    }
    if (json_is_string(json))
        *value = TD_STRING(td_json_slice(json));
    else if (json_is_number(json))
        *value = json_is_real(json) ? TD_FLOAT(json_real_value(json)) : TD_INTEGER(json_integer_value(json));
    else
        *value = json_is_null(json) ? (td_value){.type = TD_VALUE_NULL} : TD_BOOLEAN(json_is_true(json));
    return true;
}

bool td_value_read_json(td_activity *activity, td_slice text, td_value *value)
{
    json_error_t error;
    json_t *root = json_loadb(text.data, text.length, JSON_DECODE_ANY | JSON_ALLOW_NUL, &error);
    if (!root)
        return td_activity_refuse(activity, "the JSON cannot be read: %s", error.text);
    bool is_read = from_json(activity, root, value);
    if (is_read && value->type == TD_VALUE_STRING) {
        value->string = td_activity_copy(activity, value->string);
        is_read = value->string.data != NULL;
    }
    json_decref(root);
    return is_read;
}

static json_t *to_json(td_activity *activity, td_value value);

static bool is_array(td_activity *activity, td_table *table)
{
    size_t length = 0, count = 0;
    td_value key = TD_NIL, value;
    while (td_table_next(activity, table, &key, &value) && key.type != TD_VALUE_NIL)
        count++;
    return td_table_length(activity, table, &length) && length == count && (count || td_table_is_marked_array(table));
}

static bool add_entry(td_activity *activity, json_t *json, td_value key, td_value value)
{
    char digits[24];
    if (key.type == TD_VALUE_INTEGER)
        key = TD_STRING(((td_slice){digits, (size_t)snprintf(digits, sizeof digits, "%" PRId64, key.integer)}));
    if (key.type != TD_VALUE_STRING || !td_text_is_utf8(key.string))
        return td_activity_refuse(activity, "the keys of a JSON object must be UTF-8 strings or integers");
    json_t *member = to_json(activity, value);
    return member && (json_object_setn_new(json, key.string.data, key.string.length, member) == 0 ||
                      td_activity_refuse_memory(activity));
}

static bool fill_object(td_activity *activity, td_table *table, json_t *json)
{
    td_value key = TD_NIL, value;
    while (td_table_next(activity, table, &key, &value)) {
        if (key.type == TD_VALUE_NIL)
            return true;
        if (!add_entry(activity, json, key, value))
            return false;
    }
    return false;
}

static bool fill_array(td_activity *activity, td_table *table, json_t *json)
{
    td_value value;
    for (int64_t position = 1; td_table_get(activity, table, TD_INTEGER(position), &value); position++) {
        if (value.type == TD_VALUE_NIL)
            return true;
        json_t *element = to_json(activity, value);
        if (!element || (json_array_append_new(json, element) != 0 && !td_activity_refuse_memory(activity)))
            return false;
    }
    return false;
}

static json_t *table_to_json(td_activity *activity, td_table *table)
{
    bool is_list = is_array(activity, table);
    json_t *json = is_list ? json_array() : json_object();
    if (json ? (is_list ? fill_array : fill_object)(activity, table, json) : td_activity_refuse_memory(activity))
        return json;
    json_decref(json);
    return NULL;
}

static json_t *plain_to_json(td_value value)
{
    switch (value.type) {
    case TD_VALUE_BOOLEAN:
        return json_boolean(value.boolean);
    case TD_VALUE_INTEGER:
        return json_integer(value.integer);
    case TD_VALUE_FLOAT:
        return json_real(value.number);
    case TD_VALUE_STRING:
        return json_stringn(value.string.data ? value.string.data : "", value.string.length);
    default:
        return json_null();
    }
}

/* What the value is, if JSON has no form for it. */
static const char *objection_to(td_value value)
{
    if (value.type == TD_VALUE_STRING && !td_text_is_utf8(value.string))
        return "a string that is not UTF-8";
    if (value.type == TD_VALUE_FLOAT && !isfinite(value.number))
        return "a number that is not finite";
    return value.type > TD_VALUE_NULL ? "a session or an object" : NULL;
}

static json_t *to_json(td_activity *activity, td_value value)
{
    if (value.type == TD_VALUE_TABLE)
        return table_to_json(activity, value.table);
    const char *objection = objection_to(value);
    json_t *json = objection ? NULL : plain_to_json(value);
    if (objection)
        td_activity_refuse(activity, "JSON has no form for %s", objection);
    else if (!json)
        td_activity_refuse_memory(activity);
    return json;
}

td_slice td_value_print_json(td_activity *activity, td_value value)
{
    json_t *json = to_json(activity, value);
    char *text = json ? json_dumps(json, JSON_COMPACT | JSON_SORT_KEYS | JSON_ENCODE_ANY) : NULL;
    td_slice copy = text ? td_activity_copy(activity, td_slice_of(text)) : (td_slice){0};
    if (json && !text)
        td_activity_refuse_memory(activity);
    free(text);
    json_decref(json);
    return copy;
}
