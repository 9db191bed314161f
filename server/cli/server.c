#include "cli/server.h"

#include "api/dispatch.h"
#include "call/mediation.h"
#include "cli/clustering.h"
#include "cli/data_folder.h"
#include "cli/monitor.h"
#include "cluster/cluster.h"
#include "exec/log_writer.h"
#include "http/converged/referral.h"
#include "http/converged/web.h"
#include "lua/runtime.h"
#include "service/certificate_store.h"
#include "service/media_ice.h"
#include "store/store.h"
#include "transport/station.h"
#include "ws/websockets.h"

#include <sched.h>
#include <unistd.h>

static bool open_storage(struct td_server *server, struct td_error *error)
{
    const struct td_options *options = server->options;
    server->claim = td_data_claim(options, error);
    if (server->claim < 0 || !td_data_generate_token(options, error))
        return false;
    enum td_store_kind kind = td_option_store(options);
    if (kind == TD_SQLITE_STORE)
        return (server->store = td_store_open_sqlite(td_option_text(options, TD_OPTION_DATA), error));
    if (kind == TD_REDIS_STORE) {
        struct td_cluster_options cluster = {.url = td_option_text(options, TD_OPTION_STORE),
                                             .lease = td_option_number(options, TD_OPTION_NODE_LEASE) * 1000,
                                             .log = server->log};
        return (server->store = td_cluster_open(&cluster, error));
    }
    server->store = td_store_open_memory(TD_STORE_FORGETS);
    return server->store || td_fail_memory(error);
}

static bool listens_securely(const struct td_options *options)
{
    for (const char *const *listener = td_option_list(options, TD_OPTION_LISTEN); *listener; listener++)
        if (td_transport_is_secure(td_transport_parse((td_slice){*listener, strcspn(*listener, ":")})))
            return true;
    bool is_admin_secure;
    td_option_skip_scheme(td_option_text(options, TD_OPTION_ADMIN), &is_admin_secure);
    return is_admin_secure || td_option_text(options, TD_OPTION_HTTPS);
}

static bool generate_certificate(const struct td_options *options, const char *certificate, const char *key,
                                 struct td_error *error)
{
    const char *names[TD_DOMAIN_LIMIT + 2] = {0};
    size_t count = 0;
    for (const char *const *domain = td_option_list(options, TD_OPTION_DOMAIN); *domain; domain++)
        names[count++] = *domain;
    names[count] = td_option_text(options, TD_OPTION_ADVERTISE);
    return td_certificate_generate(certificate, key, names, error);
}

static bool load_stored_certificates(struct td_server *server, struct td_error *error)
{
    return td_certificate_store_load(&(struct td_certificate_store){server->certificates, server->store, server->log},
                                     error);
}

static bool load_certificates(struct td_server *server, struct td_error *error)
{
    const struct td_options *options = server->options;
    struct td_certificate_options files = {.certificate_file = td_option_text(options, TD_OPTION_CERT),
                                           .key_file = td_option_text(options, TD_OPTION_KEY),
                                           .ca_file = td_option_text(options, TD_OPTION_CA_FILE),
                                           .client_ca_file = td_option_text(options, TD_OPTION_CLIENT_CA_FILE)};
    if (!files.certificate_file != !files.key_file)
        return td_fail(error, TD_INVALID, "--cert and --key go together; they may name the same file");
    struct td_file_path certificate, key;
    if (!files.certificate_file && listens_securely(options)) {
        if (!td_data_path(options, "certificate.pem", &certificate, error) ||
            !td_data_path(options, "key.pem", &key, error) ||
            !generate_certificate(options, certificate.text, key.text, error))
            return false;
        files.certificate_file = certificate.text;
        files.key_file = key.text;
        files.is_generated = true;
    }
    server->has_certificate = files.certificate_file != NULL;
    server->certificates = td_certificates_load(&files, error);
    return server->certificates && load_stored_certificates(server, error);
}

static unsigned count_workers(const struct td_options *options)
{
    unsigned count = td_option_number(options, TD_OPTION_WORKERS);
    cpu_set_t allowed;
    if (!count)
        count = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (unsigned)CPU_COUNT(&allowed) : TD_LOOP_LIMIT;
    return count < TD_LOOP_LIMIT ? count : TD_LOOP_LIMIT;
}

