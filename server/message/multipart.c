#include "message/multipart.h"

#include "message/lines.h"
#include "message/syntax.h"

bool td_is_multipart(td_slice content_type)
{
    return td_slice_starts_with_fold(content_type, TD_S("multipart/"));
}

/* True if the line is a boundary and nothing else: one that merely begins like it belongs to a part. */
static bool is_boundary(const struct td_multipart *multipart, td_slice line, bool *is_last)
{
    size_t length = multipart->boundary.length + 2;
    if (line.length < length || !td_slice_starts_with(line, TD_S("--")) ||
        memcmp(line.data + 2, multipart->boundary.data, multipart->boundary.length) != 0)
        return false;
    td_slice tail = td_trim_between(line.data + length, line.data + line.length);
    *is_last = td_slice_equal(tail, TD_S("--"));
    return *is_last || tail.length == 0;
}

bool td_multipart_next(struct td_multipart *multipart, td_slice *part)
{
    if (multipart->is_closed || multipart->rest.length == 0)
        return false;
    const char *start = multipart->rest.data, *end = start + multipart->rest.length;
    for (const char *at = start, *next; at < end; at = next) {
        next = td_line_end(at, end);
        if (!is_boundary(multipart, td_slice_between(at, next), &multipart->is_closed))
            continue;
        /* The line end before a boundary belongs to the boundary. */
        at -= at > start;
        at -= at > start && at[-1] == '\r';
        *part = td_slice_between(start, at);
        multipart->rest = td_slice_between(next, end);
        return true;
    }
    return false;
}

bool td_multipart_open(struct td_multipart *multipart, td_slice content_type, td_slice body)
{
    td_slice params, preamble;
    td_split_params(content_type, &params);
    td_slice boundary = td_param(params, TD_S("boundary"));
    if (boundary.length >= 2 && boundary.data[0] == '"')
        boundary = (td_slice){boundary.data + 1, boundary.length - 2};
    *multipart = (struct td_multipart){.boundary = boundary, .rest = body};
    return boundary.length > 0 && td_multipart_next(multipart, &preamble);
}
