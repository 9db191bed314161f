/* Queries, forms and JSON. They are checked before a worker hears of the request, so that a handler never meets bad
 * ones. */
#include "base/json.h"
#include "http/converged/request.h"
#include "http/escapes.h"

static bool read_fields(struct td_web_request *request, const char *what, td_slice text, td_fields *fields)
{
    size_t room = 1, count = 0;
    for (size_t i = 0; i < text.length; i++)
        room += text.data[i] == '&';
    if (room > TD_WEB_FIELD_LIMIT)
        return td_web_refuse(request, 413, NULL, "the %s has more than the limit of %d fields", what,
                             TD_WEB_FIELD_LIMIT);
    td_field *items = td_arena_allocate(request->arena, room * sizeof *items);
    if (!items)
        return td_web_refuse(request, 503, NULL, "out of memory");
    while (text.length) {
        td_slice field = td_slice_cut(&text, '&'), rest = field;
        if (!field.length)
            continue;
        const char *name = td_percent_decode(request->arena, td_slice_cut(&rest, '='), TD_ESCAPED_AS_FORM);
        const char *value = td_percent_decode(request->arena, rest, TD_ESCAPED_AS_FORM);
        if (!name || !value)
            return td_web_refuse(request, 400, NULL, "the %s has a field that is not percent-encoded UTF-8: %.*s", what,
                                 TD_SLICE_ARGS(field));
        items[count++] = (td_field){td_slice_of(name), td_slice_of(value)};
    }
    *fields = (td_fields){items, count};
    return true;
}

static bool fits(json_t *value, unsigned levels)
{
    if (!levels)
        return !json_is_object(value) && !json_is_array(value);
    const char *key;
    json_t *member;
    json_object_foreach (value, key, member)
        if (!fits(member, levels - 1))
            return false;
    for (size_t i = 0; i < json_array_size(value); i++)
        if (!fits(json_array_get(value, i), levels - 1))
            return false;
    return true;
}

static bool read_json(struct td_web_request *request, td_slice text)
{
    json_error_t error;
    json_t *root =
        json_loadb(text.data, text.length, JSON_DECODE_ANY | JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES, &error);
    if (!root && json_error_code(&error) == json_error_out_of_memory)
        return td_web_refuse(request, 503, NULL, "out of memory");
    if (!root)
        return td_web_refuse(request, 400, NULL, "bad JSON at line %d, column %d: %s", error.line, error.column,
                             error.text);
    bool is_shallow = fits(root, TD_DATA_DEPTH_LIMIT);
    json_decref(root);
    request->run.request.json = text;
    return is_shallow || td_web_refuse(request, 400, NULL, "JSON can be nested at most %d deep", TD_DATA_DEPTH_LIMIT);
}

bool td_web_read_content(struct td_web_request *request)
{
    td_http_request *seen = &request->run.request;
    if (request->query.length && !read_fields(request, "query", request->query, &seen->query))
        return false;
    seen->content_type = td_web_header(request, TD_S("Content-Type"));
    seen->body = request->body.length ? request->body : (td_slice){0};

    td_slice rest = seen->content_type, text = request->body;
    td_slice type = rest.length ? td_slice_trim(td_slice_cut(&rest, ';')) : rest;
    if (text.length && td_slice_equal_fold(type, TD_S("multipart/form-data")))
        return td_web_read_multipart_form(request, seen->content_type, &seen->form);
    if (td_slice_starts_with(text, TD_S("\xEF\xBB\xBF")))
        text = (td_slice){text.data + 3, text.length - 3};
    bool is_form = td_slice_equal_fold(type, TD_S("application/x-www-form-urlencoded"));
    /* curl calls any data a form unless it is told otherwise, and a real form would have its brace escaped. */
    bool is_json = td_slice_equal_fold(type, TD_S("application/json")) ||
                   td_slice_ends_with_fold(type, TD_S("+json")) ||
                   ((is_form || !type.length) && td_slice_starts_with(td_slice_trim(text), TD_S("{")));
    if (is_json)
        return !seen->body.data || read_json(request, text);
    return !is_form || read_fields(request, "form", text, &seen->form);
}
