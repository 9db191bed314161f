/* Takes an initial request from app to app, as the application router says, and at the end of its chain onto the wire.
 * The owning worker only. */
#ifndef TD_CALL_ROUTING_H
#define TD_CALL_ROUTING_H

#include "call/outgoing.h"

/* A request from the wire, without the Routes that name us. */
void td_route_arrived(struct td_incoming *incoming);

/* A request that an app sends, or passes on. It may change the heading, and take what that holds. `sender` is NULL
 * where the container itself proxies. */
void td_route_onward(struct td_outgoing *outgoing, struct td_heading *heading, const struct td_program *sender);

#endif
