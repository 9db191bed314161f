/* What the operator has set for the SIP container. Constant once the workers run, so any thread may read it. */
#ifndef TD_SESSION_SETTINGS_H
#define TD_SESSION_SETTINGS_H

#include "base/hash.h"
#include "message/uri.h"
#include "transport/listeners.h"

enum { TD_DOMAIN_LIMIT = 64, TD_TRUSTED_LIMIT = 64, TD_DEFAULT_CALL_LENGTH_LIMIT = 12 * 3600 };

struct td_settings {
    const struct td_listeners *listeners;
    const char *domains[TD_DOMAIN_LIMIT];
    unsigned domain_count;
    struct td_subnet trusted[TD_TRUSTED_LIMIT]; /* peers whose P-Asserted-Identity is believed */
    unsigned trusted_count;
    struct td_key secret;       /* signs routes, flow tokens and nonces; kept in the store */
    uint32_t call_length_limit; /* seconds */
    uint32_t overload_delay;    /* milliseconds (exec/overload.h); 0 for the default */
    const char *enum_domain;    /* where tel URIs are looked up, or NULL */

    struct td_cluster *cluster; /* or NULL */
    uint32_t seat;              /* this node's in it; or 0 */

    struct td_address rtpengine;    /* the media relay's control port; zeroed if there is none */
    const char *const *ice_servers; /* ends with NULL; or NULL. These two are for service/media_ice.h */
    const char *turn_secret;        /* or NULL */
};

/* True if the URI names one of our domains, or one of our listeners. One that names no transport may mean any, since
 * clients on connections often leave it out. */
bool td_settings_is_ours(const struct td_settings *settings, const struct td_uri *uri);

/* The same of a Request-URI. In a request that came by UDP, one that names no transport means UDP. */
struct td_packet;
bool td_settings_is_destination(const struct td_settings *settings, const struct td_packet *request);

bool td_settings_trusts(const struct td_settings *settings, const struct td_address *peer);

#endif
