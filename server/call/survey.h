/* Calls as an operator sees and ends them. On the container's worker, unless a comment says otherwise. */
#ifndef TD_CALL_SURVEY_H
#define TD_CALL_SURVEY_H

#include "call/container.h"

/* A call in one of the apps that it passes through. Valid during the callback. */
struct td_call_summary {
    char id[24]; /* hexadecimal; td_container_owner_of reads it */
    td_slice call_id, from, to;
    struct td_program *program;        /* NULL where the container itself proxies */
    const td_app_session *app_session; /* likewise */
    bool is_first;                     /* exactly one summary of each call has this */
    td_session_state state;
    uint64_t started; /* milliseconds since 1970 */
    const struct td_visit *visit;
};

/* True if `matches` is for the Call-ID of any leg that is joined to the call's own. */
bool td_call_has_leg(const struct td_call_summary *call, bool (*matches)(td_slice wanted, td_slice call_id),
                     td_slice wanted);

typedef void td_call_visitor(void *context, const struct td_call_summary *call);

/* Lists some calls and returns the next cursor. Start with 0; 0 comes back at the end. */
uint64_t td_container_list_calls(struct td_container *container, uint64_t cursor, td_call_visitor *visit,
                                 void *context);

/* The loop that owns the call with this id, or NULL if it is no id. Any thread. */
struct td_loop *td_container_owner_of(const struct td_loops *loops, td_slice id);

/* Both are false if there is no such call. The second hangs up all its legs. */
bool td_container_get_call(struct td_container *container, td_slice id, td_call_visitor *visit, void *context);
bool td_container_end_call(struct td_container *container, td_slice id);

#endif
