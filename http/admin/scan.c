#include "http/admin/scan.h"

#include <inttypes.h>
#include <uv.h>

enum { JOB_NANOSECONDS = 250 * 1000, STEPS_PER_CLOCK = 8 };

bool td_scan_offer(struct td_scan *scan)
{
    if (scan->only_counts) {
        scan->taken++;
        return false;
    }
    if (scan->offered++ < scan->at.skip)
        return false;
    scan->is_full = scan->taken == scan->page.limit;
    if (scan->is_full)
        return false;
    scan->taken++;
    scan->at.skip++;
    return true;
}

static bool is_over(const struct td_scan *scan)
{
    return scan->is_full || scan->at.shelf >= scan->end_shelf;
}

static void take_steps(struct td_loop *loop, void *context)
{
    struct td_scan *scan = context;
    uint64_t deadline = uv_hrtime() + JOB_NANOSECONDS;
    for (unsigned steps = 1; !is_over(scan) && scan->at.shelf % loop->all->count == loop->index; steps++) {
        scan->offered = 0;
        uint64_t next = scan->step(scan, loop, scan->at.cursor);
        if (!scan->is_full)
            scan->at = (struct td_scan_position){.shelf = scan->at.shelf + (next == 0), .cursor = next};
        if (steps % STEPS_PER_CLOCK == 0 && uv_hrtime() >= deadline)
            return;
    }
}

static void run(struct td_scan *scan, struct td_workers *workers)
{
    while (!is_over(scan))
        td_workers_run_on(workers, scan->at.shelf % td_workers_loops(workers)->count, take_steps, scan);
}

size_t td_scan_count(struct td_scan scan, struct td_workers *workers)
{
    scan.only_counts = true;
    scan.is_full = false;
    scan.at = (struct td_scan_position){0};
    scan.taken = 0;
    run(&scan, workers);
    return scan.taken;
}

static bool read_position(td_slice text, struct td_scan_position *position)
{
    return td_slice_to_number(td_slice_cut(&text, '.'), UINT32_MAX, &position->shelf) &&
           td_slice_to_number(td_slice_cut(&text, '.'), UINT64_MAX, &position->cursor) &&
           td_slice_to_number(text, UINT32_MAX, &position->skip);
}

void td_scan_respond(struct td_scan *scan, struct td_workers *workers, struct td_http_exchange *exchange, size_t total)
{
    if (!td_page_begin(&scan->page, exchange))
        return;
    if (scan->page.cursor.data && !read_position(scan->page.cursor, &scan->at)) {
        td_page_refuse_cursor(&scan->page, exchange);
        return;
    }
    run(scan, workers);
    if (total == TD_TOTAL_UNKNOWN || scan->page.search.length)
        total = scan->is_full || scan->page.cursor.data ? td_scan_count(*scan, workers) : scan->taken;
    char next[64] = "";
    if (scan->is_full)
        snprintf(next, sizeof next, "%" PRIu64 ".%" PRIu64 ".%" PRIu64, scan->at.shelf, scan->at.cursor, scan->at.skip);
    td_page_respond(&scan->page, exchange, total, td_slice_of(next));
}
