/* Runs apps' handlers for the container: finds the one for a message, and starts its activity. */
#ifndef TD_API_DISPATCH_H
#define TD_API_DISPATCH_H

#include "session/delivery.h"

const struct td_dispatcher *td_api_dispatcher(void);

#endif
