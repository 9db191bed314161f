/* Calls as an operator counts them: one visit stands for all the apps and legs of a call. The owning worker only. */
#ifndef TD_CALL_CALLS_H
#define TD_CALL_CALLS_H

#include "call/core.h"

/* Makes a visit that began with an INVITE stand for its call, or no longer. */
void td_call_count(struct td_visit *visit, bool counts);

#endif
