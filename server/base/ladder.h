/* A ladder diagram as text. Name all parties first, then print the head and the rungs. One thread at a time.
 *
 *               alice                    server                   bob
 *         0.000 |-- INVITE ------------->|                        |
 *         0.000 |                        |-- INVITE (tcp) ------->|
 *         0.020 |x- 180 INVITE ----------|                        |
 */
#ifndef TD_BASE_LADDER_H
#define TD_BASE_LADDER_H

#include "base/buffer.h"

enum { TD_LADDER_PARTY_LIMIT = 16 };

/* Zeroed, it has no parties. Their names are borrowed. */
struct td_ladder {
    const char *parties[TD_LADDER_PARTY_LIMIT];
    size_t count;
};

struct td_rung {
    uint64_t time; /* milliseconds */
    const char *from, *to;
    td_slice label; /* cut to fit */
    bool is_lost;
};

/* Returns its column. The parties that do not fit share the last. */
size_t td_ladder_add_party(struct td_ladder *ladder, const char *party);

void td_ladder_print_head(const struct td_ladder *ladder, struct td_buffer *out);
void td_ladder_print_rung(struct td_ladder *ladder, const struct td_rung *rung, struct td_buffer *out);

#endif