static bool open_network(struct td_server *server, struct td_error *error)
{
    const struct td_options *options = server->options;
    struct td_sockets_options sockets = {.listen = td_option_list(options, TD_OPTION_LISTEN),
                                         .advertise = td_option_text(options, TD_OPTION_ADVERTISE),
                                         .dns_servers = td_option_list(options, TD_OPTION_DNS),
                                         .origins = td_option_list(options, TD_OPTION_ORIGIN),
                                         .certificates = server->certificates,
                                         .websockets = td_websockets()};
    server->workers = td_workers_create(count_workers(options), server->log, error);
    return server->workers && (server->sockets = td_sockets_create(server->workers, &sockets, error));
}

static bool start_monitor(struct td_server *server, struct td_error *error)
{
    bool has_started = td_monitor_start(&server->tracer, server->options, td_sockets_networks(server->sockets), error);
    server->log = td_workers_loops(server->workers)->log;
    return has_started;
}

static struct td_settings container_settings(const struct td_server *server)
{
    const struct td_options *options = server->options;
    struct td_settings settings = {.listeners = td_sockets_listeners(server->sockets),
                                   .call_length_limit = td_option_number(options, TD_OPTION_CALL_LENGTH_LIMIT),
                                   .overload_delay = td_option_number(options, TD_OPTION_OVERLOAD_DELAY),
                                   .enum_domain = td_option_text(options, TD_OPTION_ENUM_DOMAIN)};
    for (const char *const *domain = td_option_list(options, TD_OPTION_DOMAIN); *domain; domain++)
        settings.domains[settings.domain_count++] = *domain;
    for (const char *const *peer = td_option_list(options, TD_OPTION_TRUSTED_PEER); *peer; peer++)
        settings.trusted_count += td_subnet_parse(td_slice_of(*peer), &settings.trusted[settings.trusted_count]);
    if (td_option_text(options, TD_OPTION_RTPENGINE))
        td_option_address(td_option_text(options, TD_OPTION_RTPENGINE), &settings.rtpengine, NULL);
    settings.ice_servers = td_option_list(options, TD_OPTION_ICE_SERVER);
    settings.turn_secret = td_option_text(options, TD_OPTION_TURN_SECRET);
    return settings;
}

static bool create_node(struct td_server *server, struct td_error *error)
{
    struct td_node_options node = {.loops = td_workers_loops(server->workers),
                                   .networks = td_sockets_networks(server->sockets),
                                   .store = server->store,
                                   .settings = container_settings(server),
                                   .dispatcher = td_api_dispatcher(),
                                   .lua = &td_lua_runtime,
                                   .negotiator = td_option_text(server->options, TD_OPTION_NEGOTIATOR),
                                   .execution = td_option_text(server->options, TD_OPTION_EXECUTION),
                                   .identity_folder = td_option_text(server->options, TD_OPTION_IDENTITY_CERTIFICATES),
                                   .sip_rate_limit = td_option_number(server->options, TD_OPTION_SIP_RATE_LIMIT),
                                   .http_rate_limit = td_option_number(server->options, TD_OPTION_HTTP_RATE_LIMIT),
                                   .allows_native_uploads = td_option_is_on(server->options, TD_OPTION_ALLOW_NATIVE)};
    for (const char *const *name = td_option_list(server->options, TD_OPTION_DIGEST_ALGORITHM); *name; name++)
        node.digest_algorithms |= 1U << td_option_choice(TD_OPTION_DIGEST_ALGORITHM, *name);
    if (td_cluster_of(server->store) && !(server->clustering = td_clustering_create(server, &node.settings, error)))
        return false;
    server->node = td_ice_servers_check(&node.settings, error) ? td_node_create(&node, error) : NULL;
    return server->node != NULL;
}

static bool open_admin(struct td_server *server, struct td_error *error)
{
    struct td_admin_options admin = {.node = server->node,
                                     .workers = server->workers,
                                     .sockets = server->sockets,
                                     .certificates = server->certificates,
                                     .read_token =
                                         td_slice_of(td_option_text(server->options, TD_OPTION_ADMIN_READ_TOKEN)),
                                     .wake = server->wake,
                                     .drain = server->drain,
                                     .context = server->context};
    struct td_buffer token = {0};
    const char *address = td_option_skip_scheme(td_option_text(server->options, TD_OPTION_ADMIN), &admin.is_secure);
    if (td_option_address(address, &admin.address, error) && td_data_token(server->options, &token, error)) {
        admin.token = td_buffer_slice(&token);
        server->admin = td_admin_create(&admin, error);
        if (!server->admin)
            td_fail(error, error->code, "--admin: %s", error->message);
    }
    td_buffer_free(&token);
    return server->admin && td_data_publish(server->claim, td_admin_address(server->admin), admin.is_secure, error);
}

