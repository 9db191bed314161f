/* Header lines, as the index, the framer and the parts of a multipart body all read them, so that no two of them can
 * disagree on where a line ends. Any thread. */
#ifndef TD_MESSAGE_LINES_H
#define TD_MESSAGE_LINES_H

#include "message/characters.h"

struct td_line {
    td_slice name; /* empty if the line is not "name: value" */
    td_slice value;
    const char *end; /* past its line end */
};

/* Past the next LF, or `end`. */
static inline const char *td_line_end(const char *at, const char *end)
{
    const char *feed = memchr(at, '\n', (size_t)(end - at));
    return feed ? feed + 1 : end;
}

/* The length of the blank line at `at`; 0 if there is none. */
static inline size_t td_blank_line(const char *at, const char *end)
{
    if (at < end && at[0] == '\n')
        return 1;
    return end - at >= 2 && at[0] == '\r' && at[1] == '\n' ? 2 : 0;
}

/* Reads the rest of a line, with its folds, from behind the colon. */
static inline void td_line_read_value(const char *at, const char *end, struct td_line *line)
{
    line->end = at;
    do
        line->end = td_line_end(line->end, end);
    while (line->end < end && (*line->end == ' ' || *line->end == '\t'));

    /* Nearly every line has one space before its value, and CRLF behind it. */
    const char *stop = line->end;
    if (stop - at > 3 && at[0] == ' ' && (uint8_t)at[1] > ' ' && (uint8_t)stop[-3] > ' ' &&
        memcmp(stop - 2, "\r\n", 2) == 0)
        line->value = td_slice_between(at + 1, stop - 2);
    else
        line->value = td_trim_between(at, stop);
}

/* Reads the line at `at` with its folds. False at a blank line, and at the end. */
static inline bool td_line_read(const char *at, const char *end, struct td_line *line)
{
    if (at == end || td_blank_line(at, end))
        return false;
    const char *name_end = td_skip_run(at, end, TD_C_TOKEN), *colon = name_end;
    while (colon < end && (*colon == ' ' || *colon == '\t'))
        colon++;
    bool has_colon = colon < end && *colon == ':';
    line->name = td_slice_between(at, has_colon ? name_end : at);
    td_line_read_value(has_colon ? colon + 1 : colon, end, line);
    return true;
}

#endif
