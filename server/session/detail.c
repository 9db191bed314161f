#include "session/detail.h"

#include "session/activity_state.h"

#include <stdlib.h>

struct detail {
    td_value value; /* borrowed from the cell */
    struct td_cell cell;
    struct td_ref ref;
};

static struct td_home constant_home(struct td_loop *loop)
{
    return (struct td_home){.hash_key = &loop->all->hash_key, .depth = 1, .is_constant = true};
}

const td_value *td_detail_adopt(struct td_cell cell)
{
    struct detail *detail = malloc(sizeof *detail);
    if (!detail) {
        td_cell_clear(&cell);
        return NULL;
    }
    detail->cell = cell;
    detail->value = td_cell_value(&cell);
    td_ref_init(&detail->ref);
    return &detail->value;
}

const td_value *td_detail_create(struct td_loop *loop, const struct td_detail_field *fields, size_t count)
{
    struct td_home home = constant_home(loop);
    td_table *table = td_table_new(&home);
    if (!table)
        return NULL;
    home = td_table_inside(table);
    for (size_t i = 0; i < count; i++) {
        struct td_cell *cell = td_table_place(table, TD_TEXT(fields[i].name)), copy;
        if (!cell || !td_cell_copy(&copy, fields[i].value, &home)) {
            td_table_release(table);
            return NULL;
        }
        copy = td_table_store(table, cell, copy);
        td_cell_clear(&copy);
    }
    return td_detail_adopt((struct td_cell){.type = TD_VALUE_TABLE, .table = table});
}

const td_value *td_detail_copy(td_activity *activity, td_value value)
{
    if (!td_activity_check_value(activity, value, 0))
        return NULL;
    struct td_home home = constant_home(activity->job.loop);
    struct td_cell cell;
    const td_value *detail = td_cell_copy(&cell, value, &home) ? td_detail_adopt(cell) : NULL;
    if (!detail)
        td_activity_refuse_memory(activity);
    return detail;
}

const td_value *td_detail_retain(const td_value *detail)
{
    if (detail)
        td_ref_retain(&TD_OWNER(detail, struct detail, value)->ref);
    return detail;
}

void td_detail_release(const td_value *detail)
{
    struct detail *whole = detail ? TD_OWNER(detail, struct detail, value) : NULL;
    if (!whole || !td_ref_release(&whole->ref))
        return;
    td_cell_clear(&whole->cell);
    free(whole);
}
