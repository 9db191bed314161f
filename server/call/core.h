/* The inside of a container, for the files of this layer. Other threads may read the pointers, which are constant. */
#ifndef TD_CALL_CORE_H
#define TD_CALL_CORE_H

#include "call/container.h"
#include "call/keeping.h"
#include "exec/lobby.h"
#include "session/sip_session.h"
#include "transaction/transactions.h"

#define TD_TRY_LATER TD_S("Retry-After: 5\r\n")

struct td_container {
    struct td_visits visits;
    struct td_loop *loop;
    struct td_container_options options;
    const struct td_settings *settings;
    struct td_transactions *transactions;
    struct td_rtpengine *rtpengine; /* NULL if the operator has named none */
    struct td_selector *selector;   /* NULL until the apps have started */
    struct td_link pending;         /* of td_incoming */
    size_t pending_count;
    struct td_keeping keeping;
    struct td_link parked; /* while `parking_count` is not 0 (call/parking.h) */
    unsigned parking_count;
    unsigned
        retry_count; /* of requests that have waited for a takeover, in the pause `retry_pause` (call/handover.h) */
    uint64_t retry_pause;
    struct td_lobby lobby;
    enum td_admission admission; /* of the request that was screened last */
    uint64_t started;            /* milliseconds since 1970 */
    bool is_starting, is_draining, is_closed;
};

static inline struct td_container *td_container_of(const td_session *session)
{
    return TD_OWNER(session->visit->visits, struct td_container, visits);
}

/* The container that owns a Call-ID. Any thread. */
static inline struct td_container *td_container_for(const struct td_container *any, td_slice call_id)
{
    const struct td_loops *loops = any->loop->all;
    return any->options.siblings[td_loops_owner(loops, td_call_hash(loops, call_id))->index];
}

#endif
