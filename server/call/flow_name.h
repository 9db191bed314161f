/* A flow as apps get it: its token, and in a cluster a dot and the seat of the node that has it. Any thread. */
#ifndef TD_CALL_FLOW_NAME_H
#define TD_CALL_FLOW_NAME_H

#include "session/settings.h"
#include "transport/flow_token.h"

enum { TD_SEAT_DIGITS = 8, TD_FLOW_NAME_LIMIT = TD_FLOW_TOKEN_LIMIT + 1 + TD_SEAT_DIGITS };

/* A seat of 0 stands for this node, in both. */
void td_flow_name_print(const struct td_settings *settings, const struct td_flow *flow, uint32_t seat,
                        struct td_buffer *out);
bool td_flow_name_parse(const struct td_settings *settings, td_slice name, struct td_flow *flow, uint32_t *seat);

#endif
