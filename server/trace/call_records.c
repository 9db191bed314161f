#include "trace/call_records.h"

#include "base/list.h"
#include "base/print.h"
#include "exec/spool.h"
#include "message/syntax.h"
#include "trace/mask.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

enum { GATHER_MILLISECONDS = 20, RETRY_MILLISECONDS = 250 };

struct td_call_records {
    struct td_spool spool;
    struct td_log *log;
    atomic_bool must_reopen;
    _Atomic uint64_t written;
    atomic_size_t in_hand; /* bytes */
    int descriptor;        /* this and the next are the thread's */
    bool is_failing;
    char path[];
};

static int open_file(const char *path)
{
    return open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0640);
}

static void reopen_if_asked(struct td_call_records *records)
{
    if (!atomic_exchange(&records->must_reopen, false))
        return;
    int descriptor = open_file(records->path);
    if (descriptor < 0) {
        td_log(records->log, TD_LOG_ERROR, "call records still go to the old file: cannot open %s: %s", records->path,
               strerror(errno));
        return;
    }
    close(records->descriptor);
    records->descriptor = descriptor;
}

static uint64_t count_lines(td_slice lines)
{
    uint64_t count = 0;
    for (; lines.length; td_slice_cut(&lines, '\n'))
        count++;
    return count;
}

/* Takes what it has written off `lines`. Returns 0, or the errno of a failure. */
static int write_whole_lines(struct td_call_records *records, td_slice *lines)
{
    size_t done = 0;
    int failure = 0;
    while (done < lines->length && !failure) {
        ssize_t written = write(records->descriptor, lines->data + done, lines->length - done);
        if (written >= 0)
            done += (size_t)written;
        else if (errno != EINTR)
            failure = errno;
    }
    const char *last_end = done ? memrchr(lines->data, '\n', done) : NULL;
    size_t whole = last_end ? (size_t)(last_end + 1 - lines->data) : 0;
    /* Half a line is taken back. Where that cannot be, as in a pipe, its rest must follow. */
    if (whole < done &&
        ftruncate(records->descriptor, lseek(records->descriptor, 0, SEEK_END) - (off_t)(done - whole)) == 0)
        done = whole;
    records->written += count_lines((td_slice){lines->data, whole});
    *lines = (td_slice){lines->data + done, lines->length - done};
    records->in_hand = lines->length;
    return failure;
}

static void write_lines(struct td_spool *spool, td_slice lines, uint64_t dropped)
{
    struct td_call_records *records = TD_OWNER(spool, struct td_call_records, spool);
    if (dropped)
        td_log(records->log, TD_LOG_ERROR, "%" PRIu64 " call records are lost, because their queue was full", dropped);
    for (bool may_retry = true;; may_retry = td_spool_pause(spool, RETRY_MILLISECONDS)) {
        reopen_if_asked(records);
        int failure = write_whole_lines(records, &lines);
        if (failure && !records->is_failing)
            td_log(records->log, TD_LOG_ERROR, "cannot write call records to %s: %s; they wait in memory, up to %d MiB",
                   records->path, strerror(failure), TD_CALL_RECORD_QUEUE_LIMIT >> 20);
        else if (!failure && records->is_failing)
            td_log(records->log, TD_LOG_INFO, "call records are being written again");
        records->is_failing = failure != 0;
        if (!failure || !may_retry)
            break;
    }
    if (lines.length)
        td_log(records->log, TD_LOG_ERROR, "%" PRIu64 " call records are lost, because %s cannot be written",
               count_lines(lines), records->path);
    td_spool_pause(spool, GATHER_MILLISECONDS); /* or every call would wake this thread */
}

struct td_call_records *td_call_records_open(const char *path, struct td_log *log, struct td_error *error)
{
    size_t size = strlen(path) + 1;
    struct td_call_records *records = calloc(1, sizeof *records + size);
    if (!records) {
        td_fail_memory(error);
        return NULL;
    }
    records->spool = (struct td_spool){.write = write_lines, .limit = TD_CALL_RECORD_QUEUE_LIMIT};
    records->log = log;
    records->descriptor = open_file(memcpy(records->path, path, size));
    if (records->descriptor < 0)
        td_fail(error, TD_UNAVAILABLE, "cannot open %s for call records: %s", path, strerror(errno));
    else if (td_spool_start(&records->spool, "tandem-records", error))
        return records;
    else
        close(records->descriptor);
    free(records);
    return NULL;
}

void td_call_records_close(struct td_call_records *records)
{
    if (!records)
        return;
    td_spool_stop(&records->spool);
    close(records->descriptor);
    free(records);
}

void td_call_records_reopen(struct td_call_records *records)
{
    if (!records)
        return;
    records->must_reopen = true;
    td_spool_wake(&records->spool);
}

static void add_uri(struct td_buffer *line, td_slice key, td_slice header)
{
    char space[256];
    struct td_buffer uri = TD_BUFFER_ON(space);
    struct td_name_addr address;
    td_buffer_add(&uri, td_name_addr_parse(header, &address) ? address.uri : header);
    td_mask_address(uri.data, uri.length);
    td_buffer_add(line, key);
    td_print_json_string(td_buffer_slice(&uri), line);
    td_buffer_free(&uri);
}

static void add_time(struct td_buffer *line, td_slice key, uint64_t time)
{
    td_buffer_add(line, key);
    td_buffer_add(line, time ? TD_S("\"") : TD_S("null"));
    if (time) {
        td_print_time(time, line);
        td_buffer_add_byte(line, '"');
    }
}

static void add_source(struct td_buffer *line, const struct td_flow *flow)
{
    if (!td_flow_is_wire(flow)) {
        td_buffer_add(line, TD_S(",\"source\":null,\"transport\":null"));
        return;
    }
    td_buffer_add(line, TD_S(",\"source\":\""));
    td_address_print(&flow->remote, line);
    td_buffer_add(line, TD_S("\",\"transport\":"));
    td_print_json_string(td_transport_name(flow->transport), line);
}

void td_call_records_add(struct td_call_records *records, const struct td_call_record *record)
{
    char space[1024];
    struct td_buffer line = TD_BUFFER_ON(space);
    td_buffer_add(&line, TD_S("{\"call_id\":"));
    td_print_json_string(record->call_id, &line);
    add_uri(&line, TD_S(",\"from\":"), record->from);
    add_uri(&line, TD_S(",\"to\":"), record->to);
    add_source(&line, &record->source);
    td_buffer_add(&line, TD_S(",\"app\":"));
    td_print_json_string(td_slice_of(record->app), &line);
    td_buffer_add(&line, TD_S(",\"status\":"));
    td_buffer_add_number(&line, record->status);
    add_time(&line, TD_S(",\"started\":"), record->started);
    add_time(&line, TD_S(",\"answered\":"), record->answered);
    add_time(&line, TD_S(",\"ended\":"), record->ended);
    td_buffer_add(&line, TD_S(",\"duration\":"));
    if (record->ended)
        td_print_seconds(record->answered && record->ended > record->answered ? record->ended - record->answered : 0,
                         &line);
    else
        td_buffer_add(&line, TD_S("null"));
    td_buffer_add(&line, record->is_interrupted ? TD_S(",\"interrupted\":true}\n") : TD_S(",\"interrupted\":false}\n"));
    td_spool_add(&records->spool, &line);
    td_buffer_free(&line);
}

struct td_call_record_counts td_call_records_count(struct td_call_records *records)
{
    struct td_spool_counts counts = td_spool_count(&records->spool);
    return (struct td_call_record_counts){records->written, counts.dropped, counts.queued + records->in_hand};
}
