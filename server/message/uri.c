#include "message/uri.h"

#include "message/characters.h"
#include "message/syntax.h"

/* Like td_skip, and over every well-formed escape too. */
static const char *skip_escaped(const char *at, const char *end, enum td_character_class class)
{
    while (td_escaped_byte(at = td_skip_run(at, end, class), end) >= 0)
        at += 3;
    return at;
}

static bool parse_user(const char *start, const char *end, struct td_uri *uri)
{
    td_slice rest = td_slice_between(start, end);
    uri->user = td_slice_cut(&rest, ':');
    uri->password = rest;
    return uri->user.length > 0 && skip_escaped(start, end, TD_C_USER) == end;
}

/* Returns where the parameters end, or NULL if one has no name. */
static const char *read_params(const char *start, const char *end, struct td_uri *uri)
{
    if (start == end || *start != ';')
        return start;
    const char *stop = skip_escaped(start, end, TD_C_URI_PARAM);
    for (const char *at = start; at + 1 < stop; at++)
        if (at[0] == ';' && (at[1] == ';' || at[1] == '='))
            return NULL;
    uri->params = td_slice_between(start, stop);
    return stop;
}

static bool parse_sip(const char *at, const char *end, struct td_uri *uri)
{
    /* A user may hold ";" and "?", so only the "@" tells where it ends. Most are as plain as a host. */
    const char *sign = td_skip_run(at + (*at == '+'), end, TD_C_HOST);
    if (sign > at && sign < end && *sign == '@')
        uri->user = td_slice_between(at, sign);
    else if ((sign = memchr(sign, '@', (size_t)(end - sign))) && !parse_user(at, sign, uri))
        return false;
    td_slice rest = td_slice_between(sign ? sign + 1 : at, end);
    if (!td_host_port_next(&rest, &uri->host, &uri->port) || !(at = read_params(rest.data, end, uri)))
        return false;
    if (at == end)
        return true;
    uri->headers = td_slice_between(at + 1, end);
    return *at == '?' && uri->headers.length > 0 && skip_escaped(at, end, TD_C_URI) == end;
}

static bool is_visual_separator(int byte)
{
    return byte == '-' || byte == '.' || byte == '(' || byte == ')';
}

/* RFC 3966 §3, but a local number may lack its phone-context, as it does from most gateways. */
static bool parse_tel(const char *start, const char *end, struct td_uri *uri)
{
    const char *at = start + (start < end && *start == '+');
    bool has_digit = false;
    while (at < end && *at != ';') {
        int escaped = td_escaped_byte(at, end);
        char byte = (char)(escaped < 0 ? *at : escaped);
        if (td_hex_value(byte) >= 0 || byte == '*' || byte == '#')
            has_digit = true;
        else if (!is_visual_separator(byte) && !(byte == '+' && at == start))
            return false;
        at += escaped < 0 ? 1 : 3;
    }
    uri->user = td_slice_between(start, at);
    return has_digit && read_params(at, end, uri) == end;
}

static enum td_scheme scheme_of(td_slice name)
{
    if (td_slice_equal_fold(name, TD_S("sip")))
        return TD_SIP;
    if (td_slice_equal_fold(name, TD_S("sips")))
        return TD_SIPS;
    return td_slice_equal_fold(name, TD_S("tel")) ? TD_TEL : TD_OTHER_SCHEME;
}

bool td_uri_parse(td_slice text, struct td_uri *uri)
{
    *uri = (struct td_uri){.text = text};
    if (text.length > 4 && memcmp(text.data, "sip:", 4) == 0) {
        uri->scheme_name = (td_slice){text.data, 3};
        uri->scheme = TD_SIP;
        return parse_sip(text.data + 4, text.data + text.length, uri);
    }
    if (text.length == 0 || !td_is(text.data[0], TD_C_LETTER))
        return false;
    const char *end = text.data + text.length, *colon = td_skip(text.data, end, TD_C_SCHEME);
    if (end - colon < 2 || *colon != ':')
        return false;
    uri->scheme_name = td_slice_between(text.data, colon);
    uri->scheme = scheme_of(uri->scheme_name);
    if (uri->scheme == TD_OTHER_SCHEME)
        return skip_escaped(colon, end, TD_C_URI) == end;
    return uri->scheme == TD_TEL ? parse_tel(colon + 1, end, uri) : parse_sip(colon + 1, end, uri);
}

