/* What an app declares that a request must show before a handler sees it. Plain data, owned by the app. */
#ifndef TD_SERVICE_CONSTRAINT_H
#define TD_SERVICE_CONSTRAINT_H

#include "tandem/auth.h"

/* Each list ends with NULL. Every constraint that covers a request must hold. */
struct td_constraint {
    const char *const *methods; /* that it covers; NULL for all */
    const char *const *modules; /* likewise */

    const char *const *roles; /* one is needed; "*" is any user, and an empty list nobody. NULL asks for no login */
    td_challenge challenge;
    bool needs_secure_transport;
    bool needs_identity; /* RFC 4474 */
};

#endif
