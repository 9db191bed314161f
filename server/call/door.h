/* What a request from the wire must pass if it begins something: its source's rate limit, and the worker's lobby. */
#ifndef TD_CALL_DOOR_H
#define TD_CALL_DOOR_H

#include "call/core.h"

/* The two callbacks of td_transaction_user, for a container. */
unsigned td_door_screen(void *context, const struct td_packet *request);
void td_door_enter(void *context, struct td_server *server, struct td_packet *request);

#endif
