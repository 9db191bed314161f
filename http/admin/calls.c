/* The routes of calls. Each worker's calls are one shelf of a scan. */
#include "http/admin/scan.h"

struct search {
    struct td_node *node;
    const char *id; /* of the only call to take; NULL for all */
};

static json_t *describe(const struct td_call_summary *call)
{
    static const char *const states[] = {
        [TD_INITIAL] = "initial", [TD_EARLY] = "early", [TD_CONFIRMED] = "confirmed", [TD_TERMINATED] = "terminated"};
    return json_pack("{s:s, s:o, s:o, s:o, s:s?, s:s, s:o}", "id", call->id, "call_id",
                     td_http_json_text(call->call_id), "from", td_http_json_text(call->from), "to",
                     td_http_json_text(call->to), "app", call->app, "state", states[call->state], "started",
                     td_report_time(call->started));
}

static void offer(void *context, const struct td_call_summary *call)
{
    struct td_scan *scan = context;
    const struct search *search = scan->context;
    if ((!search->id || strcmp(call->id, search->id) == 0) && td_scan_offer(scan))
        td_page_add(&scan->page, describe(call));
}

static uint64_t step(struct td_scan *scan, struct td_loop *loop, uint64_t cursor)
{
    const struct search *search = scan->context;
    uint64_t next = td_container_list_calls(search->node->containers[loop->index], cursor, offer, scan);
    return search->id && scan->taken ? 0 : next;
}

void td_admin_list_calls(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    struct search search = {.node = admin->options.node};
    struct td_scan scan = {.step = step, .context = &search, .end_shelf = search.node->loops->count};
    td_scan_respond(&scan, admin->options.workers, exchange, td_admin_count(admin).calls);
}

static void refuse_id(struct td_http_exchange *exchange)
{
    td_http_refuse(exchange, 404, "there is no call \"%s\"", exchange->captures[0]);
}

void td_admin_get_call(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    struct search search = {.node = admin->options.node, .id = exchange->captures[0]};
    struct td_scan scan = {.step = step, .context = &search, .page = {.limit = 1, .items = json_array()}};
    const struct td_loop *owner = td_container_owner_of(search.node->loops, td_slice_of(search.id));
    if (owner) {
        scan.at.shelf = owner->index;
        scan.end_shelf = owner->index + 1;
        td_scan_run(&scan, admin->options.workers);
    }
    if (scan.taken)
        td_http_respond_json(exchange, 200, json_incref(json_array_get(scan.page.items, 0)));
    else
        refuse_id(exchange);
    json_decref(scan.page.items);
}

struct ending {
    struct td_node *node;
    td_slice id;
    bool was_found;
};

static void end_call(struct td_loop *loop, void *context)
{
    struct ending *ending = context;
    if (loop == td_container_owner_of(loop->all, ending->id))
        ending->was_found = td_container_end_call(ending->node->containers[loop->index], ending->id);
}

void td_admin_delete_call(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    struct ending ending = {.node = admin->options.node, .id = td_slice_of(exchange->captures[0])};
    td_workers_run(admin->options.workers, end_call, &ending);
    if (ending.was_found)
        td_http_respond(exchange, 204, NULL, TD_S(""));
    else
        refuse_id(exchange);
}
