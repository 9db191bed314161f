#include "http/admin/admin.h"

#include "http/admin/forms.h"

#include <openssl/crypto.h>
#include <stdlib.h>

/* Hashes are compared, so that the time taken tells nothing of the token, nor of its length. */
static bool is_token(const struct td_admin *admin, td_slice token)
{
    unsigned char hash[SHA256_DIGEST_LENGTH];
    return SHA256((const unsigned char *)token.data, token.length, hash) &&
           CRYPTO_memcmp(hash, admin->token_hash, sizeof hash) == 0;
}

static bool authorize(const struct td_admin *admin, struct td_http_exchange *exchange)
{
    td_slice rest = td_slice_of(td_http_header(exchange, "Authorization"));
    bool is_bearer = rest.length && td_slice_equal_fold(td_slice_cut(&rest, ' '), TD_S("Bearer"));
    if (is_bearer && is_token(admin, td_slice_trim(rest)))
        return true;
    td_http_add_header(exchange, "WWW-Authenticate", "Bearer realm=\"tandem\"");
    return td_http_refuse(exchange, 401, "%s; it is TANDEM_ADMIN_TOKEN, or in admin-token in the data folder",
                          is_bearer ? "the token is wrong" : "send the token as \"Authorization: Bearer TOKEN\"");
}

static void begin(void *context, struct td_http_exchange *exchange)
{
    bool is_public = strcmp(exchange->path, "/healthz") == 0 || strcmp(exchange->path, "/readyz") == 0;
    if (is_public || authorize(context, exchange))
        td_http_route(td_admin_routes, exchange);
}

static void refuse_as_stopping(struct td_http_exchange *exchange)
{
    td_http_refuse(exchange, 503, "the server is stopping");
}

static void handle(void *context, struct td_http_exchange *exchange)
{
    struct td_admin *admin = context;
    if (exchange->route->flags & TD_ROUTE_IMMEDIATE) {
        exchange->route->handle(admin, exchange);
        return;
    }
    pthread_mutex_lock(&admin->lock);
    if (admin->is_closed) {
        refuse_as_stopping(exchange);
    } else if (admin->waiting == TD_ADMIN_QUEUE_LIMIT) {
        td_http_add_header(exchange, "Retry-After", "1");
        td_http_refuse(exchange, 503, "%d requests are waiting already", TD_ADMIN_QUEUE_LIMIT);
    } else {
        td_http_defer(exchange);
        *admin->end = exchange;
        admin->end = &exchange->next;
        admin->waiting++;
        admin->options.wake(admin->options.context);
    }
    pthread_mutex_unlock(&admin->lock);
}

static struct td_http_exchange *take_waiting(struct td_admin *admin, bool closes)
{
    pthread_mutex_lock(&admin->lock);
    struct td_http_exchange *first = admin->first;
    admin->first = NULL;
    admin->end = &admin->first;
    admin->waiting = 0;
    admin->is_closed |= closes;
    pthread_mutex_unlock(&admin->lock);
    return first;
}

void td_admin_turn(struct td_admin *admin)
{
    for (struct td_http_exchange *exchange = take_waiting(admin, false), *next; exchange; exchange = next) {
        next = exchange->next;
        exchange->route->handle(admin, exchange);
    }
}

void td_admin_close(struct td_admin *admin)
{
    td_admin_set_phase(admin, TD_DRAINING);
    for (struct td_http_exchange *exchange = take_waiting(admin, true), *next; exchange; exchange = next) {
        next = exchange->next;
        refuse_as_stopping(exchange);
    }
}

void td_admin_stop_accepting(struct td_admin *admin)
{
    if (admin)
        td_http_server_stop_accepting(admin->server);
}

struct td_admin *td_admin_create(const struct td_admin_options *options, struct td_error *error)
{
    struct td_admin *admin = malloc(sizeof *admin);
    if (!admin) {
        td_fail_memory(error);
        return NULL;
    }
    *admin = (struct td_admin){
        .options = *options, .started = td_admin_now(), .lock = PTHREAD_MUTEX_INITIALIZER, .end = &admin->first};
    admin->options.token = (td_slice){0};
    struct td_http_service service = {.begin = begin, .handle = handle, .context = admin};
    if (SHA256((const unsigned char *)options->token.data, options->token.length, admin->token_hash))
        admin->server = td_http_server_create(
            &(struct td_http_server_options){.address = options->address, .service = service}, error);
    else
        td_fail_memory(error);
    if (admin->server)
        return admin;
    td_admin_free(admin);
    return NULL;
}

const struct td_address *td_admin_address(const struct td_admin *admin)
{
    return td_http_server_address(admin->server);
}

void td_admin_set_phase(struct td_admin *admin, enum td_phase phase)
{
    atomic_store(&admin->phase, phase);
}

void td_admin_free(struct td_admin *admin)
{
    if (!admin)
        return;
    td_http_server_free(admin->server);
    pthread_mutex_destroy(&admin->lock);
    free(admin);
}
