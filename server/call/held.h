/* Between keeping.c, which writes calls, and held.c, which has the messages that wait for that. */
#ifndef TD_CALL_HELD_H
#define TD_CALL_HELD_H

#include "call/keeping.h"

/* Has the changes written, and then td_held_advance called. */
void td_keeping_ask_for_flush(struct td_keeping *keeping);

/* Gives their tickets to the messages that have none, and sends those that need wait no longer. */
void td_held_advance(struct td_keeping *keeping);

#endif
