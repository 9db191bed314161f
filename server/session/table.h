/* How values are stored. Tables form trees: each is in one cell, and is counted only so that handles and the journal
 * can outlast its place there. Nothing here checks a hold or a limit; whoever holds the resource may call. */
#ifndef TD_SESSION_TABLE_H
#define TD_SESSION_TABLE_H

#include "session/resource.h"

/* A value that owns its string, or a reference to its table or resource. A zeroed cell is nil. */
struct td_cell {
    uint8_t type;
    bool is_journaled; /* of the place, not of the value: the journal has what was here, and needs the place to stay */
    uint32_t length;   /* of a string */
    union {
        int64_t integer; /* a boolean too */
        double number;
        char *string;
        td_table *table;
        struct td_resource *resource;
    };
};

/* A removed key stays, with nil, until a new one needs the room: so a walk can go on from it. */
struct td_pair {
    struct td_cell value, key;
};

/* Where a table belongs. It never changes, but for the parent in td_table_trade. */
struct td_home {
    struct td_resource *resource; /* NULL for a free-standing or a constant table */
    td_table *parent;             /* not to be followed from a detached table */
    const struct td_key *hash_key;
    uint8_t depth; /* 1 for the outermost */
    bool is_constant;
};

struct td_table {
    struct td_ref ref;
    bool is_detached; /* it, or a table around it, was replaced or removed */
    bool is_marked_array;
    struct td_home home;

    /* The rest is of its entries. */
    uint32_t count;  /* values */
    uint32_t length; /* keys from 1 up to the first gap */
    size_t size;     /* in a resource's outermost table: the weight of all its entries */

    struct td_cell *items; /* the keys from 1 to item_count */
    struct td_pair *pairs; /* all others, oldest first */
    uint32_t *index;       /* open addressing over the pairs, from 1; NULL while they are few */
    uint32_t item_count, item_capacity, pair_count, pair_capacity;
};

/* NULL without memory. */
td_table *td_table_new(const struct td_home *home);
void td_table_release(td_table *table);

/* A key must be a boolean, a string, an integer, or a float that is neither whole nor NaN. A cell stays where it is
 * until a key is added. td_table_find gives NULL for a key that has no cell; td_table_place adds a nil one, and gives
 * NULL without memory. */
struct td_cell *td_table_find(const td_table *table, td_value key);
struct td_cell *td_table_place(td_table *table, td_value key);

td_value td_table_key_of(const td_table *table, const struct td_cell *cell);

/* The next cell that is not nil; the first if `cell` is NULL. */
struct td_cell *td_table_after(const td_table *table, const struct td_cell *cell);

/* Puts a value into a cell of the table, and returns what was there. */
struct td_cell td_table_store(td_table *table, struct td_cell *cell, struct td_cell value);

/* Exchanges the entries of two tables that have the same resource and depth. */
void td_table_trade(td_table *left, td_table *right);

/* The rest is in cell.c. */

/* It borrows from the cell. */
td_value td_cell_value(const struct td_cell *cell);

/* A deep copy, whose outermost table gets this home. False without memory. */
bool td_cell_copy(struct td_cell *cell, td_value value, const struct td_home *home);

/* A second cell with the same value, and the very same table. False without memory. */
bool td_cell_share(struct td_cell *cell, const struct td_cell *original);

void td_cell_clear(struct td_cell *cell);

/* The home of the tables within a table. */
struct td_home td_table_inside(td_table *table);

/* About the bytes that a value takes, and the same with its key; an entry that is nil takes none. */
size_t td_value_weight(td_value value);
size_t td_entry_weight(td_value key, td_value value);

/* 0 for what is no table. */
unsigned td_value_depth(td_value value);

/* Like td_table_store, but also keeps the resource's size, and which tables are detached, up to date. */
struct td_cell td_table_exchange(td_table *table, struct td_cell *cell, struct td_cell value);

/* Of a table and all within it. */
void td_table_mark_detached(td_table *table, bool is_detached);

/* True if it is part of a resource's data now. */
static inline bool td_table_is_data(const td_table *table)
{
    return table->home.resource && !table->is_detached;
}

#endif
