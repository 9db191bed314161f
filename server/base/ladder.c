#include "base/ladder.h"

#include <inttypes.h>

enum { COLUMN_WIDTH = 28, MARGIN = 10, LABEL_LIMIT = COLUMN_WIDTH - 8 };

size_t td_ladder_add_party(struct td_ladder *ladder, const char *party)
{
    for (size_t i = 0; i < ladder->count; i++)
        if (strcmp(ladder->parties[i], party) == 0)
            return i;
    if (ladder->count < TD_LADDER_PARTY_LIMIT) {
        ladder->parties[ladder->count] = ladder->count < TD_LADDER_PARTY_LIMIT - 1 ? party : "others";
        ladder->count++;
    }
    return ladder->count - 1;
}

void td_ladder_print_head(const struct td_ladder *ladder, struct td_buffer *out)
{
    td_buffer_printf(out, "%*s", MARGIN, "");
    for (size_t i = 0; i < ladder->count; i++)
        td_buffer_printf(out, "%-*.*s", i + 1 < ladder->count ? COLUMN_WIDTH : 0, COLUMN_WIDTH - 1, ladder->parties[i]);
    td_buffer_add_byte(out, '\n');
}

void td_ladder_print_rung(struct td_ladder *ladder, const struct td_rung *rung, struct td_buffer *out)
{
    size_t from = td_ladder_add_party(ladder, rung->from) * COLUMN_WIDTH,
           to = td_ladder_add_party(ladder, rung->to) * COLUMN_WIDTH;
    size_t left = from < to ? from : to, right = from < to ? to : from, width = (ladder->count - 1) * COLUMN_WIDTH + 1;
    if (from == to) { /* to itself: an arrow that comes back from the right */
        right = left + COLUMN_WIDTH - 1;
        width = width > right ? width : right;
    }
    char line[TD_LADDER_PARTY_LIMIT * COLUMN_WIDTH + 1];
    memset(line, ' ', sizeof line);
    for (size_t i = 0; i < ladder->count; i++)
        line[i * COLUMN_WIDTH] = '|';
    memset(line + left + 1, '-', right - left - 1);
    line[from < to ? right - 1 : left + 1] = "<>xx"[2 * rung->is_lost + (from < to)];
    size_t length = rung->label.length < LABEL_LIMIT ? rung->label.length : LABEL_LIMIT;
    memset(line + left + 3, ' ', length + 2);
    if (length)
        memcpy(line + left + 4, rung->label.data, length);
    td_buffer_printf(out, "%5" PRIu64 ".%03u %.*s\n", rung->time / 1000, (unsigned)(rung->time % 1000), (int)width,
                     line);
}
