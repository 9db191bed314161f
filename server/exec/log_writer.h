/* A log whose lines wait in a bounded queue for a thread of its own, so that a slow reader never holds up a worker.
 * Lines that find the queue full are counted, and the count is written once there is room. Any thread may write.
 *
 *     2026-03-01T09:30:00.250Z warning [pbx] (a84b4c76e66710) text
 *     {"time":"2026-03-01T09:30:00.250Z","level":"warning","app":"pbx","call_id":"a84b4c76e66710","text":"text"} */
#ifndef TD_EXEC_LOG_WRITER_H
#define TD_EXEC_LOG_WRITER_H

#include "base/error.h"
#include "base/log.h"

enum { TD_LOG_QUEUE_LIMIT = 1 << 20 }; /* bytes */

enum td_log_format { TD_LOG_AS_TEXT, TD_LOG_AS_JSON };

/* Writes to a descriptor that stays the caller's, usually standard error. */
struct td_log *td_log_writer_create(int descriptor, enum td_log_level level, enum td_log_format format,
                                    struct td_error *error);

/* How many lines were dropped since the start. */
uint64_t td_log_writer_dropped(struct td_log *log);

/* Writes what is queued, and ends the thread. Accepts NULL. */
void td_log_writer_free(struct td_log *log);

#endif
