/* The routes of the server as a whole: health, readiness, status and drain. */
#include "http/admin/forms.h"

#include "service/location.h"
#include "service/users.h"

static const char *const phase_names[] = {[TD_STARTING] = "starting", [TD_READY] = "ready", [TD_DRAINING] = "draining"};

void td_admin_get_health(void *context, struct td_http_exchange *exchange)
{
    (void)context;
    td_http_respond_json(exchange, 200, json_pack("{s:s}", "state", "alive"));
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
        char space[64];
        struct td_buffer address = TD_BUFFER_ON(space);
        td_address_print(&listener->address, &address);
        list = td_report_append(list, json_pack("{s:o, s:s, s:o}", "transport",
                                                td_http_json_text(td_transport_name(listener->transport)), "address",
                                                td_buffer_text(&address), "advertised",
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

void td_admin_get_status(void *context, struct td_http_exchange *exchange)
{
    struct td_admin *admin = context;
    const struct td_node *node = admin->options.node;
    struct td_container_counts counts = td_admin_count(admin);
    struct td_scope_counts scopes;
    td_registry_count(node->registry, &scopes);
    struct td_execution_counts execution;
    td_executor_count(node->executor, &execution);
    json_t *apps = td_registry_apps(node->registry);
    const struct {
        const char *name;
        size_t value;
    } numbers[] = {
        {"workers", node->loops->count},
        {"apps", json_array_size(apps)},
        {"users", td_users_count(node->users)},
        {"registrations", td_location_count(node->location)},
        {"connections", count_connections(admin->options.sockets)},
        {"calls", counts.calls},
        {"sessions", scopes.app_sessions},
        {"sip_sessions", counts.sessions},
        {"transactions", counts.transactions},
        {"threads", execution.threads},
        {"busy_threads", execution.busy_threads},
        {"thread_interpreters", execution.interpreters},
        {"thread_steps", execution.steps},
        {"queued_steps", execution.queued},
        {"refused_steps", execution.refused},
    };
    json_t *status = json_pack("{s:s, s:s, s:o, s:s, s:o, s:o}", "state", phase_names[atomic_load(&admin->phase)],
                               "version", TANDEM_VERSION, "started", td_report_time(admin->started), "store",
                               td_store_name(node->store), "domains", describe_domains(&node->settings), "listeners",
                               describe_listeners(node->settings.listeners));
    bool is_whole = apps != NULL;
    for (size_t i = 0; is_whole && i < TD_COUNT(numbers); i++)
        is_whole = json_object_set_new(status, numbers[i].name, json_integer((json_int_t)numbers[i].value)) == 0;
    td_http_respond_json(exchange, 200, is_whole ? json_incref(status) : NULL);
    json_decref(status);
    json_decref(apps);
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
