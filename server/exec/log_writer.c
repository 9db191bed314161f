#include "exec/log_writer.h"

#include "base/clock.h"
#include "base/list.h"
#include "base/print.h"
#include "exec/spool.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

struct log_writer {
    struct td_log log;
    struct td_spool spool;
    int descriptor;
    enum td_log_format format;
};

static void add_escaped(struct td_buffer *out, td_slice text)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        /* U+0080 to U+009F are control characters too, and some terminals obey them. */
        if (byte == 0xc2 && i + 1 < text.length && ((unsigned char)text.data[i + 1] & 0xe0) == 0x80) {
            td_buffer_add(out, TD_S("\\u"));
            td_buffer_add_hex(out, (unsigned char)text.data[++i], 4);
        } else if (byte == '\n') {
            td_buffer_add(out, TD_S("\\n"));
        } else if (byte == '\r') {
            td_buffer_add(out, TD_S("\\r"));
        } else if (byte < ' ' || byte == 0x7f) {
            td_buffer_add(out, TD_S("\\x"));
            td_buffer_add_hex(out, byte, 2);
        } else {
            td_buffer_add_byte(out, (char)byte);
        }
    }
}

static void add_text_line(struct td_buffer *out, const struct td_log_entry *entry)
{
    td_print_time(td_wall_time(), out);
    td_buffer_printf(out, " %s ", td_log_level_names[entry->level]);
    if (entry->app) {
        td_buffer_add_byte(out, '[');
        add_escaped(out, td_slice_of(entry->app));
        td_buffer_add(out, TD_S("] "));
    }
    if (entry->call_id.length) {
        td_buffer_add_byte(out, '(');
        add_escaped(out, entry->call_id);
        td_buffer_add(out, TD_S(") "));
    }
    add_escaped(out, entry->text);
    td_buffer_add_byte(out, '\n');
}

static void add_json_line(struct td_buffer *out, const struct td_log_entry *entry)
{
    td_buffer_add(out, TD_S("{\"time\":\""));
    td_print_time(td_wall_time(), out);
    td_buffer_printf(out, "\",\"level\":\"%s\",\"app\":", td_log_level_names[entry->level]);
    td_print_json_string(td_slice_of(entry->app), out);
    td_buffer_add(out, TD_S(",\"call_id\":"));
    td_print_json_string(entry->call_id.length ? entry->call_id : (td_slice){0}, out);
    td_buffer_add(out, TD_S(",\"text\":"));
    td_print_json_string(entry->text.length ? entry->text : TD_S(""), out);
    td_buffer_add(out, TD_S("}\n"));
}

static void add_line(const struct log_writer *writer, struct td_buffer *out, const struct td_log_entry *entry)
{
    (writer->format == TD_LOG_AS_JSON ? add_json_line : add_text_line)(out, entry);
}

static void queue_line(struct td_log *log, const struct td_log_entry *entry)
{
    struct log_writer *writer = TD_OWNER(log, struct log_writer, log);
    char space[1024];
    struct td_buffer line = TD_BUFFER_ON(space);
    add_line(writer, &line, entry);
    td_spool_add(&writer->spool, &line);
    td_buffer_free(&line);
}

static void write_all(int descriptor, td_slice bytes)
{
    while (bytes.length) {
        ssize_t written = write(descriptor, bytes.data, bytes.length);
        if (written >= 0)
            bytes = (td_slice){bytes.data + written, bytes.length - (size_t)written};
        else if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = descriptor, .events = POLLOUT}, 1, -1);
        else if (errno != EINTR)
            return;
    }
}

static void write_lines(struct td_spool *spool, td_slice lines, uint64_t dropped)
{
    const struct log_writer *writer = TD_OWNER(spool, struct log_writer, spool);
    write_all(writer->descriptor, lines);
    if (!dropped)
        return;
    char text_space[96], line_space[256];
    struct td_buffer text = TD_BUFFER_ON(text_space), line = TD_BUFFER_ON(line_space);
    td_buffer_add_number(&text, dropped);
    td_buffer_add(&text, TD_S(" log lines were dropped, because the output was too slow"));
    add_line(writer, &line, &(struct td_log_entry){.level = TD_LOG_WARNING, .text = td_buffer_slice(&text)});
    write_all(writer->descriptor, td_buffer_slice(&line));
}

struct td_log *td_log_writer_create(int descriptor, enum td_log_level level, enum td_log_format format,
                                    struct td_error *error)
{
    struct log_writer *writer = malloc(sizeof *writer);
    if (!writer) {
        td_fail_memory(error);
        return NULL;
    }
    *writer = (struct log_writer){.log = {.level = level, .write = queue_line},
                                  .spool = {.write = write_lines, .limit = TD_LOG_QUEUE_LIMIT},
                                  .descriptor = descriptor,
                                  .format = format};
    tzset(); /* or the first gmtime_r, perhaps on a worker, would read the time zone's file */
    if (td_spool_start(&writer->spool, "tandem-log", error))
        return &writer->log;
    free(writer);
    return NULL;
}

uint64_t td_log_writer_dropped(struct td_log *log)
{
    return td_spool_count(&TD_OWNER(log, struct log_writer, log)->spool).dropped;
}

void td_log_writer_free(struct td_log *log)
{
    if (!log)
        return;
    struct log_writer *writer = TD_OWNER(log, struct log_writer, log);
    td_spool_stop(&writer->spool);
    free(writer);
}
