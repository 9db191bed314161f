/* Entity tags (RFC 9110 §8.8.3), made from the content. Any thread. */
#ifndef TD_HTTP_ETAG_H
#define TD_HTTP_ETAG_H

#include "base/slice.h"

struct td_etag {
    char text[40]; /* with its quotes */
};

struct td_etag td_etag_of_digest(const unsigned char sha256[32]);

/* False without memory. */
bool td_etag_of(td_slice content, struct td_etag *tag);

/* True if the value of an If-Match or If-None-Match header is "*", or lists the tag. */
bool td_etag_is_listed(const struct td_etag *tag, td_slice header);

#endif
