#include "http/admin/admin.h"

#include "base/clock.h"
#include "http/admin/changes.h"
#include "http/admin/events.h"
#include "http/admin/forms.h"
#include "http/admin/sampler.h"

#include <stdlib.h>
#include <uv.h>

enum { COMPLAINT_NANOSECONDS = 1000 * 1000 * 1000 };

static void permit(struct td_http_exchange *exchange)
{
    if (td_admin_caller(exchange)->role == TD_ADMINISTRATOR)
        return;
    if (td_admin_route_writes(exchange->route))
        td_http_refuse(exchange, 403, "the read-only token cannot change anything");
    else if (exchange->route->flags & TD_ROUTE_SECRET)
        td_http_refuse(exchange, 403, "the read-only token cannot read this, since it may hold secrets");
}

static bool is_public(const char *path)
{
    for (const struct td_http_route *route = td_admin_routes; route->method; route++)
        if (route->flags & TD_ROUTE_PUBLIC && strcmp(route->pattern, path) == 0)
            return true;
    return false;
}

/* A delay or a ban would also shut out whoever shares the guesser's proxy, so that is left to a reader of the log. */
static void note_wrong_token(struct td_admin *admin, const struct td_http_exchange *exchange)
{
    if (exchange->status != 401 || !td_http_header(exchange, "Authorization") || uv_hrtime() < admin->quiet_until)
        return;
    admin->quiet_until = uv_hrtime() + COMPLAINT_NANOSECONDS;
    td_log(td_admin_node(admin)->loops->log, TD_LOG_WARNING, "a wrong admin token came from %s",
           td_address_text(&exchange->client).text);
}

static void begin(void *context, struct td_http_exchange *exchange)
{
    struct td_admin *admin = context;
    if (td_admin_serve_ui(exchange))
        return;
    if (is_public(exchange->path))
        td_http_route(td_admin_routes, exchange);
    else if (!td_access_identify(&admin->access, exchange))
        note_wrong_token(admin, exchange);
    else if (td_http_route(td_admin_routes, exchange))
        permit(exchange);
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

static bool is_change(struct td_http_exchange *exchange)
{
    return td_admin_route_writes(exchange->route) &&
           !td_slice_equal(td_slice_of(td_http_query(exchange, "dry_run")), TD_S("true"));
}

void td_admin_turn(struct td_admin *admin)
{
    for (struct td_http_exchange *exchange = take_waiting(admin, false), *next; exchange; exchange = next) {
        next = exchange->next;
        if (is_change(exchange))
            td_changes_watch(admin->changes, exchange);
        exchange->route->handle(admin, exchange);
    }
}

void td_admin_sample(struct td_admin *admin)
{
    td_events_add_sample(admin->events, td_sampler_take(admin->sampler));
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

static bool open_parts(struct td_admin *admin, const struct td_admin_options *options, struct td_error *error)
{
    if (!td_access_init(&admin->access, options->token, options->read_token, error))
        return false;
    admin->events = td_events_create(&admin->access);
    admin->sampler = td_sampler_create(admin);
    if (!admin->events || !admin->sampler)
        return td_fail_memory(error);
    admin->changes = td_changes_create(admin, error);
    struct td_http_server_options listener = {.address = options->address,
                                              .service = {.begin = begin, .handle = handle, .context = admin},
                                              .certificates = options->is_secure ? options->certificates : NULL};
    return admin->changes && (admin->server = td_http_server_create(&listener, error));
}

struct td_admin *td_admin_create(const struct td_admin_options *options, struct td_error *error)
{
    struct td_admin *admin = malloc(sizeof *admin);
    if (!admin) {
        td_fail_memory(error);
        return NULL;
    }
    *admin = (struct td_admin){
        .options = *options, .started = td_wall_time(), .lock = PTHREAD_MUTEX_INITIALIZER, .end = &admin->first};
    admin->options.token = admin->options.read_token = (td_slice){0};
    if (open_parts(admin, options, error))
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
    td_changes_free(admin->changes);
    td_events_free(admin->events);
    free(admin->sampler);
    pthread_mutex_destroy(&admin->lock);
    free(admin);
}
