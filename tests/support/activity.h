/* An activity without a node, for what needs one only for its memory. */
#ifndef TESTS_SUPPORT_ACTIVITY_H
#define TESTS_SUPPORT_ACTIVITY_H

#include "support/stage.h"

#include <tandem/activity.h>

enum { ACTIVITY_MEMORY_LIMIT = 1 << 20 };

/* Runs the step on a stage of its own, and fails unless the activity ends well. */
void run_as_activity(td_continuation *step, void *context);

#endif
