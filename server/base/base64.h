/* Base 64 with the URL-safe alphabet and no padding (RFC 4648 §5), which can stand in a URI or a token. Any thread. */
#ifndef TD_BASE_BASE64_H
#define TD_BASE_BASE64_H

#include "base/buffer.h"

void td_base64_encode(td_slice bytes, struct td_buffer *out);

/* Appends the bytes. False, with nothing appended, for any text that td_base64_encode could not have written. */
bool td_base64_decode(td_slice text, struct td_buffer *out);

#endif