bool td_uri_of_address(td_slice address, struct td_uri *uri)
{
    struct td_name_addr parts;
    return td_name_addr_parse(address, &parts) && td_uri_parse(parts.uri, uri);
}

enum comparison { EXACT = 0, ANY_CASE = 1, NO_SEPARATORS = 2, ALL_DECODED = 4 };

/* Takes the next character to compare off a text; -1 at its end. An escaped reserved character is not the character
 * itself (RFC 3261 §19.1.4), and comes back above 255. */
static int next_character(td_slice *text, unsigned comparison)
{
    while (text->length > 0) {
        int escaped = td_escaped_byte(text->data, text->data + text->length);
        char byte = (char)(escaped < 0 ? text->data[0] : escaped);
        size_t size = escaped < 0 ? 1 : 3;
        *text = (td_slice){text->data + size, text->length - size};
        if (escaped > 0 && !(comparison & ALL_DECODED) && strchr(";/?:@&=+$,", escaped))
            return 256 + escaped;
        if (!(comparison & NO_SEPARATORS) || !is_visual_separator(byte))
            return (uint8_t)(comparison & ANY_CASE ? td_lower(byte) : byte);
    }
    return -1;
}

static bool same_text(td_slice left, td_slice right, unsigned comparison)
{
    for (;;) {
        int character = next_character(&left, comparison);
        if (character != next_character(&right, comparison))
            return false;
        if (character < 0)
            return true;
    }
}

/* Takes the next "name=value" off a URI's parameters or headers. */
static bool next_pair(td_slice *rest, char separator, td_slice *name, td_slice *value)
{
    while (rest->length > 0) {
        *value = td_slice_cut(rest, separator);
        *name = td_slice_cut(value, '=');
        if (name->length > 0)
            return true;
    }
    return false;
}

static bool find_param(td_slice params, td_slice wanted, td_slice *value)
{
    for (td_slice name; next_pair(&params, ';', &name, value);)
        if (same_text(name, wanted, ANY_CASE))
            return true;
    return false;
}

static bool must_be_in_both(td_slice name)
{
    static const char *const names[] = {"transport", "user", "ttl", "method", "maddr"};
    for (size_t i = 0; i < TD_COUNT(names); i++)
        if (same_text(name, td_slice_of(names[i]), ANY_CASE))
            return true;
    return false;
}

static bool same_param_value(enum td_scheme scheme, td_slice name, td_slice left, td_slice right)
{
    if (scheme != TD_TEL)
        return same_text(left, right, ANY_CASE) ||
               (same_text(name, TD_S("maddr"), ANY_CASE) && td_host_equal(left, right));
    bool is_number = same_text(name, TD_S("ext"), ANY_CASE) ||
                     (same_text(name, TD_S("phone-context"), ANY_CASE) && td_slice_starts_with(left, TD_S("+")));
    return same_text(left, right, is_number ? ANY_CASE | NO_SEPARATORS : ANY_CASE);
}

/* True if no parameter of `uri` speaks against `other`. Of a repeated parameter the first counts. */
static bool params_agree(const struct td_uri *uri, const struct td_uri *other)
{
    td_slice rest = uri->params;
    for (td_slice name, value, others; next_pair(&rest, ';', &name, &value);) {
        if (!find_param(other->params, name, &others)) {
            if (uri->scheme == TD_TEL || must_be_in_both(name))
                return false;
        } else if (find_param(uri->params, name, &value) && !same_param_value(uri->scheme, name, value, others)) {
            return false;
        }
    }
    return true;
}

static bool has_header(td_slice headers, td_slice wanted_name, td_slice wanted_value)
{
    for (td_slice name, value; next_pair(&headers, '&', &name, &value);)
        if (same_text(name, wanted_name, ANY_CASE) && same_text(value, wanted_value, ALL_DECODED))
            return true;
    return false;
}

