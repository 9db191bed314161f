/* The STUN and TURN servers that browsers are told of. Any thread. */
#ifndef TD_SERVICE_MEDIA_ICE_H
#define TD_SERVICE_MEDIA_ICE_H

#include "base/error.h"
#include "session/settings.h"

#include <jansson.h>

enum { TD_TURN_CREDENTIAL_LIFE = 24 * 3600 }; /* seconds */

/* One value of the setting: a STUN or TURN URI (RFC 7064, RFC 7065). A TURN URI may have "user:password@" before its
 * host. */
bool td_ice_server_check(const char *value, struct td_error *error);

/* Browsers refuse a TURN server without credentials, so each must have its own, or there must be a secret. */
bool td_ice_servers_check(const struct td_settings *settings, struct td_error *error);

/* A list of RTCIceServer objects; NULL without memory. TURN servers are in it only if there is a `user`, since their
 * credentials are for those who have logged in. `wall` is milliseconds since 1970. */
json_t *td_ice_servers_for(const struct td_settings *settings, td_slice user, uint64_t wall);

#endif
