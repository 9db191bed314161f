/* Addresses and flows in the store's records. Our end of a flow is kept as its address, since a listener's index means
 * nothing to another run. Any thread. */
#ifndef TD_SESSION_FLOW_RECORD_H
#define TD_SESSION_FLOW_RECORD_H

#include "store/record.h"
#include "transport/listeners.h"

void td_address_encode(const struct td_address *address, struct td_buffer *record);
struct td_address td_address_decode(struct td_record_reader *reader);

/* The listener at `local`, which is the one that the peer's NAT has let through, or else the likeliest; -1 if none can
 * reach the peer. */
int td_listeners_find_again(const struct td_listeners *listeners, const struct td_flow *flow,
                            const struct td_address *local);

/* One that no listener can serve any more is read as no flow. */
void td_flow_encode(const struct td_flow *flow, const struct td_listeners *listeners, struct td_buffer *record);
struct td_flow td_flow_decode(struct td_record_reader *reader, const struct td_listeners *listeners);

#endif
