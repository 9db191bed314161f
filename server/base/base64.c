#include "base/base64.h"

#include "base/radix.h"

static const struct td_radix BASE64 = {
    .width = 6,
    .alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_",
    .offsets = {TD_RADIX_RANGE('A', 'Z', 0), TD_RADIX_RANGE('a', 'z', 26), TD_RADIX_RANGE('0', '9', 52),
                TD_RADIX_RANGE('-', '-', 62), TD_RADIX_RANGE('_', '_', 63)},
};

void td_base64_encode(td_slice bytes, struct td_buffer *out)
{
    td_radix_encode(&BASE64, bytes, out);
}

bool td_base64_decode(td_slice text, struct td_buffer *out)
{
    return td_radix_decode(&BASE64, text, out);
}
