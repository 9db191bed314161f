/* Tells an app's handlers of events, timers and tasks. On the thread of the occurrence's loop. */
#ifndef TD_APP_NOTIFY_H
#define TD_APP_NOTIFY_H

#include "base/error.h"
#include "session/program.h"

/* For td_program_hooks. */
void td_app_notify(struct td_program *program, const struct td_occurrence *occurrence);

/* The same; the first failure is written to `cause`, which comes zeroed and must last until `done`. */
void td_app_notify_and_note(struct td_program *program, const struct td_occurrence *occurrence, struct td_error *cause);

#endif
