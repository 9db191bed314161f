/* URIs, addresses and parameters as apps see them: without escapes and quotes. What has none is not copied. */
#include "api/message_text.h"
#include "message/characters.h"

enum syntax { URI_PARAMS, URI_HEADERS, HEADER_PARAMS };

static bool decode(td_activity *activity, void (*decoder)(td_slice, struct td_buffer *), td_slice *text)
{
    char space[256];
    struct td_buffer plain = TD_BUFFER_ON(space);
    decoder(*text, &plain);
    *text = td_text_adopt(activity, &plain);
    return text->data != NULL;
}

static bool unescape(td_activity *activity, td_slice *text)
{
    return text->length == 0 || !memchr(text->data, '%', text->length) || decode(activity, td_unescape, text);
}

static bool unquote(td_activity *activity, td_slice *text)
{
    return text->length == 0 || text->data[0] != '"' || decode(activity, td_unquote, text);
}

static bool next_field(td_slice *rest, enum syntax syntax, td_field *field)
{
    if (syntax != URI_HEADERS) {
        if (!td_param_next(rest, &field->name, &field->value))
            return false;
        if (field->value.length == 0)
            field->value = (td_slice){0};
        return true;
    }
    while (rest->length > 0) {
        field->value = td_slice_cut(rest, '&');
        field->name = td_slice_cut(&field->value, '=');
        if (field->name.length > 0)
            return true;
    }
    return false;
}

static bool read_fields(td_activity *activity, td_slice text, enum syntax syntax, td_fields *fields)
{
    td_field field;
    size_t count = 0;
    for (td_slice rest = text; next_field(&rest, syntax, &field);)
        count++;
    if (count == 0)
        return true;
    td_field *items = td_activity_allocate(activity, count * sizeof *items);
    if (!items)
        return false;
    *fields = (td_fields){items, count};
    for (; next_field(&text, syntax, &field); *items++ = field)
        if (syntax == HEADER_PARAMS ? !unquote(activity, &field.value)
                                    : !unescape(activity, &field.name) || !unescape(activity, &field.value))
            return false;
    return true;
}

static void lower(td_slice text, struct td_buffer *out)
{
    for (size_t i = 0; i < text.length; i++)
        td_buffer_add_byte(out, td_lower(text.data[i]));
}

static bool read_uri(td_activity *activity, td_slice text, td_parsed_uri *parsed)
{
    static const char *const schemes[] = {[TD_SIP] = "sip", [TD_SIPS] = "sips", [TD_TEL] = "tel"};
    struct td_uri uri;
    if (!td_uri_parse(text, &uri))
        return td_activity_refuse(activity, "\"%.*s\" is not a URI", TD_EXCERPT(text));
    *parsed =
        (td_parsed_uri){.text = text, .user = uri.user, .password = uri.password, .host = uri.host, .port = uri.port};
    if (uri.scheme == TD_OTHER_SCHEME) {
        parsed->user = text;
        parsed->scheme = td_slice_cut(&parsed->user, ':');
        return decode(activity, lower, &parsed->scheme);
    }
    parsed->scheme = td_slice_of(schemes[uri.scheme]);
    return unescape(activity, &parsed->user) && unescape(activity, &parsed->password) &&
           read_fields(activity, uri.params, URI_PARAMS, &parsed->params) &&
           read_fields(activity, uri.headers, URI_HEADERS, &parsed->headers);
}

const td_parsed_uri *td_text_to_uri(td_activity *activity, td_slice text)
{
    td_parsed_uri *parsed = td_activity_allocate(activity, sizeof *parsed);
    return parsed && read_uri(activity, text, parsed) ? parsed : NULL;
}

const td_parsed_address *td_text_to_address(td_activity *activity, td_slice text)
{
    td_parsed_address *parsed = td_activity_allocate(activity, sizeof *parsed);
    if (!parsed || (text.data && !(parsed->text = td_text_unfolded(activity, text)).data))
        return NULL;
    struct td_name_addr address;
    if (!td_name_addr_parse(parsed->text, &address)) {
        td_activity_refuse(activity, "\"%.*s\" is not an address such as \"Jo\" <sip:jo@example.com>",
                           TD_EXCERPT(text));
        return NULL;
    }
    parsed->display_name = address.display_name;
    bool is_read = unquote(activity, &parsed->display_name) && read_uri(activity, address.uri, &parsed->uri) &&
                   read_fields(activity, address.params, HEADER_PARAMS, &parsed->params);
    return is_read ? parsed : NULL;
}

/* The app's text may go before the activity does. */
static td_slice own(td_activity *activity, td_slice text)
{
    return td_activity_copy(activity, text.length > 0 ? td_slice_trim(text) : TD_S(""));
}

const td_parsed_uri *td_parse_uri(td_activity *activity, td_slice text)
{
    text = own(activity, text);
    return text.data ? td_text_to_uri(activity, text) : NULL;
}

const td_parsed_address *td_parse_address(td_activity *activity, td_slice text)
{
    text = own(activity, text);
    return text.data ? td_text_to_address(activity, text) : NULL;
}

const td_parsed_value *td_parse_value(td_activity *activity, td_slice text)
{
    td_parsed_value *parsed = td_activity_allocate(activity, sizeof *parsed);
    if (!parsed || !(parsed->text = own(activity, text)).data)
        return NULL;
    td_slice params;
    parsed->value = td_split_params(parsed->text, &params);
    if (!td_is_params(params)) {
        td_activity_refuse(activity, "the parameters of \"%.*s\" are malformed", TD_EXCERPT(text));
        return NULL;
    }
    return read_fields(activity, params, HEADER_PARAMS, &parsed->params) ? parsed : NULL;
}

bool td_same_uri(td_slice left, td_slice right)
{
    struct td_uri left_uri, right_uri;
    return td_uri_parse(left, &left_uri) && td_uri_parse(right, &right_uri) && td_uri_equal(&left_uri, &right_uri);
}
