#include "kit/rig.h"

#include "api/dispatch.h"
#include "app/bundle.h"
#include "base/loop_driver.h"
#include "lua/runtime.h"
#include "service/users.h"
#include "session/scope.h"
#include "sim/services.h"

/* Past every timeout and the usual hour of a subscription, and well short of the longest call. */
static const uint64_t CLEAN_UP_TIME = SECONDS(4000), CLEAN_UP_STEP = SECONDS(50);
static const uint64_t LONGEST_BINDING = SECONDS(366 * 86400);

static void turn_loops(void *context)
{
    struct rig *rig = context;
    if (!td_sim_step(rig->sim, UINT64_MAX))
        stage_fail(rig->stage, HERE, "the node waits for something that will never happen");
}

static void on_registry_wake(void *context)
{
    ((struct rig *)context)->is_registry_due = true;
}

/* What the server's control thread does. */
static void turn_registry(void *context)
{
    struct rig *rig = context;
    while (rig->is_registry_due) {
        rig->is_registry_due = false;
        td_registry_turn(rig->node->registry);
        td_sim_settle(rig->sim);
    }
}

void rig_start(struct rig *rig)
{
    struct td_error error = {0};
    rig->node = td_node_create(&rig->options, &error);
    if (!rig->node || !td_node_start(rig->node, &error))
        stage_fail(rig->stage, HERE, "the node does not start: %s", error.message);
    td_registry_on_wake(rig->node->registry, on_registry_wake, rig);
    rig->gateway = TD_GATEWAY_TO(rig->node);
    td_gateway_set_state(&rig->gateway, TD_GATEWAY_OPEN);
    td_sim_settle(rig->sim);
}

void rig_stop(struct rig *rig)
{
    td_registry_on_wake(rig->node->registry, NULL, NULL);
    rig->is_registry_due = false;
    td_gateway_set_state(&rig->gateway, TD_GATEWAY_CLOSED);
    td_node_close(rig->node);
    td_sim_settle(rig->sim);
    while (td_sim_fail_fetches(rig->sim))
        td_loops_drain(td_sim_loops(rig->sim));
    td_node_free(rig->node);
    stage_require(rig->stage, rig->gateway.running == 0);
}

struct rig *rig_create_with(const struct stage_host *host, struct rig_options options)
{
    struct stage *stage =
        stage_create_with(host, (struct td_sim_options){.workers = options.workers ? options.workers : 2,
                                                        .seed = options.seed,
                                                        .listeners = options.listeners});
    struct rig *rig = stage_allocate(stage, sizeof *rig);
    *rig = (struct rig){.stage = stage, .sim = stage->sim};
    rig->options = (struct td_node_options){
        .loops = td_sim_loops(rig->sim),
        .networks = td_sim_networks(rig->sim),
        .store = td_store_open_memory(TD_STORE_KEEPS),
        .settings = {.listeners = td_sim_listeners(rig->sim),
                     .domains = {TEST_DOMAIN},
                     .domain_count = 1,
                     .trusted_count = options.trusted != NULL,
                     .call_length_limit =
                         options.call_length_limit ? options.call_length_limit : TD_DEFAULT_CALL_LENGTH_LIMIT,
                     .enum_domain = options.enum_domain},
        .dispatcher = td_api_dispatcher(),
        .lua = &td_lua_runtime,
        .turn_loops = turn_loops,
        .context = rig,
    };
    if (options.trusted)
        stage_require(stage, td_subnet_parse(td_slice_of(options.trusted), rig->options.settings.trusted));
    if (options.configure)
        options.configure(&rig->options);
    rig_start(rig);
    stage->after_running = turn_registry;
    stage->context = rig;
    return rig;
}

void rig_free(struct rig *rig)
{
    rig_stop(rig);
    td_store_close(rig->options.store);
    stage_free(rig->stage);
}

void rig_restart(struct rig *rig)
{
    rig_stop(rig);
    rig_start(rig);
}

struct td_container_counts rig_counts(struct rig *rig)
{
    struct td_container_counts sum = {0};
    for (unsigned i = 0; i < rig->node->loops->count; i++) {
        struct td_container_counts counts = {0};
        td_container_count(rig->node->containers[i], &counts);
        sum.calls += counts.calls;
        sum.sessions += counts.sessions;
        sum.transactions += counts.transactions;
        sum.pending_requests += counts.pending_requests;
    }
    return sum;
}

static struct td_scope_counts scope_counts(struct rig *rig)
{
    struct td_scope_counts counts = {0};
    td_registry_count(rig->node->registry, &counts);
    return counts;
}

size_t rig_count_app_sessions(struct rig *rig)
{
    return scope_counts(rig).app_sessions;
}

bool rig_is_idle(struct rig *rig)
{
    struct td_container_counts counts = rig_counts(rig);
    struct td_scope_counts scopes = scope_counts(rig);
    /* The one timer that may stay is the location service's, which waits for a binding to expire. */
    return !counts.calls && !counts.sessions && !counts.transactions && !counts.pending_requests &&
           !scopes.app_sessions && !scopes.timers && !scopes.tasks && td_sim_count_timers(rig->sim) <= 1;
}

