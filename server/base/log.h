/* The log. Any thread may write; a line is queued and never waits for the output. Control characters are escaped,
 * so that one call is one line. */
#ifndef TD_BASE_LOG_H
#define TD_BASE_LOG_H

#include "base/slice.h"

enum td_log_level { TD_LOG_DEBUG, TD_LOG_INFO, TD_LOG_WARNING, TD_LOG_ERROR };

extern const char *const td_log_level_names[]; /* by level; ends with NULL */

struct td_log_entry {
    enum td_log_level level;
    const char *app;  /* or NULL */
    td_slice call_id; /* or absent */
    td_slice text;
    uint64_t session; /* the app's session that it is of, for traces; or 0 */
};

/* A destination: the writer thread of a server, or the memory of a test. */
struct td_log {
    enum td_log_level level; /* lines below it are dropped */
    void (*write)(struct td_log *log, const struct td_log_entry *entry);
};

/* `log` may be NULL. Text past 2,048 bytes is cut. */
void td_log(struct td_log *log, enum td_log_level level, const char *format, ...) TD_PRINTF(3);

/* The same, with all but the text from `about`. */
void td_log_about(struct td_log *log, struct td_log_entry about, const char *format, ...) TD_PRINTF(3);

#endif