static struct td_http_server *listen_for_web(struct td_server *server, enum td_option_id id, struct td_error *error)
{
    struct td_http_server_options listener = {.service = td_web_service(&server->gateway),
                                              .certificates = id == TD_OPTION_HTTPS ? server->certificates : NULL};
    struct td_http_server *web = NULL;
    if (td_option_address(td_option_text(server->options, id), &listener.address, error))
        web = td_http_server_create(&listener, error);
    if (!web)
        td_fail(error, error->code, "--%s: %s", td_option_table[id].name, error->message);
    return web;
}

/* A listener on a wildcard is at the first address that SIP gives out, which is loopback only if there is no other. */
static void print_web_host(const struct td_server *server, const struct td_address *address, struct td_buffer *out)
{
    static const struct td_address wildcard;
    const struct td_listeners *listeners = server->node->settings.listeners;
    if (!td_option_text(server->options, TD_OPTION_ADVERTISE) &&
        memcmp(address->ip, wildcard.ip, sizeof address->ip) != 0) {
        td_address_print(address, out);
        return;
    }
    const char *host = listeners->listener[0].host;
    for (unsigned i = listeners->count; i-- > 0;)
        if (strncmp(listeners->listener[i].host, "127.", 4) != 0 && strcmp(listeners->listener[i].host, "[::1]") != 0)
            host = listeners->listener[i].host;
    td_buffer_printf(out, "%s:%u", host, address->port);
}

static void describe_site(const struct td_server *server, struct td_site *site)
{
    *site = (struct td_site){.http_port = td_http_server_address(server->web)->port,
                             .https_port = server->secure_web ? td_http_server_address(server->secure_web)->port : 0,
                             .origins = server->sockets->origins,
                             .login_lifetime = td_option_number(server->options, TD_OPTION_LOGIN_LIFETIME)};
    struct td_buffer url = TD_BUFFER_ON(site->url);
    td_slice given = td_slice_of(td_option_text(server->options, TD_OPTION_WEB_URL));
    if (given.length) {
        td_buffer_add(&url, (td_slice){given.data, given.length - td_slice_ends_with_fold(given, TD_S("/"))});
        return;
    }
    td_buffer_add(&url, server->secure_web ? TD_S("https://") : TD_S("http://"));
    print_web_host(server, td_http_server_address(server->secure_web ? server->secure_web : server->web), &url);
}

static bool open_web(struct td_server *server, struct td_error *error)
{
    server->gateway = TD_GATEWAY_TO(server->node);
    if (server->clustering && !(server->gateway.referrals = td_referrals_create(&server->gateway)))
        return td_fail_memory(error);
    server->web = listen_for_web(server, TD_OPTION_HTTP, error);
    if (!server->web || (td_option_text(server->options, TD_OPTION_HTTPS) &&
                         !(server->secure_web = listen_for_web(server, TD_OPTION_HTTPS, error))))
        return false;
    describe_site(server, &server->node->site);
    return true;
}

static bool deploy(struct td_server *server, const char *path, struct td_error *error)
{
    struct td_change_request request = {.kind = TD_DEPLOY_PATH, .path = path, .from_command_line = true};
    json_t *report = td_registry_apply(server->node->registry, &request, error);
    if (!report) {
        struct td_error cause = *error;
        td_fail(error, cause.code, "%s (while deploying %s)", cause.message, path);
        return td_error_locate(error, cause.file, cause.line);
    }
    json_decref(report);
    return true;
}

static void begin_starting(struct td_loop *loop, void *node)
{
    td_container_set_starting(((struct td_node *)node)->containers[loop->index], true);
}

static void end_starting(struct td_loop *loop, void *node)
{
    td_container_set_starting(((struct td_node *)node)->containers[loop->index], false);
    if (loop->index == 0)
        td_mediation_watch_relay(((struct td_node *)node)->containers[0]);
}

