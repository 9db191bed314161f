/* Parsed URIs, addresses and parameters as text. Each piece is escaped, quoted or checked, so that none can pass for
 * another. */
#include "api/message_text.h"
#include "message/characters.h"

/* What RFC 3261 §25.1 allows in each place besides the unreserved characters. */
static const char in_user[] = "&=+$,;?/", in_password[] = "&=+$,", in_param[] = "[]/:&+$", in_header[] = "[]/?:+$";

static void print_uri_fields(const td_parsed_uri *uri, struct td_buffer *out)
{
    for (size_t i = 0; i < uri->params.count; i++) {
        const td_field *param = &uri->params.items[i];
        td_buffer_add_byte(out, ';');
        td_escape(param->name, in_param, out);
        if (param->value.length > 0)
            td_buffer_add_byte(out, '=');
        td_escape(param->value, in_param, out);
    }
    for (size_t i = 0; i < uri->headers.count; i++) {
        td_buffer_add_byte(out, i == 0 ? '?' : '&');
        td_escape(uri->headers.items[i].name, in_header, out);
        td_buffer_add_byte(out, '=');
        td_escape(uri->headers.items[i].value, in_header, out);
    }
}

static bool print_authority(td_activity *activity, const td_parsed_uri *uri, struct td_buffer *out)
{
    struct td_address address;
    bool is_ip = td_address_parse(uri->host, 0, &address);
    if (!is_ip && !td_is_all(uri->host, TD_C_HOST))
        return td_activity_refuse(activity, "\"%.*s\" is not a host", TD_EXCERPT(uri->host));
    if (uri->port > UINT16_MAX)
        return td_activity_refuse(activity, "%u is not a port", uri->port);
    if (uri->user.length > 0) {
        td_escape(uri->user, in_user, out);
        if (uri->password.data)
            td_buffer_add_byte(out, ':');
        td_escape(uri->password, in_password, out);
        td_buffer_add_byte(out, '@');
    }
    bool lacks_brackets = is_ip && address.version == 6 && uri->host.data[0] != '[';
    td_buffer_printf(out, lacks_brackets ? "[%.*s]" : "%.*s", TD_SLICE_ARGS(uri->host));
    if (uri->port) {
        td_buffer_add_byte(out, ':');
        td_buffer_add_number(out, uri->port);
    }
    return true;
}

static bool print_uri(td_activity *activity, const td_parsed_uri *uri, struct td_buffer *out)
{
    td_slice scheme = uri->scheme.length > 0 ? uri->scheme : TD_S("sip");
    if (!td_is_all(scheme, TD_C_SCHEME))
        return td_activity_refuse(activity, "\"%.*s\" is not a URI scheme", TD_EXCERPT(scheme));
    size_t start = out->length;
    td_buffer_add(out, scheme);
    td_buffer_add_byte(out, ':');
    if (td_slice_equal_fold(scheme, TD_S("tel")))
        td_escape(uri->user, "+", out);
    else if (!td_slice_equal_fold(scheme, TD_S("sip")) && !td_slice_equal_fold(scheme, TD_S("sips")))
        td_buffer_add(out, uri->user);
    else if (!print_authority(activity, uri, out))
        return false;
    print_uri_fields(uri, out);

    struct td_uri printed;
    td_slice text = {out->data + start, out->length - start};
    return out->failed || td_uri_parse(text, &printed) ||
           td_activity_refuse(activity, "\"%.*s\" is not a URI", TD_EXCERPT(text));
}

/* Some grammars demand quotes around what needs none, such as Reason's text and the feature tags of RFC 3840. */
static bool needs_quotes(const td_field *param, td_slice former_params)
{
    td_slice former = td_param(former_params, param->name);
    struct td_address address;
    if (former.length > 0 && former.data[0] == '"')
        return true;
    return !td_is_token(param->value) && !td_address_parse(param->value, 0, &address) &&
           !(td_slice_equal(former, param->value) && td_is_all(former, TD_C_VALUE));
}

static bool print_params(td_activity *activity, td_fields params, td_slice former_text, struct td_buffer *out)
{
    td_slice former_params;
    td_split_params(former_text, &former_params);
    for (size_t i = 0; i < params.count; i++) {
        const td_field *param = &params.items[i];
        if (!td_is_token(param->name))
            return td_activity_refuse(activity, "\"%.*s\" cannot be the name of a parameter", TD_EXCERPT(param->name));
        td_buffer_add_byte(out, ';');
        td_buffer_add(out, param->name);
        if (!param->value.data)
            continue;
        td_buffer_add_byte(out, '=');
        if (needs_quotes(param, former_params))
            td_quote(param->value, out);
        else
            td_buffer_add(out, param->value);
    }
    return true;
}

static td_slice finish(td_activity *activity, bool is_printed, struct td_buffer *out)
{
    if (is_printed)
        return td_text_adopt(activity, out);
    td_buffer_free(out);
    return (td_slice){0};
}

td_slice td_print_uri(td_activity *activity, const td_parsed_uri *uri)
{
    char space[256];
    struct td_buffer out = TD_BUFFER_ON(space);
    return finish(activity, print_uri(activity, uri, &out), &out);
}

td_slice td_print_address(td_activity *activity, const td_parsed_address *address)
{
    char space[256];
    struct td_buffer out = TD_BUFFER_ON(space);
    if (address->display_name.length > 0) {
        td_quote(address->display_name, &out);
        td_buffer_add_byte(&out, ' ');
    }
    td_buffer_add_byte(&out, '<');
    bool is_printed = print_uri(activity, &address->uri, &out);
    td_buffer_add_byte(&out, '>');
    return finish(activity, is_printed && print_params(activity, address->params, address->text, &out), &out);
}

td_slice td_print_value(td_activity *activity, const td_parsed_value *value)
{
    char space[256];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_slice params;
    td_split_params(value->value, &params);
    td_buffer_add(&out, value->value);
    bool is_plain = (td_is_line(value->value) && !params.data) ||
                    td_activity_refuse(activity, "a value must not hold CR, LF, NUL or parameters of its own");
    return finish(activity, is_plain && print_params(activity, value->params, value->text, &out), &out);
}
