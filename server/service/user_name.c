#include "service/user_name.h"

/* Printable ASCII other than these; and anything else in UTF-8. */
static bool is_plain(td_slice text, const char *forbidden)
{
    for (size_t i = 0; i < text.length; i++) {
        uint8_t byte = (uint8_t)text.data[i];
        if (byte < ' ' || byte == 0x7f || strchr(forbidden, byte))
            return false;
    }
    return text.length > 0;
}

/* True if it is a host and nothing more; the URI then points into `space`. */
static bool parse_domain(td_slice domain, struct td_buffer *space, struct td_uri *uri)
{
    td_buffer_add(space, TD_S("sip:"));
    td_buffer_add(space, domain);
    return td_uri_parse(td_buffer_slice(space), uri) && uri->host.length == domain.length;
}

td_slice td_user_name_normalize(td_slice name, struct td_user_name *space)
{
    const char *at = name.length ? memrchr(name.data, '@', name.length) : NULL;
    if (!at || name.length > TD_USER_NAME_LIMIT)
        return TD_S("");
    char uri_space[TD_USER_NAME_LIMIT + sizeof "sip:"];
    struct td_buffer uri_text = TD_BUFFER_ON(uri_space), normal = TD_BUFFER_ON(space->text);
    struct td_uri uri;
    if (!parse_domain(td_slice_between(at + 1, name.data + name.length), &uri_text, &uri))
        return TD_S("");
    td_buffer_add(&normal, td_slice_between(name.data, at + 1));
    td_uri_print_aor(&uri, &normal);
    td_slice result = normal.on_heap || normal.failed ? TD_S("") : td_buffer_slice(&normal);
    td_buffer_free(&normal);
    return result;
}

static bool check_name(td_slice name, struct td_error *error)
{
    if (name.length > TD_USER_NAME_LIMIT)
        return td_fail(error, TD_INVALID, "a user's name may have at most %d bytes", TD_USER_NAME_LIMIT);
    struct td_user_name space;
    if (!td_user_name_normalize(name, &space).length)
        return td_fail(error, TD_INVALID, "\"%.*s\" is not a user's name; write it as alice@example.com",
                       TD_SLICE_ARGS(name));
    td_slice user = td_slice_between(name.data, memrchr(name.data, '@', name.length));
    if (!is_plain(user, " \"\\:@<>"))
        return td_fail(error, TD_INVALID,
                       "the part of \"%.*s\" before its domain must not be empty, nor have spaces, control characters "
                       "or any of \" \\ : @ < >",
                       TD_SLICE_ARGS(name));
    return true;
}

bool td_user_options_check(const struct td_user_options *options, struct td_error *error)
{
    if (!check_name(options->name, error))
        return false;
    if (options->password.data && (!options->password.length || options->password.length > TD_PASSWORD_LIMIT))
        return td_fail(error, TD_INVALID, "a password must have 1 to %d bytes", TD_PASSWORD_LIMIT);
    if (options->role_count > TD_ROLE_LIMIT)
        return td_fail(error, TD_INVALID, "a user may have at most %d roles", TD_ROLE_LIMIT);
    for (size_t i = 0; i < options->role_count; i++) {
        td_slice role = td_slice_of(options->roles[i]);
        if (role.length > TD_ROLE_NAME_LIMIT || !is_plain(role, "*"))
            return td_fail(error, TD_INVALID, "a role must have 1 to %d bytes, and no control character or \"*\"",
                           TD_ROLE_NAME_LIMIT);
    }
    return true;
}
