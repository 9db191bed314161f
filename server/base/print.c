#include "base/print.h"

#include "base/text.h"

#include <time.h>

/* Appends the character that begins with a high byte, and returns the bytes that it took. */
static size_t add_character(td_slice rest, struct td_buffer *out)
{
    for (td_slice character = {rest.data, 2}; character.length <= 4 && character.length <= rest.length;
         character.length++) {
        if (!td_text_is_utf8(character))
            continue;
        /* Terminals obey U+0080 to U+009F, and some readers end a line at U+2028 and U+2029. */
        unsigned char last = (unsigned char)character.data[character.length - 1];
        if (td_slice_starts_with(character, TD_S("\xc2")) && last < 0xa0)
            td_buffer_printf(out, "\\u%04x", last);
        else if (td_slice_starts_with(character, TD_S("\xe2\x80")) && (last == 0xa8 || last == 0xa9))
            td_buffer_printf(out, "\\u20%02x", last - 0x80U);
        else
            td_buffer_add(out, character);
        return character.length;
    }
    td_buffer_add(out, TD_S("\\ufffd"));
    return 1;
}

void td_print_json_string(td_slice text, struct td_buffer *out)
{
    if (!text.data) {
        td_buffer_add(out, TD_S("null"));
        return;
    }
    td_buffer_add_byte(out, '"');
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        if (byte >= 0x80)
            i += add_character((td_slice){text.data + i, text.length - i}, out) - 1;
        else if (byte < ' ' || byte == 0x7f)
            td_buffer_printf(out, "\\u%04x", byte);
        else if (byte == '"' || byte == '\\')
            td_buffer_add(out, byte == '"' ? TD_S("\\\"") : TD_S("\\\\"));
        else
            td_buffer_add_byte(out, (char)byte);
    }
    td_buffer_add_byte(out, '"');
}

/* Every call record has several times, and printf would take longer over them than over all the rest. */
static void add_field(struct td_buffer *out, char before, unsigned number, size_t digits)
{
    char field[4] = {before};
    for (size_t i = digits; i > 0; i--, number /= 10)
        field[i] = (char)('0' + number % 10);
    td_buffer_add(out, (td_slice){field, digits + 1});
}

void td_print_time(uint64_t milliseconds, struct td_buffer *out)
{
    time_t seconds = (time_t)(milliseconds / 1000);
    struct tm parts = {0};
    gmtime_r(&seconds, &parts);
    td_buffer_add_number(out, (uint64_t)parts.tm_year + 1900);
    add_field(out, '-', (unsigned)parts.tm_mon + 1, 2);
    add_field(out, '-', (unsigned)parts.tm_mday, 2);
    add_field(out, 'T', (unsigned)parts.tm_hour, 2);
    add_field(out, ':', (unsigned)parts.tm_min, 2);
    add_field(out, ':', (unsigned)parts.tm_sec, 2);
    add_field(out, '.', (unsigned)(milliseconds % 1000), 3);
    td_buffer_add_byte(out, 'Z');
}

void td_print_seconds(uint64_t milliseconds, struct td_buffer *out)
{
    td_buffer_add_number(out, milliseconds / 1000);
    add_field(out, '.', (unsigned)(milliseconds % 1000), 3);
}
