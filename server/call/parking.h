/* While stored calls are coming back, a request for a dialog that is not there yet waits rather than getting 481. The
 * container's worker only. */
#ifndef TD_CALL_PARKING_H
#define TD_CALL_PARKING_H

#include "call/incoming.h"
#include "call/own_uri.h"

enum { TD_PARKING_LIMIT = 100000 }; /* requests of one worker; further ones get 503 */

/* They nest. The last end lets the requests arrive again, in their order. */
void td_parking_begin(struct td_container *container);
void td_parking_end(struct td_container *container);

/* Takes the request, with the token of its Route or NULL. */
void td_park(struct td_incoming *incoming, const struct td_token *token);

/* Lets go of them, once the closed container has refused them. */
void td_parking_close(struct td_container *container);

#endif
