/* The pieces of JSON in which the app layer tells people what it found. A function that returns JSON gives a new
 * reference, or NULL without memory. One thread at a time for each value. */
#ifndef TD_APP_REPORT_H
#define TD_APP_REPORT_H

#include "base/json.h"

enum { TD_WARNING_LIMIT = 100 };

/* A string, also of text that was cut inside a character or is not UTF-8; null for NULL. */
json_t *td_report_text(const char *text);

/* A list of the strings before the first NULL. */
json_t *td_report_list(const char *const *texts);

/* Milliseconds since 1970 as RFC 3339 text. */
json_t *td_report_time(uint64_t milliseconds);

/* Returns `json`; if that is NULL, it fails for want of memory. */
json_t *td_report_or_fail(json_t *json, struct td_error *error);

/* {"message", "file", "line"}, without a place that the error lacks. */
json_t *td_report_error(const struct td_error *error);

/* Appends the same to a list of warnings, unless that is full. `file` may be NULL, and `line` 0. */
void td_warn(json_t *warnings, const char *file, unsigned line, const char *format, ...) TD_PRINTF(4);

/* Takes over `item` and the list, and returns the list; or NULL if either is. */
json_t *td_report_append(json_t *list, json_t *item);

/* Takes over both objects, and returns the first with the keys of the second; or NULL if either is. */
json_t *td_report_merge(json_t *object, json_t *more);

#endif
