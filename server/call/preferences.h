/* The order in which a request tries its targets: by q value and the caller's preferences (RFC 3841). Any thread. */
#ifndef TD_CALL_PREFERENCES_H
#define TD_CALL_PREFERENCES_H

#include "message/packet.h"
#include "tandem/call.h"

struct td_ranked {
    const td_target *target;
    unsigned q, score; /* in thousandths */
};

/* Fills `ranked` with the targets that the caller accepts, best first, and returns how many. Equals keep their order.
 */
size_t td_rank_targets(const struct td_packet *request, const td_target *targets, size_t count,
                       struct td_ranked *ranked);

#endif
