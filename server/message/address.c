/* The strict half of syntax.h: addresses, Vias and their parameters, which are checked as they are read. */
#include "message/syntax.h"

#include "message/characters.h"

static const char *skip_param_value(const char *at, const char *end)
{
    if (at < end && *at == '"')
        return td_skip_quoted(at, end);
    if (at == end || *at != '<')
        return td_skip_run(at, end, TD_C_VALUE);
    /* Some phones leave the quotes off +sip.instance. */
    at = td_skip(at + 1, end, TD_C_VALUE);
    return at < end && *at == '>' ? at + 1 : NULL;
}

/* Reads the parameter whose semicolon is at `at`. Returns where the next one begins, or NULL if it is malformed. */
static inline const char *read_param(const char *at, const char *end, td_slice *name, td_slice *value)
{
    if (*at != ';')
        return NULL;
    const char *start = td_skip(at + 1, end, TD_C_SPACE);
    at = td_skip_run(start, end, TD_C_TOKEN);
    *name = td_slice_between(start, at);
    *value = (td_slice){at, 0};
    if (at == start)
        return at == end ? end : NULL; /* one stray semicolon at the very end is common, and harmless */

    at = td_skip(at, end, TD_C_SPACE);
    if (at == end || *at != '=')
        return at;
    start = td_skip(at + 1, end, TD_C_SPACE);
    at = skip_param_value(start, end);
    if (!at)
        return NULL;
    *value = td_slice_between(start, at);
    return td_skip(at, end, TD_C_SPACE);
}

/* Nearly every name is in lower case, and against a constant that takes an instruction or two. */
static inline bool is_named(td_slice name, td_slice wanted)
{
    return name.length == wanted.length &&
           (memcmp(name.data, wanted.data, wanted.length) == 0 || td_slice_equal_fold(name, wanted));
}

bool td_is_params(td_slice text)
{
    if (text.length == 0)
        return true;
    const char *at = text.data, *end = at + text.length;
    for (td_slice name, value; at && at < end;)
        at = read_param(at, end, &name, &value);
    return at != NULL;
}

/* Without angle brackets a URI ends at the first semicolon, and has no comma or question mark (RFC 3261 §20). */
static const char *read_bare_uri(const char *start, const char *end, struct td_name_addr *address)
{
    const char *at = start;
    while (at < end && td_is(*at, TD_C_VALUE) && *at != '?')
        at++;
    address->uri = td_slice_between(start, at);
    return at;
}

static const char *read_named_uri(const char *start, const char *bracket, const char *end, struct td_name_addr *address)
{
    const char *close = bracket < end && *bracket == '<' ? memchr(bracket, '>', (size_t)(end - bracket)) : NULL;
    if (!close)
        return NULL;
    if (bracket > start)
        address->display_name = td_trim_between(start, bracket);
    address->uri = td_slice_between(bracket + 1, close);
    return close + 1;
}

bool td_name_addr_parse(td_slice text, struct td_name_addr *address)
{
    *address = (struct td_name_addr){0};
    if (text.length == 0)
        return false;
    const char *end = text.data + text.length, *start = td_skip(text.data, end, TD_C_SPACE);
    bool is_quoted = start < end && *start == '"';
    const char *at = is_quoted ? td_skip_quoted(start, end) : td_skip(start, end, TD_C_NAME);
    if (!at)
        return false;
    if (!is_quoted && at < end && *at == ':')
        at = read_bare_uri(start, end, address);
    else
        at = read_named_uri(start, td_skip(at, end, TD_C_SPACE), end, address);
    if (!at || address->uri.length == 0)
        return false;
    td_slice params = td_trim_between(at, end);
    if (params.length > 0)
        address->params = params;
    at = params.data;
    end = at + params.length;
    for (td_slice name, value; at && at < end && (at = read_param(at, end, &name, &value));)
        if (!address->tag.data && is_named(name, TD_S("tag")))
            address->tag = value;
    return at != NULL;
}

