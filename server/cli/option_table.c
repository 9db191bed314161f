/* The table of options, and the checks of their values. */
#include "cli/options.h"

#include "app/registry.h"
#include "base/rate_limit.h"
#include "cluster/cluster.h"
#include "exec/executor.h"
#include "exec/log_writer.h"
#include "service/media_ice.h"
#include "service/site.h"
#include "service/users.h"
#include "session/settings.h"
#include "store/redis_url.h"
#include "sync/negotiator.h"
#include "transport/listen_spec.h"

#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})

#define DIGITS "0123456789"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

enum { HOST_LENGTH_LIMIT = 253, WEEK = 7 * 24 * 3600 };

bool td_option_address(const char *value, struct td_address *address, struct td_error *error)
{
    const char *colon = strrchr(value, ':');
    uint64_t port;
    if (colon && td_slice_to_number(td_slice_of(colon + 1), UINT16_MAX, &port)) {
        td_slice host = td_slice_between(value, colon);
        bool is_ambiguous = value[0] != '[' && strchr(value, ':') != colon;
        if (td_slice_equal_fold(host, TD_S("localhost")))
            host = TD_S("127.0.0.1");
        if (!is_ambiguous && td_address_parse(host, (uint16_t)port, address))
            return true;
    }
    return td_fail(error, TD_INVALID, "\"%s\" is not an IP address and a port, such as 127.0.0.1:8080 or [::1]:8080",
                   value);
}

static bool check_address(const char *value, struct td_error *error)
{
    return td_option_address(value, &(struct td_address){0}, error);
}

static bool check_peer_address(const char *value, struct td_error *error)
{
    struct td_address address = {0};
    return td_option_address(value, &address, error) &&
           (address.port || td_fail(error, TD_INVALID, "nobody listens on port 0"));
}

const char *td_option_skip_scheme(const char *value, bool *is_secure)
{
    *is_secure = td_slice_starts_with_fold(td_slice_of(value), TD_S("https://"));
    return *is_secure || td_slice_starts_with_fold(td_slice_of(value), TD_S("http://")) ? strchr(value, '/') + 2
                                                                                        : value;
}

/* A client may reach an HTTPS server by the name in its certificate. */
static bool check_admin(const char *value, struct td_error *error)
{
    bool is_secure;
    const char *host = td_option_skip_scheme(value, &is_secure), *end = host + strspn(host, LETTERS DIGITS "-.");
    uint64_t port;
    return (is_secure && end > host && *end == ':' && td_slice_to_number(td_slice_of(end + 1), UINT16_MAX, &port)) ||
           check_address(host, error);
}

static bool check_name_server(const char *value, struct td_error *error)
{
    return td_address_parse(td_slice_of(value), 0, &(struct td_address){0}) || check_address(value, error);
}

static bool check_subnet(const char *value, struct td_error *error)
{
    return td_subnet_parse(td_slice_of(value), &(struct td_subnet){0}) ||
           td_fail(error, TD_INVALID, "\"%s\" is not an IP address, nor a range such as 192.0.2.0/24", value);
}

static bool check_host(const char *value, struct td_error *error)
{
    size_t length = strspn(value, LETTERS DIGITS "-._");
    return (!value[length] && length <= HOST_LENGTH_LIMIT) ||
           td_address_parse(td_slice_of(value), 0, &(struct td_address){0}) ||
           td_fail(error, TD_INVALID, "\"%s\" is not a host name or an IP address", value);
}

static bool check_listener(const char *value, struct td_error *error)
{
    return td_listen_spec_parse(value, &(struct td_listen_spec){0}, error);
}

static bool check_token(const char *value, struct td_error *error)
{
    for (; *value; value++)
        if (*value <= ' ' || *value > '~')
            return td_fail(error, TD_INVALID, "a token is printable ASCII without spaces");
    return true;
}

static bool check_store(const char *value, struct td_error *error)
{
    if (strpbrk(value, ":/@") || td_slice_starts_with_fold(td_slice_of(value), TD_S("redis")))
        return td_redis_url_parse(td_slice_of(value), &(struct td_redis_url){0}, error);
    return td_slice_equal_fold(td_slice_of(value), TD_S("sqlite")) ||
           td_slice_equal_fold(td_slice_of(value), TD_S("memory")) ||
           td_fail_unknown(error, "value", td_slice_of(value), LIST("sqlite", "memory", "redis://HOST:PORT"));
}

