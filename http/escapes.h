/* Percent escapes (RFC 3986 §2.1). Any thread. */
#ifndef TD_HTTP_ESCAPES_H
#define TD_HTTP_ESCAPES_H

#include "base/arena.h"

enum td_escaping { TD_ESCAPED_AS_PATH, TD_ESCAPED_AS_FORM /* where "+" is a space */ };

/* Undoes them, into the arena. NULL without memory, and unless the result is UTF-8 without NUL. */
const char *td_percent_decode(struct td_arena *arena, td_slice text, enum td_escaping escaping);

#endif
