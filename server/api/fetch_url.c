#include "api/fetch_url.h"

#include <curl/curl.h>
#include <stdlib.h>

static bool add_part(CURLU *parsed, CURLUPart part, struct td_buffer *out)
{
    char *text = NULL;
    bool is_there = curl_url_get(parsed, part, &text, part == CURLUPART_PORT ? CURLU_DEFAULT_PORT : 0) == CURLUE_OK;
    td_buffer_add(out, td_slice_of(text));
    curl_free(text);
    return is_there;
}

static const char *describe(struct td_fetch_url *url, CURLU *parsed)
{
    add_part(parsed, CURLUPART_SCHEME, &url->origin);
    td_slice scheme = td_buffer_slice(&url->origin);
    if (!td_slice_equal(scheme, TD_S("http")) && !td_slice_equal(scheme, TD_S("https")))
        return "it must begin with http:// or https://";
    td_buffer_add(&url->origin, TD_S("://"));
    bool is_whole = add_part(parsed, CURLUPART_HOST, &url->origin);
    td_buffer_add_byte(&url->origin, ':');
    is_whole =
        is_whole && add_part(parsed, CURLUPART_PORT, &url->origin) && add_part(parsed, CURLUPART_URL, &url->text);
    td_buffer_text(&url->text);
    td_buffer_text(&url->origin);
    if (!is_whole || url->text.failed || url->origin.failed)
        return "out of memory";
    /* libcurl undoes escapes in a host. */
    for (size_t i = 0; i < url->origin.length; i++)
        if (url->origin.data[i] <= ' ' || url->origin.data[i] > '~')
            return "its host must be ASCII";
    return url->text.length > TD_FETCH_URL_LIMIT ? "it is too long" : NULL;
}

const char *td_fetch_url_parse(struct td_fetch_url *url, const char *base, td_slice text)
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] <= ' ' || text.data[i] > '~')
            return "spaces, line breaks and letters beyond ASCII must be escaped";
    if (text.length > TD_FETCH_URL_LIMIT)
        return "it is too long";
    CURLU *parsed = curl_url();
    char *copy = td_slice_copy(text);
    CURLUcode code = parsed && copy ? CURLUE_OK : CURLUE_OUT_OF_MEMORY;
    if (!code && base)
        code = curl_url_set(parsed, CURLUPART_URL, base, 0);
    if (!code)
        code = curl_url_set(parsed, CURLUPART_URL, copy, CURLU_NON_SUPPORT_SCHEME);
    const char *fault = code && code != CURLUE_BAD_SCHEME ? curl_url_strerror(code) : describe(url, parsed);
    curl_url_cleanup(parsed);
    free(copy);
    return fault;
}

void td_fetch_url_free(struct td_fetch_url *url)
{
    td_buffer_free(&url->text);
    td_buffer_free(&url->origin);
}
