/* SIP over WebSocket (RFC 7118) with libwebsockets, as a table for td_sockets_options. */
#ifndef TD_WS_WEBSOCKETS_H
#define TD_WS_WEBSOCKETS_H

const struct td_websockets *td_websockets(void);

#endif
