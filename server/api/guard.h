/* Enforces an app's declared constraints. The activity's thread only. */
#ifndef TD_API_GUARD_H
#define TD_API_GUARD_H

#include "service/constraint.h"

/* True if the request may go to this module's handler. If not, it has been answered: with a challenge, with 403, or
 * with what the check of its Identity gave. ACK and CANCEL, which cannot be refused, always pass. */
bool td_guard_admits(td_message *request, const struct td_constraint *constraints, size_t count, const char *module);

#endif
