/* The routes of calls. Each worker's calls are one shelf of a scan. */
#include "http/admin/calls.h"

#include "app/deployment.h"
#include "call/survey.h"
#include "http/admin/scan.h"

#include <stdlib.h>

enum { ENDED_PER_JOB = 8 }; /* calls */

struct survey {
    struct td_node *node;
    td_call_visitor *visit; /* its context is the scan */

    /* Which calls it is about, where they are set. */
    const char *app;
    unsigned revision;
    const td_app_session *app_session;

    /* For a tally: a count for each item of the list. */
    const json_t *items;
    size_t *counts;
    const struct td_program *last_program;
    size_t last_item;

    /* For a deletion: the ids that were found, each with its NUL, and how far it has come with them. */
    struct td_buffer ids;
    size_t offset, ended;
};

static uint64_t step(struct td_scan *scan, struct td_loop *loop, uint64_t cursor)
{
    const struct survey *survey = scan->context;
    return td_container_list_calls(survey->node->containers[loop->index], cursor, survey->visit, scan);
}

static struct td_scan scan_of(const struct td_admin *admin, struct survey *survey)
{
    survey->node = admin->options.node;
    return (struct td_scan){.step = step, .context = survey, .end_shelf = survey->node->loops->count};
}

/* An adopted call counts for the version that has it now. */
static unsigned revision_of(struct td_program *program)
{
    return td_app_of(td_program_current(program))->deployment->revision;
}

static const char *app_of(const struct td_call_summary *call)
{
    return call->program ? call->program->name : "";
}

static json_t *describe(const struct td_call_summary *call)
{
    static const char *const states[] = {
        [TD_INITIAL] = "initial", [TD_EARLY] = "early", [TD_CONFIRMED] = "confirmed", [TD_TERMINATED] = "terminated"};
    return json_pack("{s:s, s:o, s:o, s:o, s:s, s:o, s:s, s:o}", "id", call->id, "call_id",
                     td_http_json_text(call->call_id), "from", td_http_json_text(call->from), "to",
                     td_http_json_text(call->to), "app", app_of(call), "revision",
                     call->program ? json_integer(revision_of(call->program)) : json_null(), "state",
                     states[call->state], "started", td_report_time(call->started));
}

static bool is_about(const struct survey *survey, const struct td_call_summary *call)
{
    if (survey->app_session)
        return call->app_session == survey->app_session;
    if (!survey->app)
        return call->is_first;
    return call->program && strcmp(call->program->name, survey->app) == 0 &&
           (!survey->revision || revision_of(call->program) == survey->revision);
}

static bool has_text(const struct td_call_summary *call, td_slice text)
{
    return td_search_text(text, call->from) || td_search_text(text, call->to) || td_search_text(text, call->call_id) ||
           td_search_text(text, td_slice_of(app_of(call))) || td_call_has_leg(call, td_search_text, text);
}

static void offer(void *context, const struct td_call_summary *call)
{
    struct td_scan *scan = context;
    if (is_about(scan->context, call) && has_text(call, scan->page.search) && td_scan_offer(scan))
        td_page_add(&scan->page, describe(call));
}

void td_admin_list_calls(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    struct survey survey = {.visit = offer, .app = td_http_query(exchange, "app")};
    struct td_scan scan = scan_of(admin, &survey);
    if (!td_http_query_count(exchange, "revision", UINT32_MAX, &survey.revision))
        return;
    if (survey.revision && !survey.app)
        td_http_refuse(exchange, 400, "\"revision\" needs \"app\" beside it");
    else
        td_scan_respond(&scan, admin->options.workers, exchange,
                        survey.app ? TD_TOTAL_UNKNOWN : td_admin_count(admin).calls);
}

size_t td_admin_count_calls_of_session(const struct td_admin *admin, const td_app_session *app_session)
{
    struct survey survey = {.visit = offer, .app_session = app_session};
    return td_scan_count(scan_of(admin, &survey), admin->options.workers);
}

static bool is_item_of(const struct survey *survey, const json_t *item, struct td_program *program)
{
    if (!survey->app)
        return strcmp(program->name, json_string_value(json_object_get(item, "name"))) == 0;
    return strcmp(program->name, survey->app) == 0 &&
           revision_of(program) == json_integer_value(json_object_get(item, "revision"));
}

/* Only the controlling thread unloads a version, and it waits for the scan, so a program's address stays its own. */
static void tally(void *context, const struct td_call_summary *call)
{
    struct survey *survey = ((struct td_scan *)context)->context;
    if (!call->program)
        return;
    if (call->program != survey->last_program) {
        survey->last_program = call->program;
        survey->last_item = 0;
        while (survey->last_item < json_array_size(survey->items) &&
               !is_item_of(survey, json_array_get(survey->items, survey->last_item), call->program))
            survey->last_item++;
    }
    survey->counts[survey->last_item]++;
}

