/* A growing run of bytes. A failed allocation sticks, so a writer appends freely and checks `failed` once.
 * A zeroed buffer is empty and ready. */
#ifndef TD_BASE_BUFFER_H
#define TD_BASE_BUFFER_H

#include "base/slice.h"

struct td_buffer {
    char *data;
    size_t length, capacity;
    bool on_heap, failed;
};

/* A buffer that starts in the caller's array and moves to the heap only if it outgrows it. */
#define TD_BUFFER_ON(array) ((struct td_buffer){.data = (array), .capacity = sizeof(array)})

/* Makes room for `more` bytes after `length`. */
bool td_buffer_reserve(struct td_buffer *buffer, size_t more);

static inline void td_buffer_add(struct td_buffer *buffer, td_slice bytes)
{
    if (bytes.data && bytes.length &&
        (buffer->capacity - buffer->length >= bytes.length || td_buffer_reserve(buffer, bytes.length))) {
        memcpy(buffer->data + buffer->length, bytes.data, bytes.length);
        buffer->length += bytes.length;
    }
}

static inline void td_buffer_add_byte(struct td_buffer *buffer, char byte)
{
    td_buffer_add(buffer, (td_slice){&byte, 1});
}

static inline td_slice td_buffer_slice(const struct td_buffer *buffer)
{
    return (td_slice){buffer->data, buffer->length};
}

void td_buffer_add_number(struct td_buffer *buffer, uint64_t number);

/* The lowest `digits` hexadecimal digits, at most 16. */
void td_buffer_add_hex(struct td_buffer *buffer, uint64_t number, unsigned digits);

void td_buffer_printf(struct td_buffer *buffer, const char *format, ...) TD_PRINTF(2);

/* The content with a NUL behind it; "" if the buffer has failed. */
const char *td_buffer_text(struct td_buffer *buffer);

void td_buffer_free(struct td_buffer *buffer);

#endif
