/* Third-party call control (RFC 3725). The first party is asked for an offer, the second is called with it, and its
 * answer goes back in the first's ACK: flow I, which every phone and browser can follow. If the second rings for longer
 * than that ACK can wait, the first is parked on a placeholder and later asked for a new offer. The owning worker only.
 */
#ifndef TD_CALL_CONNECT_H
#define TD_CALL_CONNECT_H

#include "call/attempt.h"

/* Takes a chain of partners: the order to call the first party, that to call the second, and the attempt that gets the
 * outcome. Each order has an INVITE without a body, and a session that is yet to be entered. */
void td_connect_start(struct td_attempt *first);

#endif
