/* The routes of the server as a whole: health, readiness, status and drain. */
#include "http/admin/status.h"

#include "service/location.h"
#include "service/users.h"
#include "session/keeper.h"

static const char *const phase_names[] = {[TD_STARTING] = "starting", [TD_READY] = "ready", [TD_DRAINING] = "draining"};

void td_admin_get_health(void *context, struct td_http_exchange *exchange)
{
    const struct td_keeper *keeper = ((const struct td_admin *)context)->options.node->keeper;
    struct td_error error;
    if (!keeper || td_keeper_check_health(keeper, &error))
        td_http_respond_json(exchange, 200, json_pack("{s:s}", "state", "alive"));
    else
        td_http_refuse(exchange, 503, "%s", error.message);
}

void td_admin_get_readiness(void *context, struct td_http_exchange *exchange)
{
    struct td_admin *admin = context;
    enum td_phase phase = atomic_load(&admin->phase);
    if (phase == TD_READY)
        td_http_respond_json(exchange, 200, json_pack("{s:s}", "state", phase_names[phase]));
    else
        td_http_refuse(exchange, 503, "the server is %s", phase_names[phase]);
}

struct census {
    const struct td_node *node;
    struct td_container_counts sum;
};

static void add_counts(struct td_loop *loop, void *context)
{
    struct census *census = context;
    struct td_container_counts counts = {0};
    td_container_count(census->node->containers[loop->index], &counts);
    census->sum.calls += counts.calls;
    census->sum.sessions += counts.sessions;
    census->sum.transactions += counts.transactions;
    census->sum.pending_requests += counts.pending_requests;
    census->sum.waiting_requests += counts.waiting_requests;
    census->sum.refusals += counts.refusals;
}

struct td_container_counts td_admin_count(const struct td_admin *admin)
{
    struct census census = {.node = admin->options.node};
    td_workers_run(admin->options.workers, add_counts, &census);
    return census.sum;
}

static json_t *describe_listeners(const struct td_listeners *listeners)
{
    json_t *list = json_array();
    for (unsigned i = 0; i < listeners->count; i++) {
        const struct td_listener *listener = &listeners->listener[i];
        list = td_report_append(list, json_pack("{s:o, s:s, s:o}", "transport",
                                                td_http_json_text(td_transport_name(listener->transport)), "address",
                                                td_address_text(&listener->address).text, "advertised",
                                                json_sprintf("%s:%u", listener->host, listener->port)));
    }
    return list;
}

static json_t *describe_domains(const struct td_settings *settings)
{
    json_t *list = json_array();
    for (unsigned i = 0; i < settings->domain_count; i++)
        list = td_report_append(list, json_string(settings->domains[i]));
    return list;
}

static size_t count_connections(const struct td_sockets *sockets)
{
    size_t count = 0;
    for (enum td_transport transport = TD_TCP; transport <= TD_WSS; transport++)
        count += td_sockets_connections(sockets, transport);
    return count;
}

struct td_figures td_admin_figures(const struct td_admin *admin)
{
    const struct td_node *node = admin->options.node;
    struct td_container_counts counts = td_admin_count(admin);
    struct td_scope_counts scopes;
    td_registry_count(node->registry, &scopes);
    struct td_execution_counts execution;
    td_executor_count(node->executor, &execution);
    return (struct td_figures){{
        {"workers", "Worker threads.", node->loops->count, TD_GAUGE},
        {"apps", "Deployed apps.", td_registry_count_apps(node->registry), TD_GAUGE},
        {"users", "Known users.", td_users_count(node->users), TD_GAUGE},
        {"registrations", "Registered contacts.", td_location_count(node->location), TD_GAUGE},
        {"connections", "Open SIP connections.", count_connections(admin->options.sockets), TD_GAUGE},
        {"calls", "Calls in progress.", counts.calls, TD_GAUGE},
        {"sessions", "Application sessions.", scopes.app_sessions, TD_GAUGE},
        {"sip_sessions", "SIP sessions.", counts.sessions, TD_GAUGE},
        {"transactions", "SIP transactions.", counts.transactions, TD_GAUGE},
        {"objects", "Shared objects.", scopes.objects, TD_GAUGE},
        {"threads", "Threads for handlers, beside the workers.", execution.threads, TD_GAUGE},
        {"busy_threads", "Such threads that run a handler.", execution.busy_threads, TD_GAUGE},
        {"thread_interpreters", "Lua interpreters that such threads share.", execution.interpreters, TD_GAUGE},
        {"thread_steps", "Steps of handlers that were given to a thread.", execution.steps, TD_COUNTER},
        {"queued_steps", "Steps that wait for a thread.", execution.queued, TD_GAUGE},
        {"refused_steps", "Handlers that were refused at a full queue.", execution.refused, TD_COUNTER},
    }};
}

json_t *td_admin_status(const struct td_admin *admin)
{
    const struct td_node *node = admin->options.node;
    struct td_figures figures = td_admin_figures(admin);
    json_t *negotiator = td_registry_negotiator(node->registry, NULL, NULL);
    json_t *status = json_pack(
        "{s:s, s:s, s:o, s:s, s:O, s:s, s:o, s:o}", "state", phase_names[atomic_load(&admin->phase)], "version",
        TANDEM_VERSION, "started", td_report_time(admin->started), "store", td_store_name(node->store), "negotiator",
        json_object_get(negotiator, "name"), "execution", td_executor_model(node->executor), "domains",
        describe_domains(&node->settings), "listeners", describe_listeners(node->settings.listeners));
    for (size_t i = 0; i < TD_COUNT(figures.figure); i++)
        status =
            td_report_merge(status, json_pack("{s:I}", figures.figure[i].name, (json_int_t)figures.figure[i].value));
    json_decref(negotiator);
    return status;
}

void td_admin_get_status(void *context, struct td_http_exchange *exchange)
{
    td_http_respond_json(exchange, 200, td_admin_status(context));
}

void td_admin_post_drain(void *context, struct td_http_exchange *exchange)
{
    struct td_admin *admin = context;
    struct td_json_file body;
    if (!td_admin_read_object(exchange, (const char *const[]){NULL}, &body))
        return;
    td_json_free(&body);
    admin->options.drain(admin->options.context);
    td_http_respond_json(
        exchange, 202,
        json_pack("{s:s, s:I}", "state", phase_names[TD_DRAINING], "calls", (json_int_t)td_admin_count(admin).calls));
}
