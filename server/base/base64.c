#include "base/base64.h"

static const char ALPHABET[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

void td_base64_encode(td_slice bytes, struct td_buffer *out)
{
    size_t length = (bytes.length * 8 + 5) / 6;
    if (!length || !td_buffer_reserve(out, length))
        return;
    char *next = out->data + out->length;
    const uint8_t *at = (const uint8_t *)bytes.data, *end = at + bytes.length;
    for (; end - at >= 3; at += 3, next += 4) {
        uint32_t group = (uint32_t)at[0] << 16 | (uint32_t)at[1] << 8 | at[2];
        memcpy(next,
               (char[]){ALPHABET[group >> 18], ALPHABET[group >> 12 & 63], ALPHABET[group >> 6 & 63],
                        ALPHABET[group & 63]},
               4);
    }
    unsigned bits = 0, count = 0;
    for (; at < end; at++) {
        bits = bits << 8 | *at;
        for (count += 8; count >= 6; count -= 6)
            *next++ = ALPHABET[bits >> (count - 6) & 63];
    }
    if (count)
        *next = ALPHABET[bits << (6 - count) & 63];
    out->length += length;
}

/* What must be added to a letter to give its value, with a bit above that which says that it is one. */
enum { IS_LETTER = 1 << 8 };
static const int16_t OFFSETS[256] = {
    ['A' ... 'Z'] = IS_LETTER - 'A', ['a' ... 'z'] = IS_LETTER + 26 - 'a', ['0' ... '9'] = IS_LETTER + 52 - '0',
    ['-'] = IS_LETTER + 62 - '-',    ['_'] = IS_LETTER + 63 - '_',
};

bool td_base64_decode(td_slice text, struct td_buffer *out)
{
    size_t length = text.length * 6 / 8;
    if (!length)
        return !text.length;
    if (!td_buffer_reserve(out, length))
        return false;
    char *next = out->data + out->length;
    unsigned bits = 0, count = 0, all = IS_LETTER;
    for (size_t i = 0; i < text.length; i++) {
        unsigned value = (unsigned)((uint8_t)text.data[i] + OFFSETS[(uint8_t)text.data[i]]);
        all &= value;
        bits = bits << 6 | (value & 63);
        if ((count += 6) >= 8)
            *next++ = (char)(bits >> (count -= 8));
    }
    /* Spare bits must be zero, or signed text would have several spellings. */
    if (!all || count == 6 || (bits & ((1U << count) - 1)) != 0)
        return false;
    out->length += length;
    return true;
}
