#include "transport/origins.h"

/* Browsers send no final slash and no default port. */
static td_slice trim(td_slice origin)
{
    if (td_slice_ends_with_fold(origin, TD_S("/")))
        origin.length--;
    if (td_slice_starts_with_fold(origin, TD_S("https:")) && td_slice_ends_with_fold(origin, TD_S(":443")))
        origin.length -= strlen(":443");
    else if (td_slice_starts_with_fold(origin, TD_S("http:")) && td_slice_ends_with_fold(origin, TD_S(":80")))
        origin.length -= strlen(":80");
    return origin;
}

static bool is_origin(const char *text)
{
    const char *separator = strstr(text, "://");
    return separator && separator != text && separator[3] && !strpbrk(separator + 3, "/?#@*, \t");
}

bool td_origins_parse(const char *const *texts, struct td_arena *arena, const char ***origins, struct td_error *error)
{
    size_t count = 0;
    while (texts && texts[count])
        count++;
    *origins = count ? td_arena_allocate(arena, (count + 1) * sizeof **origins) : NULL;
    for (size_t i = 0; i < count; i++) {
        const char *origin = *origins ? td_arena_copy(arena, trim(td_slice_of(texts[i]))) : NULL;
        if (!origin)
            return td_fail_memory(error);
        if (!is_origin(origin)) {
            return td_fail(error, TD_INVALID,
                           "\"%s\" is no origin: write SCHEME://HOST or SCHEME://HOST:PORT, as in https://example.com",
                           texts[i]);
        }
        (*origins)[i] = origin;
    }
    return true;
}

bool td_origins_allow(const char *const *origins, td_slice origin)
{
    if (!origins || !origin.data)
        return true;
    for (; *origins; origins++) {
        if (td_slice_equal_fold(td_slice_of(*origins), origin))
            return true;
    }
    return false;
}
