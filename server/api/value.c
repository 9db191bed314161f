/* tandem/value.h. A call checks the hold and the limits, and gets all its memory, before it changes anything. */
#include "session/activity_state.h"
#include "session/app_session_state.h"

#include <math.h>

static void hand_down(void *app_session)
{
    td_app_session_hand_down(app_session);
}

td_table *td_data(td_activity *activity, td_value owner)
{
    struct td_resource *resource = td_resource_of(owner);
    if (!resource) {
        td_activity_refuse(activity, "only a session, an application session or an object has data");
        return NULL;
    }
    if (!td_activity_may_access(activity, resource, TD_MODE_READ) || !td_activity_keep_resource(activity, resource))
        return NULL;
    /* Without a contract, the hold also covers forks that have come up since it began. */
    if (!activity->standing && resource->type == TD_VALUE_SESSION && !resource->data &&
        resource->app_session->has_chores)
        td_at_home(hand_down, resource->app_session);
    td_table *data = td_resource_data(resource, activity->job.loop->all);
    if (!data)
        td_activity_refuse_memory(activity);
    return data && td_activity_keep_value(activity, TD_TABLE(data)) ? data : NULL;
}

td_table *td_table_create(td_activity *activity)
{
    td_table *table = td_table_new(&(struct td_home){.hash_key = &activity->job.loop->all->hash_key, .depth = 1});
    if (!table) {
        td_activity_refuse_memory(activity);
        return NULL;
    }
    bool is_kept = td_activity_charge(activity, td_value_weight(TD_TABLE(table))) &&
                   td_activity_keep_value(activity, TD_TABLE(table));
    td_table_release(table);
    return is_kept ? table : NULL;
}

static bool is_free_standing(const td_table *table)
{
    return table && !table->home.resource && !table->home.is_constant;
}

void td_table_discard(td_activity *activity, td_table *table)
{
    if (!is_free_standing(table) || table->home.depth > 1)
        return;
    size_t weight = td_value_weight(TD_TABLE(table));
    if (td_activity_drop_table(activity, table))
        td_activity_refund(activity, weight);
}

/* False if it cannot be a key. */
static bool normalize_key(td_value *key)
{
    if (key->type != TD_VALUE_FLOAT)
        return key->type == TD_VALUE_STRING || key->type == TD_VALUE_INTEGER || key->type == TD_VALUE_BOOLEAN;
    double number = key->number;
    if (number >= -0x1p63 && number < 0x1p63 && number == floor(number))
        *key = TD_INTEGER((int64_t)number);
    return !isnan(number);
}

static bool give(td_activity *activity, const struct td_cell *cell, td_value *value)
{
    *value = cell ? td_cell_value(cell) : TD_NIL;
    if (td_activity_keep_value(activity, *value))
        return true;
    *value = TD_NIL;
    return false;
}

bool td_table_get(td_activity *activity, td_table *table, td_value key, td_value *value)
{
    *value = TD_NIL;
    return td_activity_may_access_table(activity, table, TD_MODE_READ) &&
           give(activity, normalize_key(&key) ? td_table_find(table, key) : NULL, value);
}

bool td_table_length(td_activity *activity, td_table *table, size_t *length)
{
    bool may_read = td_activity_may_access_table(activity, table, TD_MODE_READ);
    *length = may_read ? table->length : 0;
    return may_read;
}

bool td_table_next(td_activity *activity, td_table *table, td_value *key, td_value *value)
{
    if (!td_activity_may_access_table(activity, table, TD_MODE_READ))
        return false;
    const struct td_cell *cell = normalize_key(key) ? td_table_find(table, *key) : NULL;
    if (!cell && key->type != TD_VALUE_NIL)
        return td_activity_refuse(activity, "the key is not in the table; were keys added during the walk?");
    cell = td_table_after(table, cell);
    *key = cell ? td_table_key_of(table, cell) : TD_NIL;
    return give(activity, cell, value);
}

static bool note(td_activity *activity, td_table *table, struct td_cell *cell)
{
    return !table->home.resource || td_journal_note(activity, table, cell);
}

/* Data counts against its resource's limit, and any other table against the activity's memory. */
static bool make_room(td_activity *activity, const td_table *table, size_t coming, size_t going)
{
    if (!td_table_is_data(table))
        return coming <= going || td_activity_charge(activity, coming - going);
    const td_table *outermost = table->home.resource->data;
    if (outermost->size - going + coming > TD_DATA_SIZE_LIMIT)
        return td_activity_refuse(activity, "the data of one session or object cannot be larger than %d bytes",
                                  TD_DATA_SIZE_LIMIT);
    return true;
}

