/* Copying, weighing and moving whole values. TD_DATA_DEPTH_LIMIT bounds every recursion here. */
#include "session/table.h"

#include <stdlib.h>

enum { ENTRY_WEIGHT = 32, TABLE_WEIGHT = 96 };

td_value td_cell_value(const struct td_cell *cell)
{
    switch (cell->type) {
    case TD_VALUE_BOOLEAN:
        return TD_BOOLEAN(cell->integer);
    case TD_VALUE_INTEGER:
        return TD_INTEGER(cell->integer);
    case TD_VALUE_FLOAT:
        return TD_FLOAT(cell->number);
    case TD_VALUE_STRING:
        return TD_STRING(((td_slice){cell->string, cell->length}));
    case TD_VALUE_TABLE:
        return TD_TABLE(cell->table);
    case TD_VALUE_SESSION:
    case TD_VALUE_APP_SESSION:
    case TD_VALUE_OBJECT:
        return td_resource_value(cell->resource);
    default:
        return (td_value){.type = cell->type};
    }
}

struct td_home td_table_inside(td_table *table)
{
    struct td_home home = table->home;
    home.parent = table;
    home.depth++;
    return home;
}

static bool copy_entry(td_table *table, td_value key, const struct td_cell *original)
{
    struct td_home inside = td_table_inside(table);
    struct td_cell *cell = td_table_place(table, key), copy;
    if (!cell || !td_cell_copy(&copy, td_cell_value(original), &inside))
        return false;
    td_table_store(table, cell, copy);
    return true;
}

static td_table *copy_table(const td_table *original, const struct td_home *home)
{
    td_table *table = td_table_new(home);
    if (!table)
        return NULL;
    table->is_marked_array = original->is_marked_array;
    /* The list goes first, so that it lands in the items in whatever order it was filled. */
    bool is_whole = true;
    for (int64_t i = 1; is_whole && i <= original->length; i++)
        is_whole = copy_entry(table, TD_INTEGER(i), td_table_find(original, TD_INTEGER(i)));
    for (struct td_cell *cell = NULL; is_whole && (cell = td_table_after(original, cell));) {
        td_value key = td_table_key_of(original, cell);
        if (key.type != TD_VALUE_INTEGER || key.integer < 1 || key.integer > original->length)
            is_whole = copy_entry(table, key, cell);
    }
    if (is_whole)
        return table;
    td_table_release(table);
    return NULL;
}

bool td_cell_copy(struct td_cell *cell, td_value value, const struct td_home *home)
{
    struct td_cell copy = {.type = value.type};
    bool is_copied = true;
    if (value.type == TD_VALUE_BOOLEAN) {
        copy.integer = value.boolean;
    } else if (value.type == TD_VALUE_INTEGER) {
        copy.integer = value.integer;
    } else if (value.type == TD_VALUE_FLOAT) {
        copy.number = value.number;
    } else if (value.type == TD_VALUE_STRING) {
        copy.string = td_slice_copy(value.string);
        copy.length = value.string.length;
        is_copied = copy.string != NULL;
    } else if (value.type == TD_VALUE_TABLE) {
        copy.table = copy_table(value.table, home);
        is_copied = copy.table != NULL;
    } else if (td_resource_of(value)) {
        copy.resource = td_resource_retain(td_resource_of(value));
    }
    *cell = is_copied ? copy : (struct td_cell){0};
    return is_copied;
}

bool td_cell_share(struct td_cell *cell, const struct td_cell *original)
{
    if (original->type != TD_VALUE_TABLE)
        return td_cell_copy(cell, td_cell_value(original), NULL);
    td_ref_retain(&original->table->ref);
    *cell = (struct td_cell){.type = TD_VALUE_TABLE, .table = original->table};
    return true;
}

void td_cell_clear(struct td_cell *cell)
{
    if (cell->type == TD_VALUE_STRING)
        free(cell->string);
    else if (cell->type == TD_VALUE_TABLE)
        td_table_release(cell->table);
    else
        td_resource_release(td_resource_of(td_cell_value(cell)));
    *cell = (struct td_cell){0};
}

size_t td_value_weight(td_value value)
{
    if (value.type != TD_VALUE_TABLE)
        return value.type == TD_VALUE_STRING ? value.string.length : 0;
    size_t weight = TABLE_WEIGHT;
    for (struct td_cell *cell = NULL; (cell = td_table_after(value.table, cell));)
        weight += td_entry_weight(td_table_key_of(value.table, cell), td_cell_value(cell));
    return weight;
}

size_t td_entry_weight(td_value key, td_value value)
{
    return value.type == TD_VALUE_NIL ? 0 : ENTRY_WEIGHT + td_value_weight(key) + td_value_weight(value);
}

unsigned td_value_depth(td_value value)
{
    if (value.type != TD_VALUE_TABLE)
        return 0;
    unsigned deepest = 0;
    for (struct td_cell *cell = NULL; (cell = td_table_after(value.table, cell));) {
        unsigned depth = td_value_depth(td_cell_value(cell));
        deepest = depth > deepest ? depth : deepest;
    }
    return deepest + 1;
}

static void mark_detached(const struct td_cell *cell, bool is_detached)
{
    if (cell->type == TD_VALUE_TABLE)
        td_table_mark_detached(cell->table, is_detached);
}

void td_table_mark_detached(td_table *table, bool is_detached)
{
    table->is_detached = is_detached;
    for (struct td_cell *cell = NULL; (cell = td_table_after(table, cell));)
        mark_detached(cell, is_detached);
}

struct td_cell td_table_exchange(td_table *table, struct td_cell *cell, struct td_cell value)
{
    if (td_table_is_data(table)) {
        td_table *outermost = table->home.resource->data;
        td_value key = td_table_key_of(table, cell);
        outermost->size += td_entry_weight(key, td_cell_value(&value)) - td_entry_weight(key, td_cell_value(cell));
    }
    mark_detached(cell, true);
    mark_detached(&value, table->is_detached);
    return td_table_store(table, cell, value);
}
