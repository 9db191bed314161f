/* A worker's UDP socket for talking to the media relay. It is opened on first use. Only the worker may call. */
#ifndef TD_TRANSPORT_CONTROL_H
#define TD_TRANSPORT_CONTROL_H

#include "transport/station.h"

/* The `send_control` of td_network_operations. */
void td_control_send(struct td_network *network, const struct td_address *to, td_slice datagram);

void td_control_stop(struct td_station *station);

#endif
