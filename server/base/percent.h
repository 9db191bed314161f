/* Writing percent escapes (RFC 3986 §2.1). Any thread. */
#ifndef TD_BASE_PERCENT_H
#define TD_BASE_PERCENT_H

#include "base/buffer.h"

/* Escapes every byte but letters, digits and "-._~/". */
void td_percent_encode(td_slice text, struct td_buffer *out);

#endif