const char *rig_leftovers(struct rig *rig)
{
    struct td_container_counts counts = rig_counts(rig);
    struct td_scope_counts scopes = scope_counts(rig);
    return stage_text(rig->stage,
                      "%zu calls, %zu sessions, %zu transactions, %zu unanswered requests, %zu application "
                      "sessions, %zu of their timers, %zu tasks, %zu timers of workers",
                      counts.calls, counts.sessions, counts.transactions, counts.pending_requests, scopes.app_sessions,
                      scopes.timers, scopes.tasks, td_sim_count_timers(rig->sim));
}

void rig_finish_at(struct rig *rig, struct place place)
{
    stage_advance(rig->stage, CLEAN_UP_STEP);
    for (uint64_t waited = 0; waited < CLEAN_UP_TIME && !rig_is_idle(rig); waited += CLEAN_UP_STEP)
        stage_advance(rig->stage, CLEAN_UP_STEP);
    if (rig_is_idle(rig))
        stage_advance(rig->stage, LONGEST_BINDING);
    if (!rig_is_idle(rig) || td_sim_count_timers(rig->sim))
        stage_fail(rig->stage, place, "left over: %s", rig_leftovers(rig));
    if (rig->stage->error_count && !rig->expects_errors)
        stage_fail(rig->stage, place, "an error was logged; if it is meant, say so with assert_logged");
    rig_free(rig);
}

bool rig_try(struct rig *rig, struct td_change_request request, struct td_error *error)
{
    if (request.path && request.path[0] != '/')
        request.path = stage_text(rig->stage, "%s/%s", rig->stage->host->folder, request.path);
    json_t *report = td_registry_apply(rig->node->registry, &request, error);
    bool is_done = report != NULL;
    json_decref(report);
    stage_advance(rig->stage, 0);
    return is_done;
}

void rig_change(struct rig *rig, struct td_change_request request, struct place place)
{
    struct td_error error = {0};
    if (!rig_try(rig, request, &error))
        stage_fail(rig->stage, place, "refused: %s:%u: %s", error.file, error.line, error.message);
}

void rig_deploy_files_at(struct rig *rig, const char *app, const char *const *names_and_texts, struct place place)
{
    struct td_bundle bundle = {0};
    while (names_and_texts[2 * bundle.count])
        bundle.count++;
    bundle.files = stage_allocate(rig->stage, bundle.count * sizeof *bundle.files);
    for (size_t i = 0; i < bundle.count; i++)
        bundle.files[i] =
            (struct td_file){.path = names_and_texts[2 * i], .bytes = td_slice_of(names_and_texts[2 * i + 1])};
    struct td_buffer archive = {0};
    stage_require(rig->stage, td_bundle_pack(&bundle, &archive, NULL));
    rig_change(rig,
               (struct td_change_request){.kind = TD_DEPLOY_ARCHIVE, .name = app, .body = td_buffer_slice(&archive)},
               place);
    td_buffer_free(&archive);
}

void rig_add_user(struct rig *rig, const char *name, const char *password, const char *role)
{
    struct td_error error = {0};
    struct td_user_options user = {
        .name = td_slice_of(strchr(name, '@') ? name : stage_text(rig->stage, "%s@" TEST_DOMAIN, name)),
        .password = td_slice_of(password),
        .roles = &role,
        .role_count = role != NULL};
    if (!td_users_put(rig->node->users, &user, NULL, &error))
        stage_fail(rig->stage, HERE, "cannot add %s: %s", name, error.message);
}

struct phone *rig_user_with(struct rig *rig, struct phone_options options)
{
    if (!options.password)
        options.password = stage_text(rig->stage, "%s's password", options.name);
    struct phone *phone = phone_create_with(rig->stage, options);
    rig_add_user(rig, stage_text(rig->stage, "%s@%s", options.name, phone->options.domain), options.password, NULL);
    return phone;
}

void rig_advance(struct rig *rig, uint64_t milliseconds)
{
    stage_advance(rig->stage, milliseconds);
}

td_slice rig_log(struct rig *rig)
{
    return td_slice_of(td_buffer_text(&rig->stage->log_text));
}

unsigned rig_count_logged(struct rig *rig, const char *text)
{
    unsigned count = 0;
    for (const char *at = td_buffer_text(&rig->stage->log_text); (at = strstr(at, text)) && *at; at++)
        count++;
    return count;
}

void rig_check_log(struct rig *rig, const char *text, bool wanted, struct place place)
{
    if ((rig_count_logged(rig, text) > 0) != wanted)
        stage_fail(rig->stage, place, "\"%s\" %s logged", text, wanted ? "was not" : "should not have been");
    /* Only an error that the test has asked about excuses errors. */
    for (td_slice rest = rig_log(rig); wanted && rest.data;) {
        td_slice line = td_slice_cut(&rest, '\n');
        rig->expects_errors |=
            td_slice_starts_with(line, TD_S("ERROR")) && memmem(line.data, line.length, text, strlen(text));
    }
}
