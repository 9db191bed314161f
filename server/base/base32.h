/* Base 32 for tokens in SIP messages. Its digits and small letters lack "a", "e", "i" and "o", so no token spells the
 * name of a header or a method, which some peers look for anywhere in a message. Any thread. */
#ifndef TD_BASE_BASE32_H
#define TD_BASE_BASE32_H

#include "base/buffer.h"

/* The characters for so many bytes. */
#define TD_BASE32_LENGTH(size) (((size)*8 + 4) / 5)

void td_base32_encode(td_slice bytes, struct td_buffer *out);

/* Appends the bytes. False, with nothing appended, for any text that td_base32_encode could not have written. */
bool td_base32_decode(td_slice text, struct td_buffer *out);

#endif
