#include "trace/mask.h"

#include "tandem/app_session.h"

/* The part of the text that is yet to be looked at. */
struct span {
    char *at, *end;
};

/* A header is secret if its name has one of these in it. */
static const char *const secret_names[] = {"auth",    "cookie", "token",      "secret", "passw",
                                           "api-key", "apikey", "credential", "jwt",    NULL};

/* What an operator needs to see why a digest was refused. Without the response, none of it helps to guess a password.
 */
static const char *const open_parameters[] = {"username", "realm", "nonce",  "uri",      "algorithm", "qop",
                                              "nc",       "stale", "opaque", "userhash", "nextnonce", NULL};

/* Lines of SDP that are secret from there on (RFC 4566, RFC 8839, RFC 4567). */
static const char *const secret_lines[] = {"k=", "a=ice-pwd:", "a=key-mgmt:", NULL};

/* What follows these is secret wherever it stands: SRTP keys (RFC 4568), and parameters and headers of URIs. */
static const char *const markers[] = {
    "inline:", (TD_APP_SESSION_PARAMETER "="), "authorization=", "password=", "token=", "pn-prid=", "pn-tok=", NULL};

static td_slice slice_of(struct span span)
{
    return td_slice_between(span.at, span.end);
}

static bool is_one_of(char byte, const char *bytes)
{
    return byte && strchr(bytes, byte);
}

/* Takes the bytes before the first of `stops` off the span. */
static struct span take_until(struct span *span, const char *stops)
{
    char *start = span->at;
    while (span->at < span->end && !is_one_of(*span->at, stops))
        span->at++;
    return (struct span){start, span->at};
}

static void skip(struct span *span, const char *bytes)
{
    while (span->at < span->end && is_one_of(*span->at, bytes))
        span->at++;
}

static void hide(struct span span)
{
    for (; span.at < span.end; span.at++)
        if (!is_one_of(*span.at, " \t\r\n\""))
            *span.at = 'x';
}

/* The length of the prefix that the span begins with, or 0. */
static size_t prefix_length(struct span span, const char *const *prefixes)
{
    for (; span.at < span.end && *prefixes; prefixes++)
        if (td_lower(*span.at) == **prefixes && td_slice_starts_with_fold(slice_of(span), td_slice_of(*prefixes)))
            return strlen(*prefixes);
    return 0;
}

static bool is_secret_name(struct span name)
{
    if (td_slice_ends_with_fold(slice_of(name), TD_S("-Authenticate"))) /* a challenge */
        return false;
    for (; name.at < name.end; name.at++)
        if (prefix_length(name, secret_names))
            return true;
    return false;
}

static bool is_open_parameter(struct span name)
{
    for (const char *const *open = open_parameters; *open; open++)
        if (td_slice_equal_fold(td_slice_trim(slice_of(name)), td_slice_of(*open)))
            return true;
    return false;
}

/* Commas and equals signs count even inside quotes, so that a stray quote cannot leave the response in the open. */
static void mask_digest(struct span rest)
{
    for (; rest.at < rest.end; skip(&rest, ",")) {
        struct span value = take_until(&rest, ","), name = take_until(&value, "=");
        if (value.at == value.end) {
            hide(name);
            continue;
        }
        value.at++;
        if (is_open_parameter(name))
            take_until(&value, "=");
        hide(value);
    }
}

static void mask_credentials(struct span value)
{
    skip(&value, " \t\r\n");
    struct span rest = value;
    td_slice scheme = slice_of(take_until(&rest, " \t\r\n"));
    if (td_slice_equal_fold(scheme, TD_S("Digest")))
        mask_digest(rest);
    else if (td_slice_equal_fold(scheme, TD_S("Bearer")) || td_slice_equal_fold(scheme, TD_S("Basic")))
        hide(rest);
    else
        hide(value);
}

static void mask_line(struct span line)
{
    struct span value = line, name = take_until(&value, ": \t=");
    size_t prefix = prefix_length(line, secret_lines);
    skip(&value, " \t");
    if (prefix)
        hide((struct span){line.at + prefix, line.end});
    else if (value.at < value.end && *value.at == ':' && is_secret_name(name))
        mask_credentials((struct span){value.at + 1, value.end});
}

/* With its folds. */
static struct span take_line(struct span *rest)
{
    char *start = rest->at;
    do {
        char *line_end = memchr(rest->at, '\n', (size_t)(rest->end - rest->at));
        rest->at = line_end ? line_end + 1 : rest->end;
    } while (rest->at < rest->end && is_one_of(*rest->at, " \t"));
    return (struct span){start, rest->at};
}

/* "user:password@", after a URI's scheme. Returns where the look ended. */
static char *mask_password(struct span rest)
{
    struct span user = take_until(&rest, "@<>\" \t\r\n");
    take_until(&user, ":");
    if (rest.at < rest.end && *rest.at == '@' && user.at < user.end)
        hide((struct span){user.at + 1, user.end});
    return rest.at;
}

void td_mask(char *text, size_t length)
{
    static const char *const schemes[] = {"sip:", "sips:", "http://", "https://", NULL};
    if (!length)
        return;
    char *end = text + length, *looked = text;
    for (struct span rest = {text, end}; rest.at < end;)
        mask_line(take_line(&rest));
    for (struct span rest = {text, end}; rest.at < end;) {
        size_t marker = prefix_length(rest, markers), scheme = rest.at < looked ? 0 : prefix_length(rest, schemes);
        if (scheme)
            looked = mask_password((struct span){rest.at + scheme, end});
        rest.at += marker ? marker : 1;
        if (marker) {
            skip(&rest, "\"");
            hide(take_until(&rest, ";&|>,\" \t\r\n"));
        }
    }
}

void td_mask_address(char *text, size_t length)
{
    if (!length)
        return;
    const char *colon = memchr(text, ':', length), *at_sign = memrchr(text, '@', length);
    bool may_have_password =
        colon && at_sign && colon < at_sign && memchr(colon + 1, ':', (size_t)(at_sign - colon - 1));
    if (may_have_password || memchr(text, '=', length))
        td_mask(text, length);
}

td_slice td_add_masked(struct td_buffer *out, td_slice text)
{
    td_buffer_add(out, text);
    if (out->failed || !text.length)
        return TD_S("");
    char *copy = out->data + out->length - text.length;
    td_mask(copy, text.length);
    return (td_slice){copy, text.length};
}
