/* The ways in which a resource can be held, and which of them go together. `write` goes with nothing, `read` with
 * everything else, and two of a contract's own modes only if its table says so. A table belongs to its contract and is
 * constant once a claim uses it. Any thread. */
#ifndef TD_SYNC_MODES_H
#define TD_SYNC_MODES_H

#include <stdbool.h>
#include <stdint.h>

enum td_mode { TD_MODE_READ, TD_MODE_WRITE, TD_MODE_FIRST_OWN, TD_MODE_LIMIT = 16 };

/* Bit `1 << mode` for each mode, since two needs may name one resource. */
typedef uint16_t td_mode_set;

enum { TD_READING = 1 << TD_MODE_READ, TD_WRITING = 1 << TD_MODE_WRITE };

/* Indexed by mode, from TD_MODE_FIRST_OWN on. A zeroed table has no modes of its own. */
struct td_modes {
    const char *names[TD_MODE_LIMIT]; /* NULL after the last */
    td_mode_set together[TD_MODE_LIMIT];
};

/* Lets two own modes be held together. A mode goes with itself only if that is allowed too. */
void td_modes_allow(struct td_modes *modes, unsigned first, unsigned second);

/* The table may be NULL for `read` and `write`. */
const char *td_mode_name(const struct td_modes *modes, unsigned mode);

/* Between the tables of two versions of an app, modes are matched by name, and both must allow the pair. */
bool td_modes_conflict(const struct td_modes *first_table, td_mode_set first, const struct td_modes *second_table,
                       td_mode_set second);

#endif
