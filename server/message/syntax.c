#include "message/syntax.h"

#include "message/characters.h"

bool td_is_token(td_slice text)
{
    return td_is_all(text, TD_C_TOKEN);
}

static bool has(td_slice text, char byte)
{
    return text.length > 0 && memchr(text.data, byte, text.length);
}

bool td_is_line(td_slice text)
{
    return !has(text, '\r') && !has(text, '\n') && !has(text, '\0');
}

/* The first separator outside quotes and angle brackets, or `end`. What is opened and never closed runs to the end. */
static const char *find_separator(const char *at, const char *end, char separator)
{
    while (at && at < end) {
        /* No value character is a separator, a quote or a bracket. */
        if ((at = td_skip_run(at, end, TD_C_VALUE)) == end || *at == separator)
            return at;
        if (*at == '"')
            at = td_skip_quoted(at, end);
        else if (*at == '<')
            at = memchr(at, '>', (size_t)(end - at));
        else
            at++;
    }
    return end;
}

/* The same for a comma, which nearly always is missing, or has no quote or bracket before it. */
static const char *find_comma(const char *at, const char *end)
{
    const char *comma = memchr(at, ',', (size_t)(end - at));
    if (!comma)
        return end;
    td_slice before = td_slice_between(at, comma);
    return has(before, '"') || has(before, '<') ? find_separator(at, end, ',') : comma;
}

bool td_list_next(td_slice *rest, td_slice *element)
{
    while (rest->length > 0) {
        const char *end = rest->data + rest->length;
        const char *comma = find_comma(rest->data, end);
        td_slice found = td_trim_between(rest->data, comma);
        *rest = td_slice_between(comma < end ? comma + 1 : end, end);
        if (found.length > 0) {
            *element = found;
            return true;
        }
    }
    return false;
}

bool td_param_next(td_slice *rest, td_slice *name, td_slice *value)
{
    if (rest->length == 0)
        return false;
    const char *start = rest->data, *end = start + rest->length;
    while (start < end && (*start == ';' || td_is(*start, TD_C_SPACE)))
        start++;
    const char *equals = start;
    while (equals < end && *equals != '=' && *equals != ';')
        equals++;
    const char *stop = find_separator(equals, end, ';');
    *rest = td_slice_between(stop, end);
    if (start == end)
        return false;
    *name = td_trim_between(start, equals);
    *value = td_trim_between(equals < stop ? equals + 1 : stop, stop);
    return true;
}

td_slice td_param(td_slice params, td_slice name)
{
    for (td_slice key, value; td_param_next(&params, &key, &value);)
        if (td_slice_equal_fold(key, name))
            return value;
    return (td_slice){0};
}

td_slice td_split_params(td_slice text, td_slice *params)
{
    *params = (td_slice){0};
    if (text.length == 0)
        return text;
    const char *end = text.data + text.length, *semicolon = find_separator(text.data, end, ';');
    if (semicolon < end)
        *params = td_slice_between(semicolon, end);
    return td_trim_between(text.data, semicolon);
}

void td_unquote(td_slice text, struct td_buffer *out)
{
    if (text.length < 2 || text.data[0] != '"' || text.data[text.length - 1] != '"') {
        td_buffer_add(out, text);
        return;
    }
    const char *end = text.data + text.length - 1;
    for (const char *at = text.data + 1; at < end; at++) {
        if (*at == '\\' && at + 1 < end)
            at++;
        td_buffer_add_byte(out, *at);
    }
}

void td_quote(td_slice text, struct td_buffer *out)
{
    td_buffer_add_byte(out, '"');
    size_t plain = 0;
    while (plain < text.length && td_is(text.data[plain], TD_C_URI))
        plain++;
    td_buffer_add(out, (td_slice){text.data, plain});
    for (size_t i = plain; i < text.length; i++) {
        char byte = text.data[i];
        /* No quoted pair can hold a line end (RFC 3261 §25.1). */
        if (byte == '\r' || byte == '\n')
            byte = ' ';
        if (byte == '"' || byte == '\\' || !td_is(byte, TD_C_VISIBLE | TD_C_SPACE))
            td_buffer_add_byte(out, '\\');
        td_buffer_add_byte(out, byte);
    }
    td_buffer_add_byte(out, '"');
}

void td_unescape(td_slice text, struct td_buffer *out)
{
    if (!has(text, '%')) {
        td_buffer_add(out, text);
        return;
    }
    for (const char *at = text.data, *end = at + text.length; at < end;) {
        int byte = td_escaped_byte(at, end);
        td_buffer_add_byte(out, (char)(byte < 0 ? *at : byte));
        at += byte < 0 ? 1 : 3;
    }
}

void td_escape(td_slice text, const char *also_allowed, struct td_buffer *out)
{
    static const char digits[] = "0123456789ABCDEF";
    for (size_t i = 0; i < text.length; i++) {
        char byte = text.data[i];
        if (td_is(byte, TD_C_UNRESERVED) || (byte && also_allowed && strchr(also_allowed, byte))) {
            td_buffer_add_byte(out, byte);
        } else {
            char escape[] = {'%', digits[(uint8_t)byte >> 4], digits[byte & 15]};
            td_buffer_add(out, (td_slice){escape, sizeof escape});
        }
    }
}

void td_unfold(td_slice text, struct td_buffer *out)
{
    if (!has(text, '\n') && !has(text, '\r')) {
        td_buffer_add(out, text);
        return;
    }
    for (const char *at = text.data, *end = at + text.length; at < end;) {
        const char *space = td_skip(at, end, TD_C_SPACE);
        td_slice run = td_slice_between(at, space > at ? space : at + 1);
        td_buffer_add(out, has(run, '\n') || has(run, '\r') ? TD_S(" ") : run);
        at += run.length;
    }
}
