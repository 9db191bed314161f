/* SIP over UDP for one station: its socket of each UDP port. Datagrams are read in batches, and those of one turn are
 * sent in one batch at its end. Only the station's worker may call. */
#ifndef TD_TRANSPORT_UDP_H
#define TD_TRANSPORT_UDP_H

#include "transport/station.h"

/* NULL without memory. */
struct td_udp *td_udp_create(struct td_station *station);

bool td_udp_start(struct td_udp *udp, struct td_error *error);

/* The ticket fails if the kernel refuses the datagram, or if ICMP soon says that its destination is unreachable. */
void td_udp_send(struct td_udp *udp, const struct td_send *send);

/* Afterwards the memory goes by free(), once the worker has stopped. */
void td_udp_stop(struct td_udp *udp);

#endif
