/* The routes of application sessions. Those of one app on one worker are one shelf of a scan. */
#include "app/handlers.h"
#include "http/admin/calls.h"
#include "http/admin/merge_patch.h"
#include "http/admin/scan.h"
#include "session/app_session_state.h"

enum { ENDED_PER_TURN = 16 }; /* sessions */

/* The active version of each app, held while a request is handled. */
struct apps {
    td_app *app[TD_APP_LIMIT];
    size_t count;
};

/* Holds all, or the one that the query names. Responds if it fails. */
static bool hold_apps(struct apps *apps, struct td_registry *registry, struct td_http_exchange *exchange)
{
    const char *only = td_http_query(exchange, "app");
    if (only) {
        apps->app[0] = td_registry_hold(registry, only);
        apps->count = apps->app[0] != NULL;
        return apps->count || td_http_refuse(exchange, 404, "no app \"%s\" is running", only);
    }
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
    td_app *app;          /* whose shelf is being read */
    struct td_buffer ids; /* for a deletion, each with a NUL */
};

static bool offer(void *context, td_slice key)
{
    struct td_scan *scan = context;
    const struct listing *listing = scan->context;
    td_slice text = scan->page.search;
    return (td_search_text(text, key) || td_search_text(text, td_slice_of(td_app_name(listing->app)))) &&
           td_scan_offer(scan);
}

static bool take_any(void *context, td_slice key)
{
    (void)context, (void)key;
    return true;
}

