#include "base/base32.h"

#include "base/radix.h"

static const struct td_radix BASE32 = {
    .width = 5,
    .alphabet = "0123456789bcdfghjklmnpqrstuvwxyz",
    .offsets = {TD_RADIX_RANGE('0', '9', 0), TD_RADIX_RANGE('b', 'd', 10), TD_RADIX_RANGE('f', 'h', 13),
                TD_RADIX_RANGE('j', 'n', 16), TD_RADIX_RANGE('p', 'z', 21)},
};

void td_base32_encode(td_slice bytes, struct td_buffer *out)
{
    td_radix_encode(&BASE32, bytes, out);
}

bool td_base32_decode(td_slice text, struct td_buffer *out)
{
    return td_radix_decode(&BASE32, text, out);
}
