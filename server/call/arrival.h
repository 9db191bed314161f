/* The door for requests from the wire: takes off what names us, and sends each to its dialog or to the router. The
 * owning worker only. */
#ifndef TD_CALL_ARRIVAL_H
#define TD_CALL_ARRIVAL_H

#include "call/core.h"

/* `server` is NULL for an ACK. */
void td_request_arrive(struct td_container *container, struct td_server *server, struct td_packet *request);

/* The rest of that, which a request inside a dialog may go through again. The caller holds a reference. */
struct td_incoming;
void td_request_proceed(struct td_incoming *incoming);

#endif
