/* What the handlers that have seen a request before, in this or an earlier app, have noted about it. */
#ifndef TD_CALL_NOTES_H
#define TD_CALL_NOTES_H

#include "base/flow.h"

struct td_request_notes {
    char *user;     /* who it was authenticated as, or NULL */
    bool is_inside; /* an app made it, or sent it on after authenticating it */

    /* Where it came from the wire, which the packet no longer tells once a bridge has rewritten it. */
    struct td_address source;
};

#endif
