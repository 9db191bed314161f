/* Appends pieces of lines that programs will read, without building a tree first. Any thread. */
#ifndef TD_BASE_PRINT_H
#define TD_BASE_PRINT_H

#include "base/buffer.h"

/* A JSON string of any bytes, in one line. What is not UTF-8 becomes U+FFFD. Absent text is null. */
void td_print_json_string(td_slice text, struct td_buffer *out);

/* Milliseconds since 1970 as "2026-03-01T09:30:00.250Z". */
void td_print_time(uint64_t milliseconds, struct td_buffer *out);

/* Milliseconds as seconds: "1.250". */
void td_print_seconds(uint64_t milliseconds, struct td_buffer *out);

#endif
