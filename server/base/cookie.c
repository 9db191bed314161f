#include "base/cookie.h"

bool td_cookie_next(td_slice *rest, td_slice *name, td_slice *value)
{
    while (rest->length) {
        td_slice pair = td_slice_cut(rest, ';');
        const char *sign = pair.length ? memchr(pair.data, '=', pair.length) : NULL;
        if (!sign)
            continue;
        *name = td_slice_trim(td_slice_between(pair.data, sign));
        *value = td_slice_trim(td_slice_between(sign + 1, pair.data + pair.length));
        return true;
    }
    return false;
}

td_slice td_cookie_find(td_slice header, td_slice name)
{
    for (td_slice each, value; td_cookie_next(&header, &each, &value);)
        if (td_slice_equal(each, name))
            return value;
    return (td_slice){0};
}
