/* A file with a line of JSON for each finished call. A thread of its own writes it. While that fails, as on a full
 * disk, records wait in a bounded queue, and the file holds whole lines only. Any thread may call. */
#ifndef TD_TRACE_CALL_RECORDS_H
#define TD_TRACE_CALL_RECORDS_H

#include "base/error.h"
#include "base/flow.h"
#include "base/log.h"

enum { TD_CALL_RECORD_QUEUE_LIMIT = 4 << 20 }; /* bytes */

/* Times are milliseconds since 1970, and 0 for none. */
struct td_call_record {
    td_slice call_id;
    td_slice from, to; /* as in the headers */
    const char *app;   /* or NULL */
    struct td_flow source;
    unsigned status;
    uint64_t started, answered, ended;
    bool is_interrupted; /* it was still up when the server stopped */
};

struct td_call_records;

/* Appends to the file, which it makes if need be. The log must outlive it. */
struct td_call_records *td_call_records_open(const char *path, struct td_log *log, struct td_error *error);

/* Writes what waits, if it can. Accepts NULL, like the next. */
void td_call_records_close(struct td_call_records *records);

/* Opens the path anew, after the file has been moved away. It does not wait for that. */
void td_call_records_reopen(struct td_call_records *records);

void td_call_records_add(struct td_call_records *records, const struct td_call_record *record);

struct td_call_record_counts {
    uint64_t written, dropped;
    size_t queued; /* bytes */
};

struct td_call_record_counts td_call_records_count(struct td_call_records *records);

#endif
