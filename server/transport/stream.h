/* SIP over TCP and TLS connections, accepted or opened by us. A stream frees itself once it has closed. Only the
 * station's worker may call. */
#ifndef TD_TRANSPORT_STREAM_H
#define TD_TRANSPORT_STREAM_H

#include "transport/connection.h"

/* Takes over an accepted socket, also to close it if that fails. */
void td_stream_adopt(struct td_station *station, int descriptor, const struct td_flow *flow);

/* Of a flow's destination. The worker that owns the hash owns our connections to there. Any thread. */
uint64_t td_stream_hash(const struct td_loops *loops, const struct td_flow *flow);

/* A connection that we opened from the flow's listener to its destination, or NULL. */
struct td_connection *td_stream_find(struct td_station *station, const struct td_flow *flow);

/* The same, opened now if there is none. On TLS it is one whose server must prove `peer_name`, or without a name its
 * IP address. NULL if none can be opened. */
struct td_connection *td_stream_reach(struct td_station *station, const struct td_flow *flow, td_slice peer_name);

#endif
