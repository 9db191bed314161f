/* Comparing, cutting and converting slices. Case is ASCII case. Any thread. */
#ifndef TD_BASE_SLICE_H
#define TD_BASE_SLICE_H

#include "tandem/types.h"

#define TD_COUNT(array) (sizeof(array) / sizeof((array)[0]))

static inline td_slice td_slice_between(const char *start, const char *end)
{
    return (td_slice){start, (size_t)(end - start)};
}

static inline char td_lower(char letter)
{
    return (char)(letter >= 'A' && letter <= 'Z' ? letter + ('a' - 'A') : letter);
}

static inline bool td_slice_equal(td_slice left, td_slice right)
{
    return left.length == right.length && (left.length == 0 || memcmp(left.data, right.data, left.length) == 0);
}

static inline bool td_slice_equal_fold(td_slice left, td_slice right)
{
    if (left.length != right.length)
        return false;
    for (size_t i = 0; i < left.length; i++)
        if (left.data[i] != right.data[i] && td_lower(left.data[i]) != td_lower(right.data[i]))
            return false;
    return true;
}

bool td_slice_starts_with(td_slice text, td_slice prefix);
bool td_slice_starts_with_fold(td_slice text, td_slice prefix);
bool td_slice_ends_with_fold(td_slice text, td_slice suffix);

/* Without the spaces, tabs, CRs and LFs at either end. */
td_slice td_slice_trim(td_slice text);

/* Returns what stands before the first separator, or all if there is none, and leaves what follows in `rest`. */
td_slice td_slice_cut(td_slice *rest, char separator);

/* Reads decimal digits and nothing else. False if there are none, or the number is above `maximum`. */
bool td_slice_to_number(td_slice text, uint64_t maximum, uint64_t *number);

/* Reads 1 to 16 hexadecimal digits and nothing else. */
bool td_slice_to_hex(td_slice text, uint64_t *number);

/* A copy that ends in NUL, for free(); NULL without memory. */
char *td_slice_copy(td_slice text);

#endif
