/* The cookies that a reply sets (RFC 6265 §4.1). */
#include "api/http_run.h"
#include "base/percent.h"
#include "base/text.h"
#include "message/syntax.h"
#include "session/activity_state.h"

enum { COOKIE_SIZE_LIMIT = 4096 }; /* of a name and value, as browsers have it */

void td_cookie_print(const td_field *cookie, const td_cookie_options *options, bool is_secure, struct td_buffer *out)
{
    td_buffer_printf(out, "%.*s=", TD_SLICE_ARGS(cookie->name));
    td_percent_encode(cookie->value, out);
    td_buffer_printf(out, "; Path=%.*s", TD_SLICE_ARGS(options->path));
    if (!cookie->value.data)
        td_buffer_add(out, TD_S("; Max-Age=0"));
    else if (options->max_age > 0)
        td_buffer_printf(out, "; Max-Age=%.0f", options->max_age < 1 ? 1 : options->max_age);
    td_buffer_printf(out, "; SameSite=%s%s%s", options->same_site == TD_SAME_SITE_STRICT ? "Strict" : "Lax",
                     options->scripts ? "" : "; HttpOnly", is_secure ? "; Secure" : "");
}

bool td_http_run_set_cookie(struct td_http_run *run, const td_field *cookie, td_cookie_options options)
{
    td_activity *activity = run->activity;
    char path_space[128], line_space[256];
    struct td_buffer path = TD_BUFFER_ON(path_space), line = TD_BUFFER_ON(line_space);
    td_buffer_printf(&path, "/%s", td_app_name(run->app));
    options.path = options.path.data ? options.path : td_buffer_slice(&path);
    td_cookie_print(cookie, &options, run->request.is_secure, &line);

    struct td_set_cookie *set = NULL;
    td_slice rest = td_buffer_slice(&line);
    if (line.failed || path.failed)
        td_activity_refuse_memory(activity);
    else if (td_slice_cut(&rest, ';').length > COOKIE_SIZE_LIMIT)
        td_activity_refuse(activity, "a cookie can have up to %d bytes, with its name and escapes", COOKIE_SIZE_LIMIT);
    else if (run->cookie_count == TD_HTTP_REPLY_COOKIE_LIMIT ||
             run->cookie_size + line.length > TD_HTTP_REPLY_HEAD_LIMIT)
        td_activity_refuse(activity, "a reply can set up to %d cookies, of %d bytes together",
                           TD_HTTP_REPLY_COOKIE_LIMIT, TD_HTTP_REPLY_HEAD_LIMIT);
    else if ((set = td_activity_allocate(activity, sizeof *set)))
        *set = (struct td_set_cookie){run->cookies, td_activity_copy(activity, td_buffer_slice(&line))};
    td_buffer_free(&path);
    td_buffer_free(&line);
    if (!set || !set->line.data)
        return false;
    run->cookies = set;
    run->cookie_count++;
    run->cookie_size += set->line.length;
    return true;
}

static bool is_path(td_slice path)
{
    for (size_t i = 0; i < path.length; i++)
        if ((unsigned char)path.data[i] <= ' ' || (unsigned char)path.data[i] > '~' || path.data[i] == ';')
            return false;
    return td_slice_starts_with(path, TD_S("/"));
}

bool td_http_set_cookie(td_activity *activity, td_slice name, td_slice value, const td_cookie_options *options)
{
    struct td_http_run *run = td_http_route_run(activity, "set a cookie");
    td_cookie_options given = options ? *options : (td_cookie_options){0};
    uint64_t lifetime;
    if (!run || !td_activity_check_seconds(activity, "a cookie's \"max_age\"", given.max_age, &lifetime))
        return false;
    if (!td_is_token(name))
        return td_activity_refuse(activity, "\"%.*s\" is not the name of a cookie", TD_SLICE_ARGS(name));
    if (td_slice_starts_with(name, TD_S(TD_OWN_COOKIE_PREFIX)))
        return td_activity_refuse(activity,
                                  "cookies whose names begin with \"" TD_OWN_COOKIE_PREFIX "\" are the server's");
    if (value.length && (!td_text_is_utf8(value) || memchr(value.data, 0, value.length)))
        return td_activity_refuse(activity, "a cookie's value must be UTF-8 without NUL");
    if (given.path.data && !is_path(given.path))
        return td_activity_refuse(
            activity, "a cookie's path must begin with a slash, and be printable ASCII without a space or semicolon");
    return td_http_run_set_cookie(run, &(td_field){name, value}, given);
}
