#include "sync/modes.h"

#include <string.h>

void td_modes_allow(struct td_modes *modes, unsigned first, unsigned second)
{
    modes->together[first] |= (td_mode_set)(1U << second);
    modes->together[second] |= (td_mode_set)(1U << first);
}

const char *td_mode_name(const struct td_modes *modes, unsigned mode)
{
    if (mode < TD_MODE_FIRST_OWN)
        return mode == TD_MODE_READ ? "read" : "write";
    return modes->names[mode];
}

/* As a set, which is empty if the table has no such mode. */
static td_mode_set find(const struct td_modes *modes, const char *name)
{
    for (unsigned mode = TD_MODE_FIRST_OWN; mode < TD_MODE_LIMIT && modes->names[mode]; mode++)
        if (strcmp(modes->names[mode], name) == 0)
            return (td_mode_set)(1U << mode);
    return 0;
}

/* Whether `table` lets each of its own modes in `set` go with each of the other's. */
static bool allows(const struct td_modes *table, td_mode_set set, const struct td_modes *other_table, td_mode_set other)
{
    td_mode_set tolerated = UINT16_MAX;
    for (unsigned mode = TD_MODE_FIRST_OWN; set >> mode; mode++)
        if (set >> mode & 1)
            tolerated &= table->together[mode];
    if (table == other_table)
        return !(other & ~tolerated & ~TD_READING);
    for (unsigned mode = TD_MODE_FIRST_OWN; other >> mode; mode++)
        if (other >> mode & 1 && !(find(table, other_table->names[mode]) & tolerated))
            return false;
    return true;
}

bool td_modes_conflict(const struct td_modes *first_table, td_mode_set first, const struct td_modes *second_table,
                       td_mode_set second)
{
    if ((first | second) & TD_WRITING)
        return true;
    if (first == TD_READING || second == TD_READING)
        return false;
    return !allows(first_table, first, second_table, second) || !allows(second_table, second, first_table, first);
}
