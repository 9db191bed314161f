#include "http/admin/search.h"

/* Tries the places where the text has the given spelling of the first wanted byte. */
static bool search_from(char first, td_slice wanted, td_slice text)
{
    const char *end = text.data + (text.length - wanted.length) + 1;
    for (const char *at = text.data; (at = memchr(at, first, (size_t)(end - at))); at++)
        if (td_slice_equal_fold((td_slice){at, wanted.length}, wanted))
            return true;
    return false;
}

bool td_search_text(td_slice wanted, td_slice text)
{
    if (!wanted.length || wanted.length > text.length)
        return !wanted.length;
    char lower = td_lower(wanted.data[0]);
    return search_from(lower, wanted, text) ||
           (lower >= 'a' && lower <= 'z' && search_from((char)(lower - 'a' + 'A'), wanted, text));
}

bool td_search_json(td_slice wanted, const json_t *value)
{
    if (!wanted.length || json_is_string(value))
        return td_search_text(wanted, td_json_slice(value));
    const char *key;
    json_t *member;
    json_object_foreach ((json_t *)value, key, member)
        if (td_search_json(wanted, member))
            return true;
    for (size_t i = 0; i < json_array_size(value); i++)
        if (td_search_json(wanted, json_array_get(value, i)))
            return true;
    return false;
}
