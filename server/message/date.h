/* The Date header's format, "Sat, 13 Nov 2010 23:29:00 GMT" (RFC 3261 §20.17), and seconds since 1970. Any thread. */
#ifndef TD_MESSAGE_DATE_H
#define TD_MESSAGE_DATE_H

#include "base/buffer.h"

enum { TD_DATE_LENGTH = 29 };

/* The year must be below 10000. */
void td_date_print(uint64_t seconds, struct td_buffer *out);

/* Names may be in any case, and spaces may be repeated. False for a day that does not exist. */
bool td_date_parse(td_slice text, uint64_t *seconds);

#endif