static inline const char *read_host(const char *start, const char *end)
{
    if (start < end && *start == '[') {
        const char *close = memchr(start, ']', (size_t)(end - start));
        struct td_address address;
        return close && td_address_parse(td_slice_between(start, close + 1), 0, &address) ? close + 1 : NULL;
    }
    return start < end && *start != '.' && td_is(*start, TD_C_HOST) ? td_skip_run(start, end, TD_C_HOST) : NULL;
}

static inline const char *read_port(const char *start, const char *end, uint16_t *port)
{
    const char *at = start;
    unsigned number = 0;
    for (unsigned digit; at < end && (digit = (unsigned)(*at - '0')) <= 9 && number <= UINT16_MAX; at++)
        number = number * 10 + digit;
    if (at == start || number > UINT16_MAX)
        return NULL;
    *port = (uint16_t)number;
    return at;
}

bool td_host_port_next(td_slice *rest, td_slice *host, uint16_t *port)
{
    if (rest->length == 0)
        return false;
    const char *end = rest->data + rest->length, *at = read_host(rest->data, end);
    if (!at)
        return false;
    *host = td_slice_between(rest->data, at);
    *port = 0;
    if (at < end && *at == ':' && !(at = read_port(at + 1, end, port)))
        return false;
    *rest = td_slice_between(at, end);
    return true;
}

/* Reads "SIP/2.0/UDP" and the space behind it. */
static const char *read_protocol(const char *at, const char *end, td_slice *transport)
{
    /* As nearly everyone writes it, it needs no look at each character. */
    const td_slice usual = TD_S("SIP/2.0/");
    unsigned first = (size_t)(end - at) > usual.length && memcmp(at, usual.data, usual.length) == 0 ? 2 : 0;
    at += first ? usual.length - 1 : 0;
    for (unsigned part = first; part < 3; part++) {
        if (part > 0 && (at == end || *at++ != '/'))
            return NULL;
        const char *start = td_skip(at, end, TD_C_SPACE);
        at = td_skip(start, end, TD_C_TOKEN);
        if (at == start)
            return NULL;
        *transport = td_slice_between(start, at);
        at = td_skip(at, end, TD_C_SPACE);
    }
    return at;
}

/* Unlike a URI's, a Via's colon may have space around it. */
static const char *read_sent_by(const char *start, const char *end, struct td_via *via)
{
    const char *at = read_host(start, end);
    if (!at)
        return NULL;
    via->host = td_slice_between(start, at);
    at = td_skip(at, end, TD_C_SPACE);
    if (at < end && *at == ':')
        at = read_port(td_skip(at + 1, end, TD_C_SPACE), end, &via->port);
    return at ? td_skip(at, end, TD_C_SPACE) : NULL;
}

bool td_via_parse(td_slice text, struct td_via *via)
{
    *via = (struct td_via){.text = text};
    if (text.length == 0)
        return false;
    const char *end = text.data + text.length, *at = read_protocol(text.data, end, &via->transport);
    if (at)
        at = read_sent_by(at, end, via);
    if (at && at < end && *at == ';')
        via->params = td_slice_between(at, end);
    for (td_slice name, value; at && at < end && (at = read_param(at, end, &name, &value));) {
        if (!via->branch.data && is_named(name, TD_S("branch")))
            via->branch = value;
        else if (is_named(name, TD_S("rport")))
            via->wants_rport = true;
    }
    return at != NULL;
}

void td_via_print_stamped(const struct td_via *via, const struct td_address *source, struct td_buffer *out)
{
    td_slice rest = via->params;
    td_unfold(rest.data ? td_trim_between(via->text.data, rest.data) : via->text, out);
    for (td_slice name, value; td_param_next(&rest, &name, &value);) {
        if (is_named(name, TD_S("rport"))) {
            td_buffer_add(out, TD_S(";rport="));
            td_buffer_add_number(out, source->port);
        } else if (!is_named(name, TD_S("received"))) {
            td_buffer_add_byte(out, ';');
            td_unfold(td_trim_between(name.data, rest.data), out);
        }
    }
    struct td_address claimed;
    if (via->wants_rport || !td_address_parse(via->host, 0, &claimed) || !td_address_same_host(&claimed, source)) {
        td_buffer_add(out, TD_S(";received="));
        td_address_print_ip(source, out);
    }
}
