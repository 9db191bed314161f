/* The commands' output. Much of it comes from the network, so control characters are printed as escapes. */
#ifndef TD_CLI_PRINT_H
#define TD_CLI_PRINT_H

#include "base/json.h"

enum { TD_COLUMN_LIMIT = 10 };

void td_print_json(const json_t *value);

/* Lines, which may end in CRLF, as they are. */
void td_print_text(td_slice text);

/* A line for each key, with what is nested indented below it. Warnings and empty values are left out. */
void td_print_outline(const json_t *object);
void td_print_outline_without(const json_t *object, const char *key);

/* A list of objects, with a column for each key; the keys end with NULL. An empty list prints the hint. */
void td_print_table(const json_t *items, const char *const *keys, const char *hint);

/* The "warnings" of a report, on standard error. */
void td_print_warnings(const json_t *report);

/* On standard error; and as JSON on standard output too, if that is asked for. */
void td_print_error(const struct td_error *error, bool as_json);

#endif
