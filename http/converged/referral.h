/* In a cluster, a request whose cookie or URL names a session that this node does not have is offered to the others,
 * and the one that has the session serves it. Request, answer and stream travel through Redis. Any thread. */
#ifndef TD_HTTP_CONVERGED_REFERRAL_H
#define TD_HTTP_CONVERGED_REFERRAL_H

#include "http/converged/gateway.h"

/* The gateway's node must be in a cluster. NULL without memory. */
struct td_referrals *td_referrals_create(struct td_gateway *gateway);

/* Close them once the gateway is closed, and free them after the node. Both accept NULL. */
void td_referrals_close(struct td_referrals *referrals);
void td_referrals_free(struct td_referrals *referrals);

/* For a request whose run is ready to start. True if it has taken the request, which is then answered, or comes to the
 * gateway again if no node has the session. */
bool td_refer(struct td_referrals *referrals, struct td_web_request *request);

#endif
