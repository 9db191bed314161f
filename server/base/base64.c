#include "base/base64.h"

static const char ALPHABET[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

void td_base64_encode(td_slice bytes, struct td_buffer *out)
{
    size_t length = (bytes.length * 8 + 5) / 6;
    if (!length || !td_buffer_reserve(out, length))
        return;
    char *next = out->data + out->length;
    unsigned bits = 0, count = 0;
    for (size_t i = 0; i < bytes.length; i++) {
        bits = bits << 8 | (uint8_t)bytes.data[i];
        for (count += 8; count >= 6; count -= 6)
            *next++ = ALPHABET[bits >> (count - 6) & 63];
    }
    if (count)
        *next = ALPHABET[bits << (6 - count) & 63];
    out->length += length;
}

static int value_of(char letter)
{
    if (letter >= 'A' && letter <= 'Z')
        return letter - 'A';
    if (letter >= 'a' && letter <= 'z')
        return letter - 'a' + 26;
    if (letter >= '0' && letter <= '9')
        return letter - '0' + 52;
    if (letter == '-')
        return 62;
    return letter == '_' ? 63 : -1;
}

bool td_base64_decode(td_slice text, struct td_buffer *out)
{
    size_t start = out->length, done = 0;
    unsigned bits = 0, count = 0;
    for (int value; done < text.length && (value = value_of(text.data[done])) >= 0; done++) {
        bits = bits << 6 | (unsigned)value;
        count += 6;
        if (count >= 8) {
            count -= 8;
            td_buffer_add_byte(out, (char)(bits >> count));
        }
    }
    /* Spare bits must be zero, or signed text would have several spellings. */
    if (done == text.length && count < 6 && (bits & ((1U << count) - 1)) == 0 && !out->failed)
        return true;
    out->length = start;
    return false;
}
