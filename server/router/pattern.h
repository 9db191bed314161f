/* The regular expressions of router files. They are written for Java and run by the C library, so what Java spells
 * otherwise is translated, and what has no counterpart is refused. A pattern is constant; any thread may use it. */
#ifndef TD_ROUTER_PATTERN_H
#define TD_ROUTER_PATTERN_H

#include "base/error.h"

enum {
    TD_PATTERN_LENGTH_LIMIT = 512,
    TD_PATTERN_REPEAT_LIMIT = 1000 /* all counts multiplied, with 2 for a repeated group */
};

struct td_pattern;

struct td_pattern *td_pattern_compile(td_slice source, struct td_error *error);

/* Accepts NULL. */
void td_pattern_free(struct td_pattern *pattern);

/* True if the pattern matches anywhere in the text. "^" and "$" match at the ends of every line. */
bool td_pattern_is_in(const struct td_pattern *pattern, td_slice text);

#endif
