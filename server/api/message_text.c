#include "api/message_text.h"

#include "message/lines.h"

td_slice td_text_adopt(td_activity *activity, struct td_buffer *buffer)
{
    td_slice text = {0};
    if (buffer->failed)
        td_activity_refuse(activity, "out of memory");
    else
        text = td_activity_copy(activity, buffer->length ? td_buffer_slice(buffer) : TD_S(""));
    td_buffer_free(buffer);
    return text;
}

td_slice td_text_unfolded(td_activity *activity, td_slice value)
{
    if (value.length == 0 || !memchr(value.data, '\n', value.length))
        return value;
    char space[256];
    struct td_buffer line = TD_BUFFER_ON(space);
    td_unfold(value, &line);
    return td_text_adopt(activity, &line);
}

bool td_text_take_fields(td_activity *activity, td_slice *text, td_fields *fields)
{
    *fields = (td_fields){0};
    if (text->length == 0)
        return true;
    const char *at, *end = text->data + text->length;
    struct td_line line;
    size_t count = 0;
    for (at = text->data; td_line_read(at, end, &line); at = line.end, count++)
        if (line.name.length == 0)
            return td_activity_refuse(activity, "\"%.*s\" is not a header line",
                                      TD_EXCERPT(td_trim_between(at, line.end)));

    td_field *items = count ? td_activity_allocate(activity, count * sizeof *items) : NULL;
    if (count && !items)
        return false;
    *fields = (td_fields){items, count};
    at = text->data;
    for (size_t i = 0; i < count && td_line_read(at, end, &line); i++, at = line.end) {
        items[i] = (td_field){line.name, td_text_unfolded(activity, line.value)};
        if (!items[i].value.data)
            return false;
    }
    *text = td_slice_between(at + td_blank_line(at, end), end);
    return true;
}

bool td_text_check_field(td_activity *activity, const td_field *field)
{
    if (!td_is_token(field->name))
        return td_activity_refuse(activity, "\"%.*s\" cannot be the name of a header", TD_EXCERPT(field->name));
    return td_is_line(field->value) ||
           td_activity_refuse(activity, "the value of %.*s must not hold CR, LF or NUL", TD_EXCERPT(field->name));
}

bool td_text_check_http_field(td_activity *activity, const td_field *field, const char *const *reserved)
{
    if (!td_is_token(field->name))
        return td_activity_refuse(activity, "\"%.*s\" is not the name of a header", TD_EXCERPT(field->name));
    for (; *reserved; reserved++)
        if (td_slice_equal_fold(field->name, td_slice_of(*reserved)))
            return td_activity_refuse(activity, "the header %s is the server's to set", *reserved);
    for (size_t i = 0; i < field->value.length; i++)
        if ((unsigned char)field->value.data[i] < ' ' || field->value.data[i] == 0x7F)
            return td_activity_refuse(activity, "the value of %.*s has a line break or another control character",
                                      TD_EXCERPT(field->name));
    return true;
}

bool td_text_check_content_type(td_activity *activity, td_slice content_type)
{
    td_slice params, subtype = td_split_params(content_type, &params), type = td_slice_cut(&subtype, '/');
    return (td_is_line(content_type) && td_is_token(type) && td_is_token(subtype) && td_is_params(params)) ||
           td_activity_refuse(activity, "\"%.*s\" is not a content type such as text/plain", TD_EXCERPT(content_type));
}

const td_field *td_fields_find(td_fields fields, td_slice name)
{
    for (size_t i = 0; i < fields.count; i++)
        if (td_slice_equal_fold(fields.items[i].name, name))
            return &fields.items[i];
    return NULL;
}