/* A table that a handle keeps, though it has left the data, is the activity's memory from now on. */
static void drop(td_activity *activity, const td_table *table, struct td_cell former)
{
    if (former.type == TD_VALUE_TABLE && td_table_is_data(table) && former.table->ref.count > 1) {
        size_t weight = td_value_weight(TD_TABLE(former.table));
        activity->memory_used += weight;
        activity->journal.charged += weight;
    }
    td_cell_clear(&former);
}

/* The value is copied before the key gets its cell, since it may be this very table. */
static bool assign(td_activity *activity, td_table *table, td_value key, td_value value)
{
    struct td_cell *cell = td_table_find(table, key), copy;
    size_t going = cell ? td_entry_weight(key, td_cell_value(cell)) : 0;
    if (value.type == TD_VALUE_NIL && !going)
        return true;
    if (!td_activity_check_value(activity, value, table->home.depth) ||
        !make_room(activity, table, td_entry_weight(key, value), going))
        return false;
    struct td_home inside = td_table_inside(table);
    if (!td_cell_copy(&copy, value, &inside))
        return td_activity_refuse_memory(activity);
    cell = cell ? cell : td_table_place(table, key);
    if (!cell || !note(activity, table, cell)) {
        td_cell_clear(&copy);
        return cell ? false : td_activity_refuse_memory(activity);
    }
    drop(activity, table, td_table_exchange(table, cell, copy));
    return true;
}

bool td_table_set(td_activity *activity, td_table *table, td_value key, td_value value)
{
    if (!td_activity_may_access_table(activity, table, TD_MODE_WRITE))
        return false;
    if (!normalize_key(&key))
        return td_activity_refuse(activity, "a key must be a string, a boolean, or a number other than NaN");
    return assign(activity, table, key, value);
}

static struct td_cell *item(const td_table *table, size_t position)
{
    return td_table_find(table, TD_INTEGER((int64_t)position));
}

/* Checks a position, which may be `beyond` past the end, and readies the values from there on to be moved. */
static bool prepare_move(td_activity *activity, td_table *table, size_t position, size_t beyond)
{
    if (!td_activity_may_access_table(activity, table, TD_MODE_WRITE))
        return false;
    if (position < 1 || position > table->length + beyond)
        return td_activity_refuse(activity, "position %zu is out of bounds in a list of %u", position, table->length);
    for (size_t i = position; i <= table->length; i++)
        if (!note(activity, table, item(table, i)))
            return false;
    return true;
}

static void swap_with_next(td_table *table, size_t position)
{
    struct td_cell *first = item(table, position), *second = item(table, position + 1);
    td_table_store(table, first, td_table_store(table, second, *first));
}

bool td_table_insert(td_activity *activity, td_table *table, size_t position, td_value value)
{
    if (!prepare_move(activity, table, position, 1))
        return false;
    size_t length = table->length;
    if (value.type == TD_VALUE_NIL && position <= length)
        return td_activity_refuse(activity, "nil cannot be inserted into a list");
    if (!assign(activity, table, TD_INTEGER((int64_t)length + 1), value))
        return false;
    for (size_t i = length; i >= position; i--)
        swap_with_next(table, i);
    return true;
}

bool td_table_remove(td_activity *activity, td_table *table, size_t position, td_value *removed)
{
    if (!prepare_move(activity, table, position, 0))
        return false;
    if (removed && !give(activity, item(table, position), removed))
        return false;
    if (removed && removed->type == TD_VALUE_STRING) {
        removed->string = td_activity_copy(activity, removed->string);
        if (!removed->string.data)
            return false;
    }
    for (size_t i = position; i < table->length; i++)
        swap_with_next(table, i);
    drop(activity, table, td_table_exchange(table, item(table, table->length), (struct td_cell){0}));
    return true;
}

bool td_table_mark_array(td_activity *activity, td_table *table)
{
    if (!is_free_standing(table))
        return td_activity_refuse(activity, "only a free-standing table can be marked as an array");
    table->is_marked_array = true;
    return true;
}

bool td_table_is_marked_array(const td_table *table)
{
    return table && table->is_marked_array;
}
