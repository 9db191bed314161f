#include "base/base32.h"

static const char ALPHABET[] = "0123456789bcdfghjklmnpqrstuvwxyz";

void td_base32_encode(td_slice bytes, struct td_buffer *out)
{
    size_t length = TD_BASE32_LENGTH(bytes.length);
    if (!length || !td_buffer_reserve(out, length))
        return;
    char *next = out->data + out->length;
    unsigned bits = 0, count = 0;
    for (size_t i = 0; i < bytes.length; i++) {
        bits = bits << 8 | (uint8_t)bytes.data[i];
        for (count += 8; count >= 5; count -= 5)
            *next++ = ALPHABET[bits >> (count - 5) & 31];
    }
    if (count)
        *next = ALPHABET[bits << (5 - count) & 31];
    out->length += length;
}

/* What must be added to a letter to give its value, with a bit above that which says that it is one. */
enum { IS_LETTER = 1 << 8 };
static const int16_t OFFSETS[256] = {
    ['0' ... '9'] = IS_LETTER - '0',      ['b' ... 'd'] = IS_LETTER + 10 - 'b', ['f' ... 'h'] = IS_LETTER + 13 - 'f',
    ['j' ... 'n'] = IS_LETTER + 16 - 'j', ['p' ... 'z'] = IS_LETTER + 21 - 'p',
};

bool td_base32_decode(td_slice text, struct td_buffer *out)
{
    size_t length = text.length * 5 / 8;
    if (!length)
        return !text.length;
    if (!td_buffer_reserve(out, length))
        return false;
    char *next = out->data + out->length;
    unsigned bits = 0, count = 0, all = IS_LETTER;
    for (size_t i = 0; i < text.length; i++) {
        unsigned value = (unsigned)((uint8_t)text.data[i] + OFFSETS[(uint8_t)text.data[i]]);
        all &= value;
        bits = bits << 5 | (value & 31);
        if ((count += 5) >= 8)
            *next++ = (char)(bits >> (count -= 8));
    }
    /* Spare bits must be zero, or signed text would have several spellings. */
    if (!all || count >= 5 || (bits & ((1U << count) - 1)) != 0)
        return false;
    out->length += length;
    return true;
}