static bool has_headers_of(const struct td_uri *uri, const struct td_uri *other)
{
    td_slice rest = other->headers;
    for (td_slice name, value; next_pair(&rest, '&', &name, &value);)
        if (!has_header(uri->headers, name, value))
            return false;
    return true;
}

static bool has_too_many_pairs(const struct td_uri *uri)
{
    unsigned count = 0;
    for (size_t i = 0; i < uri->params.length; i++)
        count += uri->params.data[i] == ';';
    for (size_t i = 0; i < uri->headers.length; i++)
        count += i == 0 || uri->headers.data[i] == '&';
    return count > TD_URI_COMPARED_LIMIT;
}

bool td_uri_equal(const struct td_uri *left, const struct td_uri *right)
{
    if (left->scheme != right->scheme || left->port != right->port)
        return false;
    if (left->scheme == TD_OTHER_SCHEME) {
        size_t skip = left->scheme_name.length;
        return td_slice_equal_fold(left->scheme_name, right->scheme_name) &&
               same_text((td_slice){left->text.data + skip, left->text.length - skip},
                         (td_slice){right->text.data + skip, right->text.length - skip}, EXACT);
    }
    if (!same_text(left->user, right->user, left->scheme == TD_TEL ? ANY_CASE | NO_SEPARATORS | ALL_DECODED : EXACT) ||
        !left->password.data != !right->password.data || !same_text(left->password, right->password, EXACT) ||
        !td_host_equal(left->host, right->host))
        return false;
    if (td_slice_equal(left->params, right->params) && td_slice_equal(left->headers, right->headers))
        return true;
    /* Matching in any order takes quadratic time, which a sender must not be able to ask for. */
    return !has_too_many_pairs(left) && !has_too_many_pairs(right) && params_agree(left, right) &&
           params_agree(right, left) && has_headers_of(left, right) && has_headers_of(right, left);
}

/* Most names end in a letter that no address has. */
static bool may_be_address(td_slice host)
{
    return host.length > 0 && td_lower(host.data[host.length - 1]) <= 'f';
}

bool td_host_equal(td_slice left, td_slice right)
{
    struct td_address left_address, right_address;
    return td_slice_equal(left, right) || td_slice_equal_fold(left, right) ||
           (may_be_address(left) && may_be_address(right) && td_address_parse(left, 0, &left_address) &&
            td_address_parse(right, 0, &right_address) && td_address_same_host(&left_address, &right_address));
}

static void print_host(td_slice host, struct td_buffer *out)
{
    struct td_address address;
    if (!td_address_parse(host, 0, &address)) {
        size_t start = out->length;
        td_buffer_add(out, host);
        for (size_t i = start; i < out->length; i++)
            out->data[i] = td_lower(out->data[i]);
    } else if (address.version == 4) {
        td_address_print_ip(&address, out);
    } else {
        td_buffer_add_byte(out, '[');
        td_address_print_ip(&address, out);
        td_buffer_add_byte(out, ']');
    }
}

void td_uri_print_aor(const struct td_uri *uri, struct td_buffer *out)
{
    if (uri->scheme == TD_OTHER_SCHEME) {
        td_buffer_add(out, uri->text);
    } else if (uri->scheme == TD_TEL) {
        td_uri_print_number(uri, out);
    } else {
        td_unescape(uri->user, out);
        if (uri->user.length > 0)
            td_buffer_add_byte(out, '@');
        print_host(uri->host, out);
    }
}

bool td_uri_has_number(const struct td_uri *uri)
{
    return uri->scheme == TD_TEL ||
           (uri->user.length > 0 && td_slice_equal_fold(td_param(uri->params, TD_S("user")), TD_S("phone")));
}

bool td_uri_print_number(const struct td_uri *uri, struct td_buffer *out)
{
    if (!td_uri_has_number(uri))
        return false;
    td_slice rest = uri->user, number = td_slice_cut(&rest, ';');
    for (int character; (character = next_character(&number, NO_SEPARATORS | ALL_DECODED)) >= 0;)
        td_buffer_add_byte(out, (char)character);
    return true;
}
