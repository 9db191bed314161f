/* Forms of the type multipart/form-data (RFC 7578), which is how a browser sends a FormData. */
#include "base/text.h"
#include "http/converged/request.h"
#include "message/lines.h"
#include "message/multipart.h"
#include "message/syntax.h"

/* Returns the parameters of the part's Content-Disposition, and leaves its content. */
static td_slice take_head(td_slice *part)
{
    const char *at = part->data, *end = at + part->length;
    td_slice params = {0};
    for (struct td_line line; td_line_read(at, end, &line); at = line.end)
        if (td_slice_equal_fold(line.name, TD_S("Content-Disposition")))
            td_split_params(line.value, &params);
    *part = td_slice_between(at + td_blank_line(at, end), end);
    return params;
}

static bool is_text(td_slice bytes)
{
    return !bytes.length || (td_text_is_utf8(bytes) && !memchr(bytes.data, 0, bytes.length));
}

static bool read_field(struct td_web_request *request, td_slice quoted_name, td_slice value, td_field *field)
{
    if (!quoted_name.data)
        return td_web_refuse(request, 400, NULL, "the form has a part without a name");
    if (!is_text(quoted_name) || !is_text(value))
        return td_web_refuse(request, 400, NULL, "the form has a field that is not UTF-8 without NUL: %.*s",
                             TD_SLICE_ARGS(quoted_name));
    char space[128];
    struct td_buffer name = TD_BUFFER_ON(space);
    td_unquote(quoted_name, &name);
    *field = (td_field){{td_arena_copy(request->arena, td_buffer_slice(&name)), name.length},
                        {td_arena_copy(request->arena, value), value.length}};
    bool is_made = !name.failed && field->name.data && field->value.data;
    td_buffer_free(&name);
    return is_made || td_web_refuse(request, 503, NULL, "out of memory");
}

bool td_web_read_multipart_form(struct td_web_request *request, td_slice content_type, td_fields *form)
{
    struct td_multipart parts;
    if (!td_multipart_open(&parts, content_type, request->body))
        return td_web_refuse(request, 400, NULL, "the form's type names no boundary, or its body has none");
    struct td_multipart rehearsal = parts;
    size_t room = 0, count = 0;
    for (td_slice part; td_multipart_next(&rehearsal, &part);)
        room++;
    if (!rehearsal.is_closed)
        return td_web_refuse(request, 400, NULL, "the form ends before its last boundary");
    if (room > TD_WEB_FIELD_LIMIT)
        return td_web_refuse(request, 413, NULL, "the form has more than the limit of %d fields", TD_WEB_FIELD_LIMIT);
    td_field *items = td_arena_allocate(request->arena, (room + 1) * sizeof *items);
    if (!items)
        return td_web_refuse(request, 503, NULL, "out of memory");
    for (td_slice part; td_multipart_next(&parts, &part);) {
        td_slice params = take_head(&part);
        bool is_file = td_param(params, TD_S("filename")).data;
        if (!is_file && !read_field(request, td_param(params, TD_S("name")), part, &items[count++]))
            return false;
    }
    *form = (td_fields){items, count};
    return true;
}
