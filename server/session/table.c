#include "session/table.h"

#include <stdlib.h>

enum {
    FIRST_CAPACITY = 4,
    UNINDEXED_CAPACITY = 8, /* up to here, comparing every key is quicker than hashing one */
    SPARSE_FACTOR = 4,
};

td_table *td_table_new(const struct td_home *home)
{
    td_table *table = calloc(1, sizeof *table);
    if (!table)
        return NULL;
    td_ref_init(&table->ref);
    table->home = *home;
    return table;
}

void td_table_release(td_table *table)
{
    if (!table || !td_ref_release(&table->ref))
        return;
    for (uint32_t i = 0; i < table->item_count; i++)
        td_cell_clear(&table->items[i]);
    for (uint32_t i = 0; i < table->pair_count; i++) {
        td_cell_clear(&table->pairs[i].key);
        td_cell_clear(&table->pairs[i].value);
    }
    free(table->items);
    free(table->pairs);
    free(table->index);
    free(table);
}

static bool is_key(const struct td_cell *cell, td_value key)
{
    if (cell->type != key.type)
        return false;
    switch (key.type) {
    case TD_VALUE_STRING:
        return td_slice_equal((td_slice){cell->string, cell->length}, key.string);
    case TD_VALUE_BOOLEAN:
        return cell->integer == key.boolean;
    default:
        return cell->integer == key.integer; /* a float by its bits, since it is neither zero nor NaN */
    }
}

/* The place in the index that has this key, or the empty one where it would go. */
static uint32_t *probe(const td_table *table, td_value key)
{
    int64_t bits = key.type == TD_VALUE_BOOLEAN ? key.boolean : key.integer;
    td_slice bytes = key.type == TD_VALUE_STRING ? key.string : (td_slice){(const char *)&bits, sizeof bits};
    uint32_t mask = table->pair_capacity * 2 - 1;
    uint32_t at = td_hash(table->home.hash_key, bytes) & mask;
    while (table->index[at] && !is_key(&table->pairs[table->index[at] - 1].key, key))
        at = (at + 1) & mask;
    return &table->index[at];
}

struct td_cell *td_table_find(const td_table *table, td_value key)
{
    if (key.type == TD_VALUE_INTEGER && key.integer >= 1 && key.integer <= table->item_count)
        return &table->items[key.integer - 1];
    if (table->index) {
        uint32_t number = *probe(table, key);
        return number ? &table->pairs[number - 1].value : NULL;
    }
    for (uint32_t i = 0; i < table->pair_count; i++)
        if (is_key(&table->pairs[i].key, key))
            return &table->pairs[i].value;
    return NULL;
}

static bool is_needed(const struct td_cell *cell)
{
    return cell->type != TD_VALUE_NIL || cell->is_journaled;
}

/* A queue whose two ends only ever count up leaves a trail of nils. It goes on among the pairs, which are compacted. */
static bool items_are_sparse(const td_table *table)
{
    uint32_t used = 0;
    for (uint32_t i = 0; i < table->item_count; i++)
        used += table->items[i].type != TD_VALUE_NIL;
    return used < table->item_count / SPARSE_FACTOR;
}

static struct td_cell *add_item(td_table *table)
{
    if (table->item_count == table->item_capacity) {
        uint32_t capacity = table->item_capacity ? table->item_capacity * 2 : FIRST_CAPACITY;
        struct td_cell *items = realloc(table->items, capacity * sizeof *items);
        if (!items)
            return NULL;
        table->items = items;
        table->item_capacity = capacity;
    }
    table->items[table->item_count] = (struct td_cell){0};
    return &table->items[table->item_count++];
}

static void add_to_index(td_table *table, uint32_t position)
{
    if (table->index)
        *probe(table, td_cell_value(&table->pairs[position].key)) = position + 1;
}

