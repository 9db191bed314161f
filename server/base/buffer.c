#include "base/buffer.h"

#include "base/reserve.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

bool td_buffer_reserve(struct td_buffer *buffer, size_t more)
{
    if (buffer->failed)
        return false;
    if (buffer->capacity - buffer->length >= more)
        return true;
    char *data = NULL;
    size_t capacity = buffer->length + more + buffer->capacity + 64;
    if (more < SIZE_MAX / 4)
        data = realloc(buffer->on_heap ? buffer->data : NULL, capacity);
    if (!data && more < SIZE_MAX / 4 && td_reserve_spend()) {
        capacity = buffer->length + more + 4096;
        data = realloc(buffer->on_heap ? buffer->data : NULL, capacity);
    }
    if (!data) {
        buffer->failed = true;
        return false;
    }
    if (!buffer->on_heap && buffer->length)
        memcpy(data, buffer->data, buffer->length);
    buffer->data = data;
    buffer->capacity = capacity;
    buffer->on_heap = true;
    return true;
}

/* NULL without memory. For a few bytes, writing in place costs less than a call of memcpy. */
static char *extend(struct td_buffer *buffer, size_t length)
{
    if (!length || (buffer->capacity - buffer->length < length && !td_buffer_reserve(buffer, length)))
        return NULL;
    buffer->length += length;
    return buffer->data + buffer->length - length;
}

void td_buffer_add_number(struct td_buffer *buffer, uint64_t number)
{
    unsigned digits = 1;
    for (uint64_t power = 10; number >= power && ++digits < 20;)
        power *= 10;
    for (char *text = extend(buffer, digits); text && digits-- > 0; number /= 10)
        text[digits] = (char)('0' + number % 10);
}

void td_buffer_add_hex(struct td_buffer *buffer, uint64_t number, unsigned digits)
{
    for (char *text = extend(buffer, digits); text && digits-- > 0; number >>= 4)
        text[digits] = "0123456789abcdef"[number & 15];
}

void td_buffer_printf(struct td_buffer *buffer, const char *format, ...)
{
    size_t needed = 1;
    while (td_buffer_reserve(buffer, needed)) {
        size_t room = buffer->capacity - buffer->length;
        va_list arguments;
        va_start(arguments, format);
        int length = vsnprintf(buffer->data + buffer->length, room, format, arguments);
        va_end(arguments);
        if (length < 0) {
            buffer->failed = true;
        } else if ((size_t)length < room) {
            buffer->length += (size_t)length;
            return;
        }
        needed = (size_t)length + 1;
    }
}

const char *td_buffer_text(struct td_buffer *buffer)
{
    if (!td_buffer_reserve(buffer, 1))
        return "";
    buffer->data[buffer->length] = '\0';
    return buffer->data;
}

void td_buffer_free(struct td_buffer *buffer)
{
    if (buffer->on_heap)
        free(buffer->data);
    *buffer = (struct td_buffer){0};
}
