/* The encoding of stored values, the same on every machine: a row of fields, each a number (unsigned LEB128) or bytes
 * (their count as a number, then the bytes). Any thread. */
#ifndef TD_STORE_RECORD_H
#define TD_STORE_RECORD_H

#include "base/buffer.h"

void td_record_add_number(struct td_buffer *record, uint64_t number);
void td_record_add_bytes(struct td_buffer *record, td_slice bytes);

/* A failure sticks, and fields then read as zero or empty, so a reader checks `failed` once. */
struct td_record_reader {
    td_slice rest;
    bool failed;
};

/* A number above `maximum` is a failure. */
uint64_t td_record_read_number(struct td_record_reader *reader, uint64_t maximum);
td_slice td_record_read_bytes(struct td_record_reader *reader);

/* True if every field was sound and nothing is left. */
static inline bool td_record_is_finished(const struct td_record_reader *reader)
{
    return !reader->failed && reader->rest.length == 0;
}

#endif