static json_t *add_calls(const struct td_admin *admin, const char *app, json_t *items)
{
    /* The one count more is for the calls of none of them. */
    struct survey survey = {
        .visit = tally, .app = app, .items = items, .counts = calloc(json_array_size(items) + 1, sizeof(size_t))};
    bool is_whole = items && survey.counts;
    if (is_whole)
        td_scan_count(scan_of(admin, &survey), admin->options.workers);
    for (size_t i = 0; is_whole && i < json_array_size(items); i++)
        is_whole =
            json_object_set_new(json_array_get(items, i), "calls", json_integer((json_int_t)survey.counts[i])) == 0;
    free(survey.counts);
    if (is_whole)
        return items;
    json_decref(items);
    return NULL;
}

json_t *td_admin_add_calls_of_apps(const struct td_admin *admin, json_t *apps)
{
    return add_calls(admin, NULL, apps);
}

json_t *td_admin_add_calls_of_versions(const struct td_admin *admin, const char *app, json_t *versions)
{
    return add_calls(admin, app, versions);
}

/* Something that is done to one call, on its worker. */
struct errand {
    struct td_node *node;
    td_slice id;
    bool was_found;
    json_t *description;
};

/* Responds if it fails. */
static bool run_errand(const struct td_admin *admin, struct td_http_exchange *exchange,
                       void (*job)(struct td_loop *loop, void *errand), struct errand *errand)
{
    *errand = (struct errand){.node = admin->options.node, .id = td_slice_of(exchange->captures[0])};
    const struct td_loop *owner = td_container_owner_of(errand->node->loops, errand->id);
    if (owner)
        td_workers_run_on(admin->options.workers, owner->index, job, errand);
    return errand->was_found || td_http_refuse(exchange, 404, "there is no call \"%s\"", exchange->captures[0]);
}

static void keep_description(void *errand, const struct td_call_summary *call)
{
    ((struct errand *)errand)->description = describe(call);
}

static void read_call(struct td_loop *loop, void *context)
{
    struct errand *errand = context;
    errand->was_found =
        td_container_get_call(errand->node->containers[loop->index], errand->id, keep_description, errand);
}

void td_admin_get_call(void *context, struct td_http_exchange *exchange)
{
    struct errand errand;
    if (run_errand(context, exchange, read_call, &errand))
        td_http_respond_json(exchange, 200, errand.description);
}

static void end_call(struct td_loop *loop, void *context)
{
    struct errand *errand = context;
    errand->was_found = td_container_end_call(errand->node->containers[loop->index], errand->id);
}

static void note_id(void *context, const struct td_call_summary *call)
{
    struct survey *survey = ((struct td_scan *)context)->context;
    if (is_about(survey, call))
        td_buffer_add(&survey->ids, (td_slice){call->id, strlen(call->id) + 1});
}

/* The worker that has the next call to end, or NULL after the last. */
static struct td_loop *next_owner(const struct survey *survey)
{
    return survey->offset < survey->ids.length
               ? td_container_owner_of(survey->node->loops, td_slice_of(survey->ids.data + survey->offset))
               : NULL;
}

static void end_some_calls(struct td_loop *loop, void *context)
{
    struct survey *survey = context;
    struct td_container *container = survey->node->containers[loop->index];
    for (unsigned i = 0; i < ENDED_PER_JOB && next_owner(survey) == loop; i++) {
        td_slice id = td_slice_of(survey->ids.data + survey->offset);
        survey->ended += td_container_end_call(container, id);
        survey->offset += id.length + 1;
    }
}

void td_admin_delete_calls(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    struct survey survey = {.visit = note_id, .app = td_admin_require_filter(exchange, "app")};
    if (!survey.app || !td_http_query_count(exchange, "revision", UINT32_MAX, &survey.revision))
        return;
    td_scan_count(scan_of(admin, &survey), admin->options.workers);
    for (const struct td_loop *owner; !survey.ids.failed && (owner = next_owner(&survey));)
        td_workers_run_on(admin->options.workers, owner->index, end_some_calls, &survey);
    td_http_respond_json(exchange, 200, survey.ids.failed ? NULL : td_admin_report_deleted(survey.ended));
    td_buffer_free(&survey.ids);
}

void td_admin_delete_call(void *context, struct td_http_exchange *exchange)
{
    struct errand errand;
    if (run_errand(context, exchange, end_call, &errand))
        td_http_respond(exchange, 204, NULL, TD_S(""));
}
