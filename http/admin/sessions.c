/* The routes of application sessions. Those of one app on one worker are one shelf of a scan. */
#include "http/admin/scan.h"

#include "app/handlers.h"
#include "session/scope.h"

/* The active version of each app, held while a request is handled. */
struct apps {
    td_app *app[TD_APP_LIMIT];
    size_t count;
};

/* Responds if it fails. */
static bool hold_apps(struct apps *apps, struct td_registry *registry, struct td_http_exchange *exchange)
{
    json_t *list = td_registry_apps(registry);
    if (!list)
        return td_http_refuse(exchange, 503, "out of memory");
    for (size_t i = 0; i < json_array_size(list) && apps->count < TD_APP_LIMIT; i++) {
        td_app *app = td_registry_hold(registry, json_string_value(json_object_get(json_array_get(list, i), "name")));
        if (app)
            apps->app[apps->count++] = app;
    }
    json_decref(list);
    return true;
}

static void let_go(struct apps *apps)
{
    while (apps->count)
        td_registry_let_go(apps->app[--apps->count]);
}

struct listing {
    struct apps apps;
    td_app *app; /* whose shelf is being read */
};

static void offer(void *context, const struct td_app_session_summary *session)
{
    struct td_scan *scan = context;
    const struct listing *listing = scan->context;
    if (!td_scan_offer(scan))
        return;
    td_page_add(&scan->page,
                json_pack("{s:o, s:s, s:o, s:o, s:o, s:I, s:I}", "id", td_http_json_text(session->id), "app",
                          td_app_name(listing->app), "key",
                          session->key.data ? td_http_json_text(session->key) : json_null(), "last_used",
                          td_report_time(session->last_used), "expires",
                          session->expires ? td_report_time(session->expires) : json_null(), "session_count",
                          (json_int_t)session->sessions, "timer_count", (json_int_t)session->timers));
}

static uint64_t step(struct td_scan *scan, struct td_loop *loop, uint64_t cursor)
{
    struct listing *listing = scan->context;
    listing->app = listing->apps.app[scan->at.shelf / loop->all->count];
    return td_scope_list(td_app_program(listing->app)->scope, loop, cursor, offer, scan);
}

void td_admin_list_sessions(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    struct listing listing = {0};
    if (!hold_apps(&listing.apps, admin->options.node->registry, exchange))
        return;
    size_t total = 0;
    for (size_t i = 0; i < listing.apps.count; i++) {
        struct td_scope_counts counts;
        td_scope_count(td_app_program(listing.apps.app[i])->scope, &counts);
        total += counts.app_sessions;
    }
    struct td_scan scan = {
        .step = step, .context = &listing, .end_shelf = listing.apps.count * admin->options.node->loops->count};
    td_scan_respond(&scan, admin->options.workers, exchange, total);
    let_go(&listing.apps);
}

static void refuse_id(struct td_http_exchange *exchange)
{
    td_http_refuse(exchange, 404, "there is no session \"%s\"", exchange->captures[0]);
}

/* It lives in the exchange's arena, since the session may be busy for a while. */
struct inspection {
    struct td_http_exchange *exchange;
    const char *app;
};

static bool spell_time(json_t *description, const char *key)
{
    const json_t *time = json_object_get(description, key);
    return !json_is_integer(time) ||
           json_object_set_new(description, key, td_report_time((uint64_t)json_integer_value(time))) == 0;
}

/* On a worker. */
static void on_inspected(void *context, json_t *description)
{
    const struct inspection *inspection = context;
    if (!description) {
        td_http_refuse(inspection->exchange, 409, "the session has ended, or a handler holds it for too long");
        return;
    }
    bool is_whole = spell_time(description, "last_used") && spell_time(description, "expires") &&
                    json_object_set_new(description, "app", json_string(inspection->app)) == 0;
    td_http_respond_json(inspection->exchange, 200, is_whole ? json_incref(description) : NULL);
    json_decref(description);
}

struct search {
    struct apps apps;
    struct inspection *inspection;
    bool was_found; /* and the exchange is no longer ours */
};

static void inspect(struct td_loop *loop, void *context)
{
    struct search *search = context;
    for (size_t i = 0; loop->index == 0 && !search->was_found && i < search->apps.count; i++) {
        struct td_http_exchange *exchange = search->inspection->exchange;
        td_app *app = search->apps.app[i];
        search->inspection->app = td_arena_copy(&exchange->arena, td_slice_of(td_app_name(app)));
        search->was_found = td_scope_inspect(td_app_program(app)->scope, loop, td_slice_of(exchange->captures[0]),
                                             on_inspected, search->inspection);
    }
}

void td_admin_get_session(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    struct search search = {.inspection = td_arena_allocate(&exchange->arena, sizeof *search.inspection)};
    if (!search.inspection) {
        td_http_refuse(exchange, 503, "out of memory");
        return;
    }
    search.inspection->exchange = exchange;
    if (!hold_apps(&search.apps, admin->options.node->registry, exchange))
        return;
    td_workers_run(admin->options.workers, inspect, &search);
    let_go(&search.apps);
    if (!search.was_found)
        refuse_id(exchange);
}

void td_admin_delete_session(void *context, struct td_http_exchange *exchange)
{
    struct apps apps = {0};
    if (!hold_apps(&apps, td_admin_node(context)->registry, exchange))
        return;
    bool was_found = false;
    for (size_t i = 0; !was_found && i < apps.count; i++)
        was_found = td_scope_end_session(td_app_program(apps.app[i])->scope, td_slice_of(exchange->captures[0]));
    let_go(&apps);
    if (was_found)
        td_http_respond(exchange, 204, NULL, TD_S(""));
    else
        refuse_id(exchange);
}
