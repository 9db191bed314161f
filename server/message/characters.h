/* The character classes of RFC 3261 §25.1, as one table, and the scanning that the parsers of this folder share. A
 * class is wider than the RFC's where real phones need it to be and no reader can be misled. Any thread. */
#ifndef TD_MESSAGE_CHARACTERS_H
#define TD_MESSAGE_CHARACTERS_H

#include "base/slice.h"

enum td_character_class {
    TD_C_DIGIT = 1 << 0,
    TD_C_LETTER = 1 << 1,
    TD_C_SPACE = 1 << 2, /* with CR and LF, which stand in a value only as a fold */
    TD_C_TOKEN = 1 << 3,
    TD_C_UNRESERVED = 1 << 4,
    TD_C_SCHEME = 1 << 5,
    TD_C_HOST = 1 << 6,
    TD_C_USER = 1 << 7,      /* and the password */
    TD_C_URI_PARAM = 1 << 8, /* a URI's parameters, with their separators */
    TD_C_URI = 1 << 9,       /* any part of any URI; "%" is in none of the URI classes */
    TD_C_VALUE = 1 << 10,    /* a header parameter's value without quotes */
    TD_C_NAME = 1 << 11,     /* a display name without quotes */
    TD_C_VISIBLE = 1 << 12,
};

extern const uint16_t td_character_classes[256];

static inline bool td_is(char byte, unsigned classes)
{
    return td_character_classes[(uint8_t)byte] & classes;
}

/* The first byte from `at` on that is in none of the classes, or `end`. */
static inline const char *td_skip(const char *at, const char *end, unsigned classes)
{
    while (at < end && td_is(*at, classes))
        at++;
    return at;
}

/* The same for a run that is likely to be long: four bytes cost one look at the end. */
static inline const char *td_skip_run(const char *at, const char *end, enum td_character_class class)
{
    for (; end - at >= 4; at += 4) {
#pragma GCC unroll 4
        for (unsigned i = 0; i < 4; i++)
            if (!td_is(at[i], class))
                return at + i;
    }
    return td_skip(at, end, class);
}

static inline bool td_is_all(td_slice text, enum td_character_class class)
{
    return text.length > 0 && td_skip_run(text.data, text.data + text.length, class) == text.data + text.length;
}

static inline td_slice td_trim_between(const char *start, const char *end)
{
    start = td_skip(start, end, TD_C_SPACE);
    while (end > start && td_is(end[-1], TD_C_SPACE))
        end--;
    return td_slice_between(start, end);
}

/* From an opening quote to just past the closing one; NULL if there is none. */
static inline const char *td_skip_quoted(const char *at, const char *end)
{
    for (at++; at < end; at++) {
        if (*at == '"')
            return at + 1;
        if (*at == '\\' && ++at == end)
            break;
    }
    return NULL;
}

/* The value of a hexadecimal digit, or -1. */
static inline int td_hex_value(char digit)
{
    char letter = td_lower(digit);
    if (letter >= 'a' && letter <= 'f')
        return letter - 'a' + 10;
    return td_is(digit, TD_C_DIGIT) ? digit - '0' : -1;
}

/* The byte that a "%HH" at `at` stands for, or -1 if there is none. */
static inline int td_escaped_byte(const char *at, const char *end)
{
    if (end - at < 3 || *at != '%' || td_hex_value(at[1]) < 0 || td_hex_value(at[2]) < 0)
        return -1;
    return td_hex_value(at[1]) * 16 + td_hex_value(at[2]);
}

#endif
