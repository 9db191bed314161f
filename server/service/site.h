/* Where browsers find the server, and what their logins are good for. Constant once the node has started, so any thread
 * may read it. */
#ifndef TD_SERVICE_SITE_H
#define TD_SERVICE_SITE_H

#include "service/logins.h"

enum { TD_WEB_URL_LIMIT = 280 };

/* A zeroed site has the defaults. */
struct td_site {
    char url[TD_WEB_URL_LIMIT]; /* SCHEME://HOST[:PORT], for links that leave the site; by default the first domain */
    uint16_t http_port, https_port;
    const char *const
        *origins;            /* further sites whose pages are the operator's own; the list ends with NULL, or is NULL */
    uint32_t login_lifetime; /* seconds */
};

/* Fails unless it is fit to be the site's URL. A final slash is allowed. */
bool td_site_check_url(const char *url, struct td_error *error);

/* The user whom the handshake of a WebSocket, as td_peer has it, proves: a reference, or NULL. */
const struct td_user *td_site_socket_user(const struct td_site *site, struct td_logins *logins, td_slice handshake,
                                          uint64_t now);

#endif