/* The sockets come before the apps, whose `start` may wait for an answer from the network. */
static bool start(struct td_server *server, struct td_error *error)
{
    td_workers_run(server->workers, begin_starting, server->node);
    server->workers_run = td_workers_start(server->workers, error);
    if (!server->workers_run || !td_sockets_start(server->sockets, error) || !td_node_start(server->node, error))
        return false;
    for (const char *const *path = td_option_list(server->options, TD_OPTION_DEPLOY); *path; path++)
        if (!deploy(server, *path, error))
            return false;
    td_clustering_start(server->clustering);
    td_workers_run(server->workers, end_starting, server->node);
    td_registry_on_wake(server->node->registry, server->wake, server->context);
    td_gateway_set_state(&server->gateway, TD_GATEWAY_OPEN);
    td_admin_set_phase(server->admin, TD_READY);
    server->wake(server->context);
    return true;
}

bool td_server_open(struct td_server *server, struct td_error *error)
{
    int level = td_option_choice(TD_OPTION_LOG_LEVEL, td_option_text(server->options, TD_OPTION_LOG_LEVEL));
    server->claim = -1;
    int format = td_option_choice(TD_OPTION_LOG_FORMAT, td_option_text(server->options, TD_OPTION_LOG_FORMAT));
    server->log = server->log_writer = td_log_writer_create(STDERR_FILENO, level, format, error);
    return server->log && open_storage(server, error) && load_certificates(server, error) &&
           open_network(server, error) && start_monitor(server, error) && create_node(server, error) &&
           open_admin(server, error) && open_web(server, error) && start(server, error);
}

void td_server_turn(struct td_server *server)
{
    td_clustering_turn(server->clustering);
    td_admin_turn(server->admin);
    td_registry_turn(server->node->registry);
}

static void drain_container(struct td_loop *loop, void *node)
{
    td_container_drain(((struct td_node *)node)->containers[loop->index]);
}

void td_server_drain(struct td_server *server)
{
    td_gateway_set_state(&server->gateway, TD_GATEWAY_DRAINING);
    td_workers_run(server->workers, drain_container, server->node);
    td_admin_set_phase(server->admin, TD_DRAINING);
    td_registry_drain(server->node->registry);
    td_clustering_drain(server->clustering);
}

void td_server_reload_certificate(struct td_server *server)
{
    struct td_error error;
    if (!load_stored_certificates(server, &error))
        td_log(server->log, TD_LOG_ERROR, "cannot read the stored certificates: %s", error.message);
    if (td_certificates_find(server->certificates, TD_DEFAULT_CERTIFICATE) &&
        td_option_text(server->options, TD_OPTION_CERT))
        td_log(server->log, TD_LOG_WARNING,
               "the stored certificate \"" TD_DEFAULT_CERTIFICATE "\" goes before that of --cert");
    if (!server->has_certificate)
        td_log(server->log, TD_LOG_INFO, "there is no certificate to reload");
    else if (td_certificates_reload(server->certificates, &error))
        td_log(server->log, TD_LOG_INFO, "reloaded the certificate");
    else
        td_log(server->log, TD_LOG_ERROR, "kept the old certificate: %s%s%s", error.file, error.file[0] ? ": " : "",
               error.message);
}

static void refuse_pending(struct td_loop *loop, void *node)
{
    td_container_refuse_pending(((struct td_node *)node)->containers[loop->index]);
}

void td_server_close(struct td_server *server)
{
    td_clustering_free(server->clustering);
    if (server->admin)
        td_admin_close(server->admin);
    if (server->web)
        td_gateway_set_state(&server->gateway, TD_GATEWAY_CLOSED);
    td_referrals_close(server->gateway.referrals);
    if (server->workers_run) {
        td_workers_run(server->workers, refuse_pending, server->node);
        td_node_close(server->node); /* while there are sockets, since `stop` handlers may send */
        td_registry_on_wake(server->node->registry, NULL, NULL);
        /* No other thread may open a descriptor while the sockets stop. */
        td_http_server_stop_accepting(server->web);
        td_http_server_stop_accepting(server->secure_web);
        td_admin_stop_accepting(server->admin);
        td_store_flush(server->store);
        td_sockets_stop(server->sockets);
        td_store_flush(server->store);
        td_workers_stop(server->workers);
    }
    td_admin_free(server->admin);
    td_node_free(server->node);
    td_referrals_free(server->gateway.referrals);
    td_http_server_free(server->web); /* only now has every handler ended */
    td_http_server_free(server->secure_web);
    td_monitor_stop(server->tracer);
    td_sockets_free(server->sockets);
    td_workers_free(server->workers);
    td_store_close(server->store);
    td_certificates_free(server->certificates);
    td_tracer_free(server->tracer);
    td_log_writer_free(server->log_writer);
    if (server->claim >= 0)
        close(server->claim);
}
