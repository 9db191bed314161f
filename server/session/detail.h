/* A detail is the constant value that comes with an event, a timer or a task. It is counted, and any thread may read
 * it. The `detail` of an occurrence or an activity must come from here. */
#ifndef TD_SESSION_DETAIL_H
#define TD_SESSION_DETAIL_H

#include "base/loop.h"
#include "session/table.h"
#include "tandem/value.h"

struct td_detail_field {
    const char *name;
    td_value value; /* copied; not a table */
};

/* A table of these fields; NULL without memory. */
const td_value *td_detail_create(struct td_loop *loop, const struct td_detail_field *fields, size_t count);

/* A copy of a value that an app has given; NULL after a refusal. */
const td_value *td_detail_copy(td_activity *activity, td_value value);

/* Takes over a cell whose tables are constant. NULL without memory. */
const td_value *td_detail_adopt(struct td_cell cell);

/* Both take NULL. */
const td_value *td_detail_retain(const td_value *detail);
void td_detail_release(const td_value *detail);

#endif
