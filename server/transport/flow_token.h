/* A flow as signed text, which a Record-Route or Path hands to peers and gets back (RFC 5626 §5.2). Any thread. */
#ifndef TD_TRANSPORT_FLOW_TOKEN_H
#define TD_TRANSPORT_FLOW_TOKEN_H

#include "base/flow.h"
#include "base/hash.h"

/* The longest token. One for UDP over IPv4 has 29 characters. */
enum { TD_FLOW_TOKEN_LIMIT = 61 };

/* Appends digits and small letters only (base/base32.h). */
void td_flow_token_print(const struct td_key *key, const struct td_flow *flow, struct td_buffer *out);

/* False if the text is not a token that was made with this key. */
bool td_flow_token_parse(const struct td_key *key, td_slice text, struct td_flow *flow);

#endif
