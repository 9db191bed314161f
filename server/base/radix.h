/* Bytes as letters of a few bits each, without padding: what base 32 and base 64 have in common. It is inline, so that
 * each gets loops for its own width. */
#ifndef TD_BASE_RADIX_H
#define TD_BASE_RADIX_H

#include "base/buffer.h"

enum { TD_RADIX_IS_LETTER = 1 << 8 };

struct td_radix {
    unsigned width; /* bits in a letter */
    const char *alphabet;
    int16_t offsets[256]; /* what must be added to a letter to give its value and TD_RADIX_IS_LETTER */
};

static inline void td_radix_encode(const struct td_radix *radix, td_slice bytes, struct td_buffer *out)
{
    unsigned width = radix->width, mask = (1U << width) - 1, bits = 0, count = 0;
    size_t length = (bytes.length * 8 + width - 1) / width;
    if (!length || !td_buffer_reserve(out, length))
        return;
    char *next = out->data + out->length;
    for (size_t i = 0; i < bytes.length; i++) {
        bits = bits << 8 | (uint8_t)bytes.data[i];
        for (count += 8; count >= width; count -= width)
            *next++ = radix->alphabet[bits >> (count - width) & mask];
    }
    if (count)
        *next = radix->alphabet[bits << (width - count) & mask];
    out->length += length;
}

static inline bool td_radix_decode(const struct td_radix *radix, td_slice text, struct td_buffer *out)
{
    unsigned width = radix->width, mask = (1U << width) - 1, bits = 0, count = 0, all = TD_RADIX_IS_LETTER;
    size_t length = text.length * width / 8;
    if (!length)
        return !text.length;
    if (!td_buffer_reserve(out, length))
        return false;
    char *next = out->data + out->length;
    for (size_t i = 0; i < text.length; i++) {
        unsigned value = (unsigned)((uint8_t)text.data[i] + radix->offsets[(uint8_t)text.data[i]]);
        all &= value;
        bits = bits << width | (value & mask);
        if ((count += width) >= 8)
            *next++ = (char)(bits >> (count -= 8));
    }
    /* Spare bits must be zero, or signed text would have several spellings. */
    if (!all || count >= width || (bits & ((1U << count) - 1)) != 0)
        return false;
    out->length += length;
    return true;
}

/* The member of `offsets` for a range of letters, whose first has this value. */
#define TD_RADIX_RANGE(first, last, value) [(first)...(last)] = (TD_RADIX_IS_LETTER + (value) - (first))

#endif
