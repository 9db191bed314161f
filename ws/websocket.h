/* One WebSocket connection. It lives as long as libwebsockets' own object for it. Only its worker may call. */
#ifndef TD_WS_WEBSOCKET_H
#define TD_WS_WEBSOCKET_H

#include "transport/connection.h"

#include <libwebsockets.h>

/* Takes over an accepted socket, also to close it if that fails. */
void td_websocket_adopt(struct lws_vhost *host, struct td_station *station, int descriptor, const struct td_flow *flow);

/* Whatever libwebsockets says about a connection. Returns what it expects: 0 to go on, -1 to close. */
int td_websocket_event(struct lws *socket, enum lws_callback_reasons reason, void *session, void *data, size_t length);

#endif
