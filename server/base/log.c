/* Formats a log line and makes it safe for a terminal or a line-based reader. */
#include "base/log.h"

#include "base/buffer.h"

#include <stdarg.h>
#include <stdio.h>

enum { TEXT_LIMIT = 2048, CALL_ID_LIMIT = 256, ESCAPE_LENGTH = 4 };

const char *const td_log_level_names[] = {"debug", "info", "warning", "error", NULL};

/* `out` has room for `limit` bytes. */
static td_slice escape(td_slice text, char *out, size_t limit)
{
    struct td_buffer line = {.data = out, .capacity = limit};
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        bool is_control = byte < ' ' || byte == 0x7f;
        if (line.length + (is_control ? ESCAPE_LENGTH : 1) > limit)
            break;
        if (!is_control) {
            td_buffer_add_byte(&line, (char)byte);
        } else if (byte == '\n' || byte == '\r') {
            td_buffer_add(&line, (td_slice){byte == '\n' ? "\\n" : "\\r", 2});
        } else {
            td_buffer_add(&line, (td_slice){"\\x", 2});
            td_buffer_add_hex(&line, byte, 2);
        }
    }
    return td_buffer_slice(&line);
}

static void write_line(struct td_log *log, struct td_log_entry entry, const char *format, va_list arguments)
{
    if (!log || entry.level < log->level)
        return;
    char raw[TEXT_LIMIT + 1], text[TEXT_LIMIT], call_id[CALL_ID_LIMIT];
    int length = vsnprintf(raw, sizeof raw, format, arguments);
    if (length < 0)
        return;
    entry.text = escape((td_slice){raw, length < TEXT_LIMIT ? (size_t)length : TEXT_LIMIT}, text, sizeof text);
    if (entry.call_id.data)
        entry.call_id = escape(entry.call_id, call_id, sizeof call_id);
    log->write(log, &entry);
}

void td_log(struct td_log *log, enum td_log_level level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(log, (struct td_log_entry){.level = level}, format, arguments);
    va_end(arguments);
}

void td_log_about(struct td_log *log, struct td_log_entry about, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(log, about, format, arguments);
    va_end(arguments);
}
