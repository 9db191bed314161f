/* What the other end of a TLS connection has proved. Any thread, one at a time for one connection. */
#ifndef TD_TRANSPORT_TLS_PEER_H
#define TD_TRANSPORT_TLS_PEER_H

#include "transport/network.h"

#include <openssl/types.h>

/* True if the certificate stands for this SIP domain (RFC 5922 §7) or IP address. */
bool td_certificate_names(X509 *certificate, td_slice name);

/* What apps may read about a peer: its verified certificate if `tls` is given and has one, and `handshake`. Leaves
 * `peer` NULL if there is neither. False without memory. */
bool td_peer_create(SSL *tls, td_slice handshake, struct td_peer **peer);

#endif
