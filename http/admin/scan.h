/* Listing what belongs to the workers. It is read on its own worker, in jobs too short to hold up traffic. The items
 * lie on shelves, and shelf N is on worker N modulo their number. The controlling thread calls, and waits. */
#ifndef TD_HTTP_ADMIN_SCAN_H
#define TD_HTTP_ADMIN_SCAN_H

#include "http/admin/forms.h"

/* A step gives several items, so a page can end inside one. */
struct td_scan_position {
    uint64_t shelf, cursor;
    uint64_t skip; /* items of that step that were taken before */
};

struct td_scan {
    /* Offers a few items of the shelf `at.shelf`, and returns the next cursor, or 0 at its end. On the worker. */
    uint64_t (*step)(struct td_scan *scan, struct td_loop *loop, uint64_t cursor);
    void *context;
    uint64_t end_shelf;

    struct td_page page;
    struct td_scan_position at;
    uint64_t offered, taken; /* in this step, and in all */
    bool is_full;
    bool only_counts; /* in `taken` */
};

/* For `step`, with each item that the list has: if this returns true, add the item to the page. */
bool td_scan_offer(struct td_scan *scan);

/* Scans all shelves without a page, and returns how many items were offered. */
size_t td_scan_count(struct td_scan scan, struct td_workers *workers);

#define TD_TOTAL_UNKNOWN SIZE_MAX

/* Responds with the page that the request's limit, cursor and search ask for. `total` is the length of the list before
 * a search; the items are counted if it is unknown. */
void td_scan_respond(struct td_scan *scan, struct td_workers *workers, struct td_http_exchange *exchange, size_t total);

#endif
