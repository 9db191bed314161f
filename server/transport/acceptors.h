/* Accepts connections on a station's share of the ports, and deals them to the workers in turn. Only the station's
 * worker may call. */
#ifndef TD_TRANSPORT_ACCEPTORS_H
#define TD_TRANSPORT_ACCEPTORS_H

#include "transport/station.h"

/* NULL without memory. */
struct td_acceptors *td_acceptors_create(struct td_station *station);

bool td_acceptors_start(struct td_acceptors *acceptors, struct td_error *error);

/* Afterwards the memory goes by free(), once the worker has stopped. */
void td_acceptors_stop(struct td_acceptors *acceptors);

#endif