static bool check_node_name(const char *value, struct td_error *error)
{
    size_t length = strspn(value, LETTERS DIGITS "-._");
    return (!value[length] && length <= TD_MEMBER_NAME_LIMIT) ||
           td_fail(error, TD_INVALID, "a node's name is up to %d letters, digits, \"-\", \"_\" and \".\"",
                   TD_MEMBER_NAME_LIMIT);
}

static bool check_node_address(const char *value, struct td_error *error)
{
    return td_node_address_parse(value, &(struct td_node_address){0}, error);
}

static bool check_negotiator(const char *value, struct td_error *error)
{
    return td_negotiator_find(td_slice_of(value), error) != NULL;
}

static bool check_execution(const char *value, struct td_error *error)
{
    return td_execution_find(td_slice_of(value), error) != NULL;
}

const struct td_option td_option_table[TD_OPTION_COUNT] = {
    [TD_OPTION_CONFIG] = {"config", "FILE", "a JSON file of settings", .type = TD_PATH_OPTION},
    [TD_OPTION_DATA] = {"data", "DIR", "the folder for the store, token and generated certificate",
                        .type = TD_PATH_OPTION, .defaults = LIST("data")},
    [TD_OPTION_STORE] = {"store", "sqlite|memory|URL", "where data is kept; redis://HOST:PORT joins a cluster",
                         .defaults = LIST("sqlite"), .check = check_store},
    [TD_OPTION_NODE_NAME] = {"node-name", "NAME", "this node's in a cluster; by default its address",
                             .check = check_node_name},
    [TD_OPTION_NODE_ADDRESS] = {"node-address", "tcp:IP:PORT", "where other nodes reach it; by default a listener",
                                .check = check_node_address},
    [TD_OPTION_NODE_LEASE] = {"node-lease", "SECONDS", "the silence after which they take it for dead",
                              .type = TD_NUMBER_OPTION, .minimum = 1, .maximum = 300, .defaults = LIST("5")},
    [TD_OPTION_WORKERS] = {"workers", "N", "threads for SIP; by default one for each CPU", .type = TD_NUMBER_OPTION,
                           .minimum = 1, .maximum = TD_LOOP_LIMIT},
    [TD_OPTION_NEGOTIATOR] = {"negotiator", "NAME", "szumo (the default), ordered or gatekeeper",
                              .check = check_negotiator},
    [TD_OPTION_EXECUTION] = {"execution", "MODEL", "reactors (the default), pool, threads, staged or auto",
                             .check = check_execution},
    [TD_OPTION_LISTEN] = {"listen", "TRANSPORT:HOST:PORT", "a SIP listener; add =HOST[:PORT] to advertise that",
                          .list_limit = 64, .check = check_listener,
                          .defaults = LIST("udp:0.0.0.0:5060", "tcp:0.0.0.0:5060", "tls:0.0.0.0:5061",
                                           "ws:0.0.0.0:5066", "wss:0.0.0.0:7443")},
    [TD_OPTION_ADVERTISE] = {"advertise", "HOST", "the host that peers are told to reach us at", .check = check_host},
    [TD_OPTION_DOMAIN] = {"domain", "NAME", "a SIP domain that is ours", .list_limit = TD_DOMAIN_LIMIT,
                          .check = check_host},
    [TD_OPTION_HTTP] = {"http", "HOST:PORT", "where apps' routes and web files are served",
                        .defaults = LIST("0.0.0.0:8080"), .check = check_address},
    [TD_OPTION_HTTPS] = {"https", "HOST:PORT", "the same over TLS; by default nowhere", .check = check_address},
    [TD_OPTION_WEB_URL] = {"web-url", "URL", "where browsers find them, for links that apps send",
                           .check = td_site_check_url},
    [TD_OPTION_LOGIN_LIFETIME] = {"login-lifetime", "SECONDS", "how long a login on the web lasts",
                                  .type = TD_NUMBER_OPTION, .minimum = 1, .maximum = 366 * 24 * 3600,
                                  .defaults = LIST("604800")},
    [TD_OPTION_ADMIN] = {"admin", "HOST:PORT", "the admin API and UI; https://HOST:PORT for TLS",
                         .defaults = LIST("127.0.0.1:8081"), .check = check_admin},
    [TD_OPTION_ADMIN_TOKEN] = {"admin-token", "TOKEN", "its token; by default that of DATA/admin-token",
                               .check = check_token},
    [TD_OPTION_ADMIN_READ_TOKEN] = {"admin-read-token", "TOKEN", "a second token, which can only read",
                                    .check = check_token},
    [TD_OPTION_CERT] = {"cert", "FILE", "our certificate and its chain; by default a self-signed one",
                        .type = TD_PATH_OPTION},
    [TD_OPTION_KEY] = {"key", "FILE", "the certificate's private key", .type = TD_PATH_OPTION},
    [TD_OPTION_CA_FILE] = {"ca-file", "FILE", "who may vouch for servers; by default the system's list",
                           .type = TD_PATH_OPTION},
    [TD_OPTION_CLIENT_CA_FILE] = {"client-ca-file", "FILE", "who may vouch for clients' certificates",
                                  .type = TD_PATH_OPTION},
    [TD_OPTION_DEPLOY] = {"deploy", "PATH", "an app to deploy at the start", .type = TD_PATH_OPTION,
                          .list_limit = TD_APP_LIMIT},
    [TD_OPTION_ALLOW_NATIVE] = {"allow-native", NULL, "take native apps through the admin API",
                                .type = TD_SWITCH_OPTION},
    [TD_OPTION_DNS] = {"dns", "IP[:PORT]", "a DNS server; by default the system's", .list_limit = 8,
                       .check = check_name_server},
    [TD_OPTION_ENUM_DOMAIN] = {"enum-domain", "NAME", "where tel URIs are looked up", .check = check_host},
    [TD_OPTION_RTPENGINE] = {"rtpengine", "IP:PORT", "the ng port of the rtpengine that relays media",
                             .check = check_peer_address},
    [TD_OPTION_ICE_SERVER] = {"ice-server", "URL", "a STUN or TURN server for browsers", .list_limit = 8,
                              .check = td_ice_server_check},
    [TD_OPTION_TURN_SECRET] = {"turn-secret", "SECRET", "signs passwords for TURN servers that name no user"},
    [TD_OPTION_TRUSTED_PEER] = {"trusted-peer", "IP[/BITS]", "a peer that may assert identities, and has no rate limit",
                                .list_limit = TD_TRUSTED_LIMIT, .check = check_subnet},
    [TD_OPTION_ORIGIN] = {"origin", "URL", "a site whose pages may open a WebSocket; by default any", .list_limit = 64},
    [TD_OPTION_DIGEST_ALGORITHM] =
        {"digest-algorithm", "NAME", "MD5, SHA-256 or SHA-512-256; by default all three",
         .list_limit = TD_DIGEST_ALGORITHM_COUNT,
         .choices = LIST([TD_MD5] = "MD5", [TD_SHA_256] = "SHA-256", [TD_SHA_512_256] = "SHA-512-256")},
    [TD_OPTION_IDENTITY_CERTIFICATES] = {"identity-certificates", "DIR", "certificates for signed Identity headers",
                                         .type = TD_PATH_OPTION},
    [TD_OPTION_CALL_LENGTH_LIMIT] = {"call-length-limit", "SECONDS", "longer calls are hung up",
                                     .type = TD_NUMBER_OPTION, .minimum = 1, .maximum = 52 * WEEK,
                                     .defaults = LIST("43200")},
    [TD_OPTION_OVERLOAD_DELAY] = {"overload-delay", "MILLISECONDS", "new requests that wait longer show overload",
                                  .type = TD_NUMBER_OPTION, .minimum = 20, .maximum = 600000, .defaults = LIST("2000")},
    [TD_OPTION_SIP_RATE_LIMIT] = {"sip-rate-limit", "N", "new SIP requests a second from one address; by default any",
                                  .type = TD_NUMBER_OPTION, .maximum = TD_RATE_LIMIT_HIGHEST},
    [TD_OPTION_HTTP_RATE_LIMIT] = {"http-rate-limit", "N", "the same for apps' routes and web files",
                                   .type = TD_NUMBER_OPTION, .maximum = TD_RATE_LIMIT_HIGHEST},
    [TD_OPTION_DRAIN_TIMEOUT] = {"drain-timeout", "SECONDS", "how long SIGTERM waits for calls to end",
                                 .type = TD_NUMBER_OPTION, .maximum = WEEK, .defaults = LIST("30")},
    [TD_OPTION_LOG_LEVEL] = {"log-level", "LEVEL", "debug, info, warning or error", .defaults = LIST("info"),
                             .choices = LIST([TD_LOG_DEBUG] = "debug", [TD_LOG_INFO] = "info",
                                             [TD_LOG_WARNING] = "warning", [TD_LOG_ERROR] = "error")},
    [TD_OPTION_LOG_FORMAT] = {"log-format", "FORMAT", "text or json", .defaults = LIST("text"),
                              .choices = LIST([TD_LOG_AS_TEXT] = "text", [TD_LOG_AS_JSON] = "json")},
    [TD_OPTION_TRACE_MEMORY] = {"trace-memory", "MIB", "for the messages of recent calls; 0 turns tracing off",
                                .type = TD_NUMBER_OPTION, .maximum = 1024, .defaults = LIST("32")},
    [TD_OPTION_HEP] = {"hep", "IP:PORT", "a HEP collector that gets every message, over UDP", .check = check_address},
    [TD_OPTION_HEP_ID] = {"hep-id", "N", "this server's number at that collector", .type = TD_NUMBER_OPTION,
                          .maximum = UINT32_MAX, .defaults = LIST("1")},
    [TD_OPTION_HEP_PASSWORD] = {"hep-password", "TEXT", "that collector's password"},
    [TD_OPTION_CALL_RECORDS] = {"call-records", "FILE", "gets a line of JSON for each finished call",
                                .type = TD_PATH_OPTION},

    [TD_OPTION_NAME] = {"name", "NAME", "the app's name; by default its descriptor's, or else the path's"},
    [TD_OPTION_DRY_RUN] = {"dry-run", NULL, "only check, and change nothing", .type = TD_SWITCH_OPTION},
    [TD_OPTION_DIAGRAM] = {"diagram", NULL, "print the contract's states and needs as Mermaid",
                           .type = TD_SWITCH_OPTION},
    [TD_OPTION_WATCH] = {"watch", NULL, "deploy again whenever a file changes", .type = TD_SWITCH_OPTION},
    [TD_OPTION_FILTER] = {"filter", "TEXT", "only the tests whose name or file contains this"},
    [TD_OPTION_SEED] = {"seed", "N", "decides all that is left to chance", .type = TD_NUMBER_OPTION,
                        .maximum = UINT32_MAX, .defaults = LIST("1")},
    [TD_OPTION_VERBOSE] = {"verbose", NULL, "a failure prints every message in full", .type = TD_SWITCH_OPTION},
    [TD_OPTION_FORCE] = {"force", NULL, "end the app's calls; or replace the file or store that is there",
                         .type = TD_SWITCH_OPTION},
    [TD_OPTION_REVISION] = {"revision", "N", "the revision to go to; by default the one before",
                            .type = TD_NUMBER_OPTION, .minimum = 1, .maximum = UINT32_MAX},
    [TD_OPTION_PASSWORD] = {"password", "TEXT", "the password; by default a line of standard input"},
    [TD_OPTION_ROLE] = {"role", "NAME", "a role of the user", .list_limit = TD_ROLE_LIMIT},
    [TD_OPTION_APP] = {"app", "NAME", "for this app alone"},
    [TD_OPTION_UNSET] = {"unset", NULL, "take an earlier choice back", .type = TD_SWITCH_OPTION},
    [TD_OPTION_SEARCH] = {"search", "TEXT", "only those that have this text"},
    [TD_OPTION_JSON] = {"json", NULL, "print JSON", .type = TD_SWITCH_OPTION},
    [TD_OPTION_HELP] = {"help", NULL, NULL, .type = TD_SWITCH_OPTION},
    [TD_OPTION_VERSION] = {"version", NULL, NULL, .type = TD_SWITCH_OPTION},
};
