/* Hides the credentials in a SIP message, or in a part of one. Any thread. */
#ifndef TD_TRACE_MASK_H
#define TD_TRACE_MASK_H

#include "base/buffer.h"

/* Overwrites them with "x", so every length stays right. It takes any bytes, and treats a body's lines like headers,
 * since a body may hold a message. */
void td_mask(char *text, size_t length);

/* The same for a URI or an address, but quick where that has nothing to hide. */
void td_mask_address(char *text, size_t length);

/* Appends a masked copy, and returns that; it is empty if the buffer has failed. */
td_slice td_add_masked(struct td_buffer *out, td_slice text);

#endif
