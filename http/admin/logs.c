/* GET /logs: the recent lines of the log, the newest first. */
#include "http/admin/traces.h"

#include "trace/mask.h"

#include <stdlib.h>

struct reading {
    td_slice app, search;
    int level;
    struct td_arena arena;
    struct td_buffer lines; /* of td_trace_event */
};

static td_slice keep(struct reading *reading, td_slice text)
{
    const char *copy = td_arena_copy(&reading->arena, text);
    reading->lines.failed |= !copy;
    return copy ? (td_slice){copy, text.length} : TD_S("");
}

static void take_line(void *context, const struct td_trace_event *event)
{
    struct reading *reading = context;
    if (event->kind != TD_TRACE_LOG || (int)event->number < reading->level ||
        (reading->app.data && !td_slice_equal(reading->app, event->from)))
        return;
    struct td_trace_event line = {.stamp = event->stamp,
                                  .number = event->number,
                                  .call_id = keep(reading, event->call_id),
                                  .from = keep(reading, event->from),
                                  .text = keep(reading, event->text)};
    td_mask((char *)line.text.data, line.text.length);
    if (td_search_text(reading->search, line.text) || td_search_text(reading->search, line.call_id))
        td_buffer_add(&reading->lines, (td_slice){(const char *)&line, sizeof line});
}

static int newer_first(const void *left, const void *right)
{
    return td_stamp_compare(((const struct td_trace_event *)right)->stamp,
                            ((const struct td_trace_event *)left)->stamp);
}

static json_t *describe(const struct td_trace_event *line)
{
    return json_pack("{s:o, s:s, s:o, s:o, s:o}", "time", td_admin_exact_time(line->stamp.time), "level",
                     td_log_level_names[line->number], "app", td_admin_text_or_null(line->from), "call_id",
                     td_admin_text_or_null(line->call_id), "text", td_http_json_text(line->text));
}

void td_admin_list_logs(void *context, struct td_http_exchange *exchange)
{
    struct reading reading = {.app = td_slice_of(td_http_query(exchange, "app"))};
    struct td_page page;
    struct td_stamp before;
    if (!td_admin_read_choice(exchange, "level", td_log_level_names, &reading.level) ||
        !td_page_begin_before(&page, exchange, &before))
        return;
    reading.search = page.search;
    td_ring_read(&td_admin_tracer(context)->journal, &(struct td_ring_cursor){0}, take_line, &reading);
    if (reading.lines.failed)
        td_page_add(&page, NULL);
    struct td_trace_event *lines = (struct td_trace_event *)(void *)reading.lines.data;
    size_t total = reading.lines.length / sizeof *lines, at = 0;
    if (total)
        qsort(lines, total, sizeof *lines, newer_first);
    while (at < total && td_stamp_compare(lines[at].stamp, before) >= 0)
        at++;
    for (size_t end = at + page.limit; at < end && at < total; at++)
        td_page_add(&page, describe(&lines[at]));
    td_page_respond_before(&page, exchange, total, at < total ? &lines[at - 1].stamp : NULL);
    td_buffer_free(&reading.lines);
    td_arena_free(&reading.arena);
}
