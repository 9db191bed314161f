/* One worker's HTTP client, on libcurl's multi interface. It is made on first use. Names are looked up by the worker's
 * own DNS client, since libcurl would start a thread for each. Only the worker may call. */
#ifndef TD_TRANSPORT_WEB_CLIENT_H
#define TD_TRANSPORT_WEB_CLIENT_H

#include "transport/station.h"

/* The `fetch` of td_network_operations. */
void td_web_client_fetch(struct td_network *network, struct td_fetch *fetch);

/* Fails every fetch. The station's DNS client must have been stopped. */
void td_web_client_stop(struct td_station *station);

#endif
