#include "base/slice.h"

#include <stdlib.h>

bool td_slice_starts_with(td_slice text, td_slice prefix)
{
    return text.length >= prefix.length && td_slice_equal((td_slice){text.data, prefix.length}, prefix);
}

bool td_slice_starts_with_fold(td_slice text, td_slice prefix)
{
    return text.length >= prefix.length && td_slice_equal_fold((td_slice){text.data, prefix.length}, prefix);
}

bool td_slice_ends_with_fold(td_slice text, td_slice suffix)
{
    if (suffix.length == 0)
        return true;
    return text.length >= suffix.length &&
           td_slice_equal_fold((td_slice){text.data + text.length - suffix.length, suffix.length}, suffix);
}

static bool is_space(char byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

td_slice td_slice_trim(td_slice text)
{
    while (text.length && is_space(text.data[0])) {
        text.data++;
        text.length--;
    }
    while (text.length && is_space(text.data[text.length - 1]))
        text.length--;
    return text;
}

td_slice td_slice_cut(td_slice *rest, char separator)
{
    td_slice all = *rest;
    const char *found = all.length ? memchr(all.data, separator, all.length) : NULL;
    if (!found) {
        *rest = (td_slice){0};
        return all;
    }
    *rest = td_slice_between(found + 1, all.data + all.length);
    return td_slice_between(all.data, found);
}

bool td_slice_to_number(td_slice text, uint64_t maximum, uint64_t *number)
{
    uint64_t value = 0;
    for (size_t i = 0; i < text.length; i++) {
        unsigned digit = (unsigned)(text.data[i] - '0');
        if (digit > 9 || __builtin_mul_overflow(value, 10, &value) || __builtin_add_overflow(value, digit, &value) ||
            value > maximum)
            return false;
    }
    if (text.length)
        *number = value;
    return text.length > 0;
}

char *td_slice_copy(td_slice text)
{
    char *copy = malloc(text.length + 1);
    if (!copy)
        return NULL;
    if (text.length)
        memcpy(copy, text.data, text.length);
    copy[text.length] = '\0';
    return copy;
}

bool td_slice_to_hex(td_slice text, uint64_t *number)
{
    /* What makes a digit's value of its low four bits, with a bit that marks it as a digit. */
    enum { IS_DIGIT = 16 };
    static const uint8_t offsets[256] = {
        ['0' ... '9'] = IS_DIGIT, ['A' ... 'F'] = IS_DIGIT + 9, ['a' ... 'f'] = IS_DIGIT + 9};
    uint64_t value = 0;
    unsigned all = IS_DIGIT;
    for (size_t i = 0; i < text.length; i++) {
        uint8_t digit = (uint8_t)text.data[i];
        all &= offsets[digit];
        value = value << 4 | ((digit + offsets[digit]) & 15);
    }
    *number = all ? value : 0;
    return all && text.length >= 1 && text.length <= 16;
}
