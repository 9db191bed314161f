#include "trace/glance.h"

enum { STATUS_START = sizeof "SIP/2.0 " - 1, STATUS_DIGITS = 3 };

static bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t';
}

unsigned td_glance_status(td_slice message)
{
    if (message.length < STATUS_START + STATUS_DIGITS || message.data[3] != '/')
        return 0;
    unsigned status = 0;
    for (size_t i = STATUS_START; i < STATUS_START + STATUS_DIGITS; i++) {
        if (message.data[i] < '0' || message.data[i] > '9')
            return 0;
        status = status * 10 + (unsigned)(message.data[i] - '0');
    }
    return status;
}

/* Where the value begins, if the line has this name. */
static const char *value_start(const char *line, const char *end, td_slice name)
{
    if ((size_t)(end - line) <= name.length || !td_slice_equal_fold((td_slice){line, name.length}, name))
        return NULL;
    for (line += name.length; line < end && is_blank(*line);)
        line++;
    return line < end && *line == ':' ? line + 1 : NULL;
}

static td_slice value_from(const char *start, const char *end)
{
    const char *stop = start;
    while ((stop = memchr(stop, '\n', (size_t)(end - stop))) && stop + 1 < end && is_blank(stop[1]))
        stop++;
    return td_slice_trim(td_slice_between(start, stop ? stop : end));
}

td_slice td_glance_header(td_slice message, td_slice name, char compact)
{
    if (!message.length)
        return (td_slice){0};
    const char *end = message.data + message.length;
    char initial = td_lower(name.data[0]);
    for (const char *line = message.data; (line = memchr(line, '\n', (size_t)(end - line))) && ++line < end;) {
        char first = td_lower(*line);
        if (first == '\r' || first == '\n')
            break;
        const char *start = first == initial ? value_start(line, end, name) : NULL;
        if (!start && compact && first == compact)
            start = value_start(line, end, (td_slice){&compact, 1});
        if (start)
            return value_from(start, end);
    }
    return (td_slice){0};
}

/* Returns the number, and leaves the method in `cseq`. */
static td_slice cut_number(td_slice *cseq)
{
    size_t digits = 0;
    while (digits < cseq->length && cseq->data[digits] >= '0' && cseq->data[digits] <= '9')
        digits++;
    td_slice number = {cseq->data, digits};
    if (digits)
        *cseq = td_slice_trim((td_slice){cseq->data + digits, cseq->length - digits});
    return number;
}

td_slice td_glance_method(td_slice message)
{
    if (!td_glance_status(message))
        return td_slice_cut(&message, ' ');
    td_slice cseq = td_glance_header(message, TD_S("CSeq"), 0);
    cut_number(&cseq);
    return cseq;
}

struct td_glance td_glance(td_slice message)
{
    struct td_glance glance = {.status = td_glance_status(message),
                               .method = td_glance_header(message, TD_S("CSeq"), 0)};
    td_slice_to_number(cut_number(&glance.method), UINT32_MAX, &glance.cseq);
    td_slice line = td_slice_cut(&message, '\n'), first = td_slice_cut(&line, ' '), second = td_slice_cut(&line, ' ');
    if (glance.status) {
        glance.reason = td_slice_trim(line);
    } else {
        glance.method = first;
        glance.uri = second;
    }
    return glance;
}

td_slice td_trace_call_id(const struct td_trace_event *event)
{
    td_slice call_id =
        event->kind == TD_TRACE_SENT ? td_glance_header(event->text, TD_S("Call-ID"), 'i') : event->call_id;
    if (call_id.length > TD_TRACE_CALL_ID_LIMIT)
        call_id.length = TD_TRACE_CALL_ID_LIMIT;
    return call_id;
}
