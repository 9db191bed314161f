/* Flows (RFC 5626) and DNS. An app knows a flow by its token: plain text that it may keep in its data and use as a
 * td_target's `flow`. On failure these return false, NULL or absent, and td_activity_error says why. */
#ifndef TANDEM_NETWORK_H
#define TANDEM_NETWORK_H

#include "tandem/types.h"

/* The flow that a message came on; absent, with no error, if it was made in this server. From now on the app watches
 * the flow. */
TD_API td_slice td_message_flow(td_message *message);

/* When the flow's connection closes, the app's `flow_closed` listener runs, with the token as `flow` in its detail:
 * once in each application session named here that still exists, or else once in a fresh one. `app_session` may be
 * NULL. A flow over UDP never closes. */
TD_API bool td_flow_watch(td_activity *activity, td_slice flow, td_app_session *app_session);

/* False, with no error, if it has closed. */
TD_API bool td_flow_is_open(td_activity *activity, td_slice flow);

/* Both return false, with no error, if it has closed. */
TD_API bool td_flow_keep_alive(td_activity *activity, td_slice flow);
TD_API bool td_flow_close(td_activity *activity, td_slice flow);

/* The fields that its type lacks are zero or absent. */
typedef struct td_lookup_record {
    td_slice value;                  /* A, AAAA: the address. SRV: the target. NAPTR: the replacement. ENUM: a URI */
    unsigned priority, weight, port; /* SRV; a NAPTR's order and preference are the first two */
    td_slice flags, service, regexp; /* NAPTR */
} td_lookup_record;

typedef struct td_lookup_result {
    bool failed; /* no server answered, which is not the same as "no such records" */
    size_t count;
    const td_lookup_record *records;
} td_lookup_result;

/* The activity waits, and the result is filled in when `next` runs. `type` is "A", "AAAA", "SRV" or "NAPTR". */
TD_API const td_lookup_result *td_dns_lookup(td_activity *activity, td_slice name, td_slice type, td_continuation *next,
                                             void *context);

/* Likewise, the SIP URIs of a number (RFC 6116), the best first. `number` is "+15551234", a tel URI, or a SIP URI with
 * user=phone. `domain` may be absent for the server's ENUM domain, or else e164.arpa. */
TD_API const td_lookup_result *td_enum_lookup(td_activity *activity, td_slice number, td_slice domain,
                                              td_continuation *next, void *context);

#endif