/* Drops removed keys, and leaves at least a third of the room free. */
static bool rebuild_pairs(td_table *table)
{
    uint32_t needed = 0, capacity = FIRST_CAPACITY;
    for (uint32_t i = 0; i < table->pair_count; i++)
        needed += is_needed(&table->pairs[i].value);
    while (capacity <= needed + needed / 2)
        capacity *= 2;
    struct td_pair *pairs = calloc(capacity, sizeof *pairs), *former = table->pairs;
    uint32_t *index = capacity > UNINDEXED_CAPACITY ? calloc(capacity * 2, sizeof *index) : NULL;
    if (!pairs || (capacity > UNINDEXED_CAPACITY && !index)) {
        free(pairs);
        free(index);
        return false;
    }
    uint32_t former_count = table->pair_count;
    free(table->index);
    table->pairs = pairs;
    table->index = index;
    table->pair_capacity = capacity;
    table->pair_count = 0;
    for (uint32_t i = 0; i < former_count; i++) {
        if (is_needed(&former[i].value)) {
            pairs[table->pair_count] = former[i];
            add_to_index(table, table->pair_count++);
        } else {
            td_cell_clear(&former[i].key);
        }
    }
    free(former);
    return true;
}

static struct td_cell *add_pair(td_table *table, td_value key)
{
    /* The key is copied first, since it may be borrowed from one that the rebuilding drops. */
    struct td_pair pair = {0};
    if (!td_cell_copy(&pair.key, key, NULL))
        return NULL;
    if (table->pair_count == table->pair_capacity && !rebuild_pairs(table)) {
        td_cell_clear(&pair.key);
        return NULL;
    }
    table->pairs[table->pair_count] = pair;
    add_to_index(table, table->pair_count);
    return &table->pairs[table->pair_count++].value;
}

struct td_cell *td_table_place(td_table *table, td_value key)
{
    struct td_cell *cell = td_table_find(table, key);
    if (cell)
        return cell;
    bool follows_items = key.type == TD_VALUE_INTEGER && key.integer == (int64_t)table->item_count + 1;
    if (follows_items && (table->item_count < table->item_capacity || !items_are_sparse(table)))
        return add_item(table);
    return add_pair(table, key);
}

static bool is_item(const td_table *table, const struct td_cell *cell)
{
    return (uintptr_t)cell - (uintptr_t)table->items < table->item_count * sizeof *cell;
}

td_value td_table_key_of(const td_table *table, const struct td_cell *cell)
{
    if (is_item(table, cell))
        return TD_INTEGER(cell - table->items + 1);
    return td_cell_value(&TD_OWNER(cell, struct td_pair, value)->key);
}

struct td_cell *td_table_after(const td_table *table, const struct td_cell *cell)
{
    size_t item = 0, pair = 0;
    if (cell && is_item(table, cell)) {
        item = cell - table->items + 1;
    } else if (cell) {
        item = table->item_count;
        pair = TD_OWNER(cell, struct td_pair, value) - table->pairs + 1;
    }
    for (; item < table->item_count; item++)
        if (table->items[item].type != TD_VALUE_NIL)
            return &table->items[item];
    for (; pair < table->pair_count; pair++)
        if (table->pairs[pair].value.type != TD_VALUE_NIL)
            return &table->pairs[pair].value;
    return NULL;
}

static void update_length(td_table *table, const struct td_cell *cell)
{
    td_value key = td_table_key_of(table, cell);
    if (key.type != TD_VALUE_INTEGER || key.integer < 1 || key.integer > (int64_t)table->length + 1)
        return;
    if (cell->type == TD_VALUE_NIL) {
        table->length = key.integer - 1;
        return;
    }
    while ((cell = td_table_find(table, TD_INTEGER(table->length + 1))) && cell->type != TD_VALUE_NIL)
        table->length++;
}

struct td_cell td_table_store(td_table *table, struct td_cell *cell, struct td_cell value)
{
    struct td_cell former = *cell;
    value.is_journaled = former.is_journaled;
    former.is_journaled = false;
    *cell = value;
    if ((former.type == TD_VALUE_NIL) != (value.type == TD_VALUE_NIL)) {
        table->count += value.type == TD_VALUE_NIL ? -1 : 1;
        update_length(table, cell);
    }
    return former;
}

/* Not the count of references, which other threads may be changing. */
static void copy_entries(td_table *table, const td_table *from)
{
    size_t start = offsetof(td_table, count);
    memcpy((char *)table + start, (const char *)from + start, sizeof *table - start);
    table->is_marked_array = from->is_marked_array;
}

static void take_entries(td_table *table, const td_table *from)
{
    copy_entries(table, from);
    for (struct td_cell *cell = NULL; (cell = td_table_after(table, cell));)
        if (cell->type == TD_VALUE_TABLE)
            cell->table->home.parent = table;
}

void td_table_trade(td_table *left, td_table *right)
{
    td_table former;
    copy_entries(&former, left);
    take_entries(left, right);
    take_entries(right, &former);
}