static void add_session(void *context, const struct td_app_session_summary *session)
{
    struct td_scan *scan = context;
    const struct listing *listing = scan->context;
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
    return td_scope_list(td_app_program(listing->app)->scope, loop, cursor,
                         &(struct td_app_session_listing){offer, add_session, scan});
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

static void note_id(void *context, const struct td_app_session_summary *session)
{
    struct listing *listing = context;
    td_buffer_add(&listing->ids, session->id);
    td_buffer_add_byte(&listing->ids, '\0');
}

static uint64_t step_for_ids(struct td_scan *scan, struct td_loop *loop, uint64_t cursor)
{
    struct listing *listing = scan->context;
    return td_scope_list(td_app_program(listing->app)->scope, loop, cursor,
                         &(struct td_app_session_listing){take_any, note_id, listing});
}

void td_admin_delete_sessions(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    struct listing listing = {0};
    if (!td_admin_require_filter(exchange, "app") || !hold_apps(&listing.apps, admin->options.node->registry, exchange))
        return;
    listing.app = listing.apps.app[0];
    struct td_scan scan = {.step = step_for_ids, .context = &listing, .end_shelf = admin->options.node->loops->count};
    td_scan_count(scan, admin->options.workers);
    size_t ended = 0;
    for (td_slice rest = td_buffer_slice(&listing.ids); !listing.ids.failed && rest.length;) {
        ended += td_scope_end_session(td_app_program(listing.app)->scope, td_slice_cut(&rest, '\0'));
        if (ended % ENDED_PER_TURN == 0)
            td_admin_count(admin); /* waits for a turn of each worker, so that none gets all the work at once */
    }
    let_go(&listing.apps);
    td_http_respond_json(exchange, 200, listing.ids.failed ? NULL : td_admin_report_deleted(ended));
    td_buffer_free(&listing.ids);
}

static void refuse_id(struct td_http_exchange *exchange)
{
    td_http_refuse(exchange, 404, "there is no session \"%s\"", exchange->captures[0]);
}

/* It lives in the exchange's arena, since the session may be busy for a while. */
struct inspection {
    struct td_http_exchange *exchange;
    const char *app;
    size_t calls;
    json_t *patch;           /* or NULL */
    struct td_error refusal; /* of the patch */
};

static bool spell_time(json_t *description, const char *key)
{
    const json_t *time = json_object_get(description, key);
    return !json_is_integer(time) ||
           json_object_set_new(description, key, td_report_time((uint64_t)json_integer_value(time))) == 0;
}

/* On a worker, like the next. */
static bool edit(void *context, td_activity *activity)
{
    struct inspection *inspection = context;
    td_table *data = td_data(activity, TD_APP_SESSION(td_activity_app_session(activity)));
    if (data && td_merge_patch(activity, data, inspection->patch))
        return true;
    td_fail(&inspection->refusal, TD_INVALID, "the data cannot be changed so: %s", td_activity_error(activity));
    td_activity_fail(activity, NULL, 0, inspection->refusal.message);
    return false;
}

static void on_inspected(void *context, json_t *description)
{
    struct inspection *inspection = context;
    json_decref(inspection->patch);
    if (!description) {
        if (!inspection->refusal.code)
            td_fail(&inspection->refusal, TD_CONFLICT, "the session has ended, or a handler holds it for too long");
        td_http_fail(inspection->exchange, 0, &inspection->refusal);
        return;
    }
    description = td_report_merge(
        description, json_pack("{s:s, s:I}", "app", inspection->app, "calls", (json_int_t)inspection->calls));
    bool is_whole = spell_time(description, "last_used") && spell_time(description, "expires");
    td_http_respond_json(inspection->exchange, 200, is_whole ? json_incref(description) : NULL);
    json_decref(description);
}

struct errand {
    struct td_scope *scope;
    struct td_inspection_options options;
    bool has_begun; /* and the exchange is no longer ours */
};

static void begin_inspection(struct td_loop *loop, void *context)
{
    struct errand *errand = context;
    errand->has_begun = td_scope_inspect(errand->scope, loop, &errand->options);
}

/* False if the app has no such session. */
static bool inspect_in(const struct td_admin *admin, td_app *app, struct inspection *inspection)
{
    struct errand errand = {.scope = td_app_program(app)->scope,
                            .options = {.id = td_slice_of(inspection->exchange->captures[0]),
                                        .edit = inspection->patch ? edit : NULL,
                                        .done = on_inspected,
                                        .context = inspection}};
    td_app_session *app_session = td_app_session_find_from(errand.scope, NULL, errand.options.id, NULL);
    if (!app_session)
        return false;
    inspection->app = td_arena_copy(&inspection->exchange->arena, td_slice_of(td_app_name(app)));
    inspection->calls = td_admin_count_calls_of_session(admin, app_session);
    td_app_session_release(app_session);
    td_workers_run_on(admin->options.workers, 0, begin_inspection, &errand);
    return errand.has_begun;
}

/* Takes over the patch, which may be NULL. */
static void inspect(const struct td_admin *admin, struct td_http_exchange *exchange, json_t *patch)
{
    struct apps apps = {0};
    struct inspection *inspection = td_arena_allocate(&exchange->arena, sizeof *inspection);
    bool has_begun = false;
    if (!inspection) {
        td_http_refuse(exchange, 503, "out of memory");
    } else if (hold_apps(&apps, admin->options.node->registry, exchange)) {
        *inspection = (struct inspection){.exchange = exchange, .patch = patch};
        for (size_t i = 0; !has_begun && i < apps.count; i++)
            has_begun = inspect_in(admin, apps.app[i], inspection);
        let_go(&apps);
        if (!has_begun)
            refuse_id(exchange);
    }
    if (!has_begun)
        json_decref(patch);
}

void td_admin_get_session(void *context, struct td_http_exchange *exchange)
{
    inspect(context, exchange, NULL);
}

void td_admin_patch_session(void *context, struct td_http_exchange *exchange)
{
    struct td_json_file body;
    if (!td_admin_read_object(exchange, (const char *const[]){"data", NULL}, &body))
        return;
    json_t *data = json_object_get(body.root, "data");
    json_t *patch = json_is_object(data) ? json_incref(data) : NULL;
    td_json_free(&body);
    if (patch)
        inspect(context, exchange, patch);
    else
        td_http_refuse(exchange, 422,
                       "the body needs \"data\": an object of the keys to set, with null for those to remove");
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
