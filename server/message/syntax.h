/* The small pieces of RFC 3261 §25's grammar, read as slices of the text that they stand in. Folded lines count as
 * white space. Any thread. */
#ifndef TD_MESSAGE_SYNTAX_H
#define TD_MESSAGE_SYNTAX_H

#include "base/flow.h"

bool td_is_token(td_slice text);

/* True if the text can stand in a header or a start line: it has no CR, LF or NUL. */
bool td_is_line(td_slice text);

/* Takes the next element, trimmed, off a list. Commas inside quotes and angle brackets do not split it. */
bool td_list_next(td_slice *rest, td_slice *element);

/* Takes the next parameter off ";a=1;b". One without a value has an empty value that is not absent. Quotes stay. */
bool td_param_next(td_slice *rest, td_slice *name, td_slice *value);

/* True if the text is empty, or parameters that can stand behind a header's value. */
bool td_is_params(td_slice text);

/* The value of a parameter, whose name may be in any case; absent if there is none. */
td_slice td_param(td_slice params, td_slice name);

/* Splits "value;a=1" into the trimmed value, which it returns, and ";a=1". */
td_slice td_split_params(td_slice text, td_slice *params);

/* Append text without, or with, its quotes and backslashes. Text without quotes is appended as it is. */
void td_unquote(td_slice text, struct td_buffer *out);
void td_quote(td_slice text, struct td_buffer *out);

/* Append text with each %HH decoded, or with all but unreserved characters and `also_allowed` encoded. */
void td_unescape(td_slice text, struct td_buffer *out);
void td_escape(td_slice text, const char *also_allowed, struct td_buffer *out);

/* Appends a header value with each line fold, and any other CR or LF, made one space. */
void td_unfold(td_slice text, struct td_buffer *out);

/* A value of From, To, Contact, Route and their like. */
struct td_name_addr {
    td_slice display_name; /* as written, with its quotes */
    td_slice uri;          /* without angle brackets */
    td_slice params;       /* from the first ";" */
    td_slice tag;          /* the value of that parameter; absent if there is none */
};

/* Checks all but the URI, which td_uri_parse does. */
bool td_name_addr_parse(td_slice text, struct td_name_addr *address);

struct td_via {
    td_slice text; /* the whole value */
    td_slice transport, host, params, branch;
    uint16_t port; /* 0 if there is none */
    bool wants_rport;
};

/* On failure `via` has what could be read, so that a malformed request can still be answered. */
bool td_via_parse(td_slice text, struct td_via *via);

/* Appends the Via with `received` and `rport` saying `source` (RFC 3261 §18.2.1, RFC 3581), whatever the sender had
 * written there. */
void td_via_print_stamped(const struct td_via *via, const struct td_address *source, struct td_buffer *out);

/* Reads "host[:port]" at the start of `rest`, and takes it off. */
bool td_host_port_next(td_slice *rest, td_slice *host, uint16_t *port);

#endif
