#include "exec/log_writer.h"

#include "base/buffer.h"
#include "base/list.h"
#include "exec/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

struct log_writer {
    struct td_log log;
    int descriptor;
    pthread_t thread;
    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t changed;
    struct td_buffer queue;
    uint64_t dropped, reported;
    bool is_stopping;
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

static void add_time(struct td_buffer *out)
{
    struct timespec now;
    struct tm parts;
    clock_gettime(CLOCK_REALTIME, &now);
    gmtime_r(&now.tv_sec, &parts);
    td_buffer_printf(out, "%04d-%02d-%02dT%02d:%02d:%02d.%03ldZ", parts.tm_year + 1900, parts.tm_mon + 1, parts.tm_mday,
                     parts.tm_hour, parts.tm_min, parts.tm_sec, now.tv_nsec / 1000000);
}

static void add_line(struct td_buffer *out, const struct td_log_entry *entry)
{
    static const char *const levels[] = {" debug ", " info ", " warning ", " error "};
    add_time(out);
    td_buffer_add(out, td_slice_of(levels[entry->level]));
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

static void queue_line(struct td_log *log, const struct td_log_entry *entry)
{
    struct log_writer *writer = TD_OWNER(log, struct log_writer, log);
    char space[1024];
    struct td_buffer line = TD_BUFFER_ON(space);
    add_line(&line, entry);

    pthread_mutex_lock(&writer->mutex);
    if (!line.failed && line.length <= writer->queue.capacity - writer->queue.length)
        td_buffer_add(&writer->queue, td_buffer_slice(&line));
    else
        writer->dropped++;
    pthread_cond_signal(&writer->changed);
    pthread_mutex_unlock(&writer->mutex);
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

static void report_dropped(int descriptor, uint64_t count)
{
    char text_space[96];
    char line_space[160];
    struct td_buffer text = TD_BUFFER_ON(text_space);
    struct td_buffer line = TD_BUFFER_ON(line_space);
    td_buffer_add_number(&text, count);
    td_buffer_add(&text, TD_S(" log lines were dropped, because the output was too slow"));
    add_line(&line, &(struct td_log_entry){.level = TD_LOG_WARNING, .text = td_buffer_slice(&text)});
    write_all(descriptor, td_buffer_slice(&line));
}

/* The queue has two halves: one fills while the other is written. */
static char *half(struct log_writer *writer, unsigned which)
{
    return (char *)(writer + 1) + (size_t)(which % 2) * TD_LOG_QUEUE_LIMIT;
}

static void *run(void *context)
{
    struct log_writer *writer = context;
    for (unsigned round = 1;; round++) {
        pthread_mutex_lock(&writer->mutex);
        while (!writer->queue.length && writer->dropped == writer->reported && !writer->is_stopping)
            pthread_cond_wait(&writer->changed, &writer->mutex);
        td_slice lines = td_buffer_slice(&writer->queue);
        uint64_t dropped = writer->dropped - writer->reported;
        writer->queue = (struct td_buffer){.data = half(writer, round), .capacity = TD_LOG_QUEUE_LIMIT};
        writer->reported = writer->dropped;
        pthread_mutex_unlock(&writer->mutex);

        if (!lines.length && !dropped)
            return NULL;
        write_all(writer->descriptor, lines);
        if (dropped)
            report_dropped(writer->descriptor, dropped);
    }
}

struct td_log *td_log_writer_create(int descriptor, enum td_log_level level, struct td_error *error)
{
    struct log_writer *writer = malloc(sizeof *writer + (size_t)2 * TD_LOG_QUEUE_LIMIT);
    if (!writer) {
        td_fail_memory(error);
        return NULL;
    }
    *writer = (struct log_writer){
        .log = {.level = level, .write = queue_line},
        .descriptor = descriptor,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
        .queue = {.data = half(writer, 0), .capacity = TD_LOG_QUEUE_LIMIT},
    };
    tzset(); /* or the first gmtime_r, perhaps on a worker, would read the time zone's file */
    if (!td_thread_start(&writer->thread, "tandem-log", run, writer, error)) {
        free(writer);
        return NULL;
    }
    return &writer->log;
}

uint64_t td_log_writer_dropped(struct td_log *log)
{
    struct log_writer *writer = TD_OWNER(log, struct log_writer, log);
    pthread_mutex_lock(&writer->mutex);
    uint64_t dropped = writer->dropped;
    pthread_mutex_unlock(&writer->mutex);
    return dropped;
}

void td_log_writer_free(struct td_log *log)
{
    if (!log)
        return;
    struct log_writer *writer = TD_OWNER(log, struct log_writer, log);
    pthread_mutex_lock(&writer->mutex);
    writer->is_stopping = true;
    pthread_cond_signal(&writer->changed);
    pthread_mutex_unlock(&writer->mutex);
    pthread_join(writer->thread, NULL);
    free(writer);
}
