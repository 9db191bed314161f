/* Starting a background thread. Any thread. */
#ifndef TD_EXEC_THREAD_H
#define TD_EXEC_THREAD_H

#include "base/error.h"

#include <pthread.h>

/* The thread blocks every signal that is not a fault of its own: signals are the main thread's business, and writing
 * to a closed socket must not end the process. `name`, of at most 15 bytes, shows in `top`. */
bool td_thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *context, struct td_error *error);

#endif
