/* A request for a tel URI has no next hop until ENUM (RFC 6116) gives it a SIP URI. The owning worker only. */
#ifndef TD_CALL_NUMBER_H
#define TD_CALL_NUMBER_H

#include "call/outgoing.h"

/* Looks the number up and routes the request on, or refuses it. Takes what the heading holds. */
void td_route_number(struct td_outgoing *outgoing, struct td_heading *heading);

/* Refuses the request with 487 instead. */
void td_number_cancel(struct td_number *number);

#endif
