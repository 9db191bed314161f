/* Cuts a multipart body (RFC 2046 §5.1) into slices of it. libosip2 cannot do this for us: it does not
 * keep a body's exact bytes, which signatures cover. Any thread. */
#ifndef TD_MESSAGE_MULTIPART_H
#define TD_MESSAGE_MULTIPART_H

#include "base/slice.h"

struct td_multipart {
    td_slice boundary, rest;
    bool is_closed; /* the last boundary has been read */
};

bool td_is_multipart(td_slice content_type);

/* False if the type names no boundary, or the body has none. */
bool td_multipart_open(struct td_multipart *multipart, td_slice content_type, td_slice body);

/* The next part, head and body. False at the end, which has come too early unless `is_closed`. */
bool td_multipart_next(struct td_multipart *multipart, td_slice *part);

#endif
