#include "base/text.h"

enum encoding { UTF8, UTF16_LITTLE, UTF16_BIG, WINDOWS_1252 };

enum { MALFORMED = -1, END_OF_FILE_MARK = 0x1A, ACCENT_RUN_LIMIT = 3 };

struct cursor {
    const uint8_t *at, *end;
};

static struct cursor cursor_on(td_slice bytes)
{
    const uint8_t *start = (const uint8_t *)(bytes.data ? bytes.data : "");
    return (struct cursor){start, start + bytes.length};
}

/* RFC 3629 §4: no overlong forms, no surrogates, nothing past U+10FFFF. */
static int32_t next_utf8(struct cursor *cursor)
{
    static const int32_t smallest[] = {0, 0x80, 0x800, 0x10000};
    uint8_t first = *cursor->at++;
    if (first < 0x80)
        return first;
    if (first < 0xC0 || first > 0xF4)
        return MALFORMED;
    int more = 1 + (first >= 0xE0) + (first >= 0xF0);
    int32_t point = first & (0x3F >> more);
    for (int i = 0; i < more; i++) {
        if (cursor->at == cursor->end || (*cursor->at & 0xC0) != 0x80)
            return MALFORMED;
        point = point << 6 | (*cursor->at++ & 0x3F);
    }
    return point < smallest[more] || point > 0x10FFFF || (point >= 0xD800 && point < 0xE000) ? MALFORMED : point;
}

static int32_t next_unit(struct cursor *cursor, bool is_big_endian)
{
    if (cursor->end - cursor->at < 2)
        return MALFORMED;
    int32_t unit = cursor->at[!is_big_endian] << 8 | cursor->at[is_big_endian];
    cursor->at += 2;
    return unit;
}

/* RFC 2781 §2.2 */
static int32_t next_utf16(struct cursor *cursor, bool is_big_endian)
{
    int32_t high = next_unit(cursor, is_big_endian);
    if (high < 0xD800 || high >= 0xE000)
        return high;
    int32_t low = next_unit(cursor, is_big_endian);
    if (high >= 0xDC00 || low < 0xDC00 || low >= 0xE000)
        return MALFORMED;
    return 0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00);
}

static int32_t next_windows_1252(struct cursor *cursor)
{
    /* Where it differs from Latin-1, which has control characters here. */
    static const uint16_t from_0x80[] = {0x20AC, 0x0081, 0x201A, 0x0192, 0x201E, 0x2026, 0x2020, 0x2021,
                                         0x02C6, 0x2030, 0x0160, 0x2039, 0x0152, 0x008D, 0x017D, 0x008F,
                                         0x0090, 0x2018, 0x2019, 0x201C, 0x201D, 0x2022, 0x2013, 0x2014,
                                         0x02DC, 0x2122, 0x0161, 0x203A, 0x0153, 0x009D, 0x017E, 0x0178};
    uint8_t byte = *cursor->at++;
    return byte >= 0x80 && byte < 0xA0 ? from_0x80[byte - 0x80] : byte;
}

static int32_t next_point(struct cursor *cursor, enum encoding encoding)
{
    if (encoding == UTF8)
        return next_utf8(cursor);
    return encoding == WINDOWS_1252 ? next_windows_1252(cursor) : next_utf16(cursor, encoding == UTF16_BIG);
}

static void add_utf8(struct td_buffer *out, int32_t point)
{
    static const int lead[] = {0, 0xC0, 0xE0, 0xF0};
    int more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    td_buffer_add_byte(out, (char)(lead[more] | point >> 6 * more));
    while (more--)
        td_buffer_add_byte(out, (char)(0x80 | (point >> 6 * more & 0x3F)));
}

bool td_text_is_utf8(td_slice bytes)
{
    for (struct cursor cursor = cursor_on(bytes); cursor.at < cursor.end;) {
        uint64_t words[2] = {UINT64_MAX};
        if (cursor.end - cursor.at >= (ptrdiff_t)sizeof words)
            memcpy(words, cursor.at, sizeof words);
        if (!((words[0] | words[1]) & 0x8080808080808080))
            cursor.at += sizeof words;
        else if (next_utf8(&cursor) == MALFORMED)
            return false;
    }
    return true;
}

/* Western text has a few accented letters among its ASCII. Whole words of high bytes are another code page, and a UTF-8
 * character means that encodings were mixed: reading either as Windows-1252 would garble it without a word. */
static bool looks_western(td_slice bytes)
{
    unsigned run = 0;
    for (struct cursor cursor = cursor_on(bytes); cursor.at < cursor.end; cursor.at++) {
        run = *cursor.at < 0x80 ? 0 : run + 1;
        if (run > ACCENT_RUN_LIMIT || (run && next_utf8(&(struct cursor){cursor.at, cursor.end}) != MALFORMED))
            return false;
    }
    return true;
}

static bool skip_mark(td_slice *bytes, td_slice mark)
{
    if (!td_slice_starts_with(*bytes, mark))
        return false;
    *bytes = (td_slice){bytes->data + mark.length, bytes->length - mark.length};
    return true;
}

/* Takes the byte-order mark off, if there is one. */
static enum encoding detect(td_slice *bytes)
{
    if (skip_mark(bytes, TD_S("\xEF\xBB\xBF")))
        return UTF8;
    if (skip_mark(bytes, TD_S("\xFF\xFE")))
        return UTF16_LITTLE;
    if (skip_mark(bytes, TD_S("\xFE\xFF")))
        return UTF16_BIG;

    /* The syntax of all our formats is ASCII, which in UTF-16 leaves a zero in every other byte. */
    size_t zeros[2] = {0, 0};
    for (size_t i = 0; i < bytes->length; i++)
        zeros[i % 2] += bytes->data[i] == '\0';
    size_t enough = bytes->length / 8;
    if (zeros[0] > enough || zeros[1] > enough)
        return zeros[0] > zeros[1] ? UTF16_BIG : UTF16_LITTLE;
    return looks_western(*bytes) ? WINDOWS_1252 : UTF8;
}

bool td_text_decode(td_slice bytes, struct td_buffer *out, struct td_error *error)
{
    enum encoding encoding = detect(&bytes);
    unsigned line = 1;
    int32_t previous = 0;
    td_buffer_reserve(out, bytes.length + 1);
    for (struct cursor cursor = cursor_on(bytes); cursor.at < cursor.end;) {
        int32_t point = next_point(&cursor, encoding);
        if (point == MALFORMED)
            return td_fail_at(error, NULL, line, "this line is not valid %s; save the file as UTF-8",
                              encoding == UTF8 ? "UTF-8, and the file does not look like Latin-1" : "UTF-16");
        if (point == 0)
            return td_fail_at(error, NULL, line, "a NUL character: this is not text in UTF-8, UTF-16 or Latin-1");
        if (point == END_OF_FILE_MARK && cursor.at == cursor.end)
            break;
        if (point != '\n' || previous != '\r') {
            add_utf8(out, point == '\r' ? '\n' : point);
            line += point == '\r' || point == '\n';
        }
        previous = point;
    }
    return !out->failed || td_fail_memory(error);
}

unsigned td_text_line(td_slice text, size_t offset)
{
    unsigned line = 1;
    for (size_t i = 0; i < offset && i < text.length; i++)
        line += text.data[i] == '\n';
    return line;
}
