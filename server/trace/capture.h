/* A message from the wire in the formats of other tools, with its credentials masked. Any thread. */
#ifndef TD_TRACE_CAPTURE_H
#define TD_TRACE_CAPTURE_H

#include "trace/ring.h"

/* A pcap file is its header, and then its messages. `local` is our end of the event's flow. */
void td_pcap_add_header(struct td_buffer *out);
void td_pcap_add_message(struct td_buffer *out, const struct td_trace_event *event, const struct td_address *local);

/* Who sends, as a HEP collector knows it. */
struct td_hep_agent {
    uint32_t id;
    td_slice password; /* or empty */
};

/* Appends one packet of HEP version 3. `correlation` may be empty. False if the message is too long for one. */
bool td_hep_add_message(struct td_buffer *out, const struct td_trace_event *event, const struct td_address *local,
                        const struct td_hep_agent *agent, td_slice correlation);

#endif
