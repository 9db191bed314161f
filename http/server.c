/* The server's thread: its loop, its listener and its deadlines. We accept connections ourselves, since libmicrohttpd
 * 0.9.75 does not go back to accepting once it has been at its limit, and lets a slow sender stay for ever. */
#include "exec/thread.h"
#include "http/server_state.h"

#include <errno.h>
#include <fcntl.h>
#include <microhttpd.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    FAREWELL_TIME = 1000, /* milliseconds that a server which stops waits for its last responses to leave */
    SWEEP_INTERVAL = 500,
    ACCEPT_BATCH = 64,
    SECURE_DESCRIPTOR_COUNT = 3, /* of one connection */
};

void td_http_tenant_enter(struct td_http_tenant *tenant)
{
    td_list_append(&tenant->server->tenants, &tenant->link);
    tenant->server->descriptor_count += tenant->descriptor_count;
}

void td_http_tenant_leave(struct td_http_tenant *tenant)
{
    td_list_remove(&tenant->link);
    tenant->server->descriptor_count -= tenant->descriptor_count;
}

/* The bell is rung under the mutex, so that the server cannot have stopped meanwhile. */
void td_http_post(struct td_http_server *server, struct td_http_errand *errand)
{
    pthread_mutex_lock(&server->mutex);
    if (td_list_is_empty(&server->errands))
        uv_async_send(&server->bell);
    if (!errand->link.next)
        td_list_append(&server->errands, &errand->link);
    pthread_mutex_unlock(&server->mutex);
}

void td_http_withdraw(struct td_http_server *server, struct td_http_errand *errand)
{
    pthread_mutex_lock(&server->mutex);
    td_list_remove(&errand->link);
    pthread_mutex_unlock(&server->mutex);
}

int td_http_duplicate(struct td_http_server *server, int descriptor)
{
    pthread_mutex_lock(&server->door);
    int copy = server->is_door_shut ? -1 : fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
    pthread_mutex_unlock(&server->door);
    return copy;
}

/* Accepting */

/* False, with errno, if there is nobody or no room. */
static bool accept_one(struct td_http_server *server)
{
    union td_socket_address name;
    socklen_t size = sizeof name;
    errno = EMFILE;
    unsigned needed = server->options.certificates ? SECURE_DESCRIPTOR_COUNT : 1;
    if (server->is_door_shut || server->descriptor_count + needed > server->descriptor_limit)
        return false;
    int descriptor = accept4(server->listener, &name.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (descriptor < 0)
        return errno == ECONNABORTED;
    if (server->options.certificates)
        descriptor = td_http_tunnel_open(server, descriptor);
    struct td_address client = td_address_from_socket(&name.any);
    if (descriptor >= 0)
        td_http_connection_open(server, descriptor, &client);
    return true;
}

static void on_arrival(uv_poll_t *poll, int status, int events)
{
    (void)status, (void)events;
    struct td_http_server *server = poll->loop->data;
    pthread_mutex_lock(&server->door);
    unsigned count = 0;
    while (count < ACCEPT_BATCH && accept_one(server))
        count++;
    if (count < ACCEPT_BATCH && errno != EAGAIN)
        uv_poll_stop(poll); /* until the next sweep */
    pthread_mutex_unlock(&server->door);
}

static void sweep(uv_timer_t *timer)
{
    struct td_http_server *server = timer->loop->data;
    TD_LIST_EACH (link, &server->tenants) {
        struct td_http_tenant *tenant = TD_OWNER(link, struct td_http_tenant, link);
        if (tenant->deadline && tenant->deadline <= uv_now(timer->loop))
            tenant->expire(tenant, false);
    }
    uv_poll_start(&server->arrivals, UV_READABLE, on_arrival);
}

/* The loop. Traffic, the daemon's timer and the bell only wake it: `turn` does the work before it sleeps again. */

static void on_traffic(uv_poll_t *poll, int status, int events)
{
    (void)poll, (void)status, (void)events;
}

static void on_daemon_timer(uv_timer_t *timer)
{
    (void)timer;
}

/* Only those that were there at the start, so that a busy writer cannot keep the thread here. */
static void run_errands(struct td_http_server *server)
{
    struct td_link end;
    pthread_mutex_lock(&server->mutex);
    td_list_append(&server->errands, &end);
    for (struct td_link *link; (link = td_list_take_first(&server->errands)) != &end;) {
        struct td_http_errand *errand = TD_OWNER(link, struct td_http_errand, link);
        pthread_mutex_unlock(&server->mutex);
        errand->run(errand);
        pthread_mutex_lock(&server->mutex);
    }
    if (!td_list_is_empty(&server->errands))
        uv_async_send(&server->bell);
    if (server->must_stop && !server->stop_time)
        server->stop_time = uv_now(&server->loop) + FAREWELL_TIME;
    pthread_mutex_unlock(&server->mutex);
}

static void turn(uv_prepare_t *handle)
{
    struct td_http_server *server = handle->loop->data;
    run_errands(server);
    server->has_lingered = server->has_advanced = false;
    MHD_run(server->daemon);
    if (server->options.service.flush)
        server->options.service.flush(server->options.service.context);
    /* libmicrohttpd would have us spin for an exchange that lingers, but the bell says when that has its response. */
    MHD_UNSIGNED_LONG_LONG timeout = 1;
    if ((server->has_lingered && !server->has_advanced) ||
        (MHD_get_timeout(server->daemon, &timeout) && timeout < SWEEP_INTERVAL))
        uv_timer_start(&server->daemon_timer, on_daemon_timer, timeout, 0);
    if (server->stop_time && (!server->exchange_count || uv_now(handle->loop) >= server->stop_time))
        uv_stop(handle->loop);
}

static void close_handle(uv_handle_t *handle, void *context)
{
    (void)context;
    if (!uv_is_closing(handle))
        uv_close(handle, NULL);
}

static void close_loop(struct td_http_server *server)
{
    uv_walk(&server->loop, close_handle, NULL);
    uv_run(&server->loop, UV_RUN_DEFAULT);
    uv_loop_close(&server->loop);
}

static void *serve(void *context)
{
    struct td_http_server *server = context;
    uv_run(&server->loop, UV_RUN_DEFAULT);
    uv_poll_stop(&server->traffic);
    MHD_stop_daemon(server->daemon);
    /* The latest first: a stream's last words still pass through its tunnel. */
    while (!td_list_is_empty(&server->tenants)) {
        struct td_http_tenant *tenant = TD_OWNER(server->tenants.previous, struct td_http_tenant, link);
        tenant->expire(tenant, true);
    }
    close_loop(server);
    return NULL;
}

/* Starting and stopping */

/* Returns the socket and fills in the port; or -1 with errno. */
static int listen_on(struct td_address *address)
{
    union td_socket_address name;
    socklen_t size = td_address_to_socket(address, &name);
    int descriptor = socket(td_address_family(address), SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (descriptor < 0)
        return -1;
    if (!td_socket_set(descriptor, SOL_SOCKET, SO_REUSEADDR, 1) || bind(descriptor, &name.any, size) != 0 ||
        listen(descriptor, SOMAXCONN) != 0) {
        int cause = errno;
        close(descriptor);
        errno = cause;
        return -1;
    }
    td_socket_set(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
    *address = td_address_of_socket(descriptor);
    return descriptor;
}

static bool open_listener(struct td_http_server *server, struct td_error *error)
{
    struct rlimit files = {0};
    getrlimit(RLIMIT_NOFILE, &files);
    rlim_t share = files.rlim_cur / 3; /* so that HTTP and HTTPS together leave some for SIP and the store */
    server->descriptor_limit = share < TD_HTTP_DESCRIPTOR_LIMIT ? (unsigned)share : TD_HTTP_DESCRIPTOR_LIMIT;
    server->listener = listen_on(&server->options.address);
    if (server->listener >= 0)
        return true;
    const char *cause = strerror(errno);
    return td_fail(error, TD_UNAVAILABLE, "cannot listen on %s: %s", td_address_text(&server->options.address).text,
                   cause);
}

static bool watch(struct td_http_server *server)
{
    uv_loop_t *loop = &server->loop;
    int traffic = MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
    loop->data = server;
    return !(uv_async_init(loop, &server->bell, NULL) || uv_timer_init(loop, &server->daemon_timer) ||
             uv_timer_init(loop, &server->sweep_timer) ||
             uv_timer_start(&server->sweep_timer, sweep, 0, SWEEP_INTERVAL) || uv_prepare_init(loop, &server->turn) ||
             uv_prepare_start(&server->turn, turn) || uv_poll_init(loop, &server->arrivals, server->listener) ||
             uv_poll_init(loop, &server->traffic, traffic) || uv_poll_start(&server->traffic, UV_READABLE, on_traffic));
}

static bool start(struct td_http_server *server, struct td_error *error)
{
    if (uv_loop_init(&server->loop) != 0)
        return td_fail(error, TD_UNAVAILABLE, "cannot start the HTTP server's loop");
    server->daemon = td_http_start_daemon(server);
    bool is_ready = (server->daemon && watch(server)) || td_fail(error, TD_UNAVAILABLE, "cannot start libmicrohttpd");
    /* The thread takes the mutex before it looks at its own id. */
    pthread_mutex_lock(&server->mutex);
    bool runs = is_ready && td_thread_start(&server->thread, "tandem-http", serve, server, error);
    pthread_mutex_unlock(&server->mutex);
    if (runs)
        return true;
    close_loop(server);
    if (server->daemon)
        MHD_stop_daemon(server->daemon);
    return false;
}

static void free_server(struct td_http_server *server)
{
    if (server->listener >= 0)
        close(server->listener);
    pthread_mutex_destroy(&server->door);
    pthread_mutex_destroy(&server->mutex);
    free(server);
}

struct td_http_server *td_http_server_create(const struct td_http_server_options *options, struct td_error *error)
{
    struct td_http_server *server = malloc(sizeof *server);
    if (!server) {
        td_fail_memory(error);
        return NULL;
    }
    *server = (struct td_http_server){
        .options = *options, .door = PTHREAD_MUTEX_INITIALIZER, .mutex = PTHREAD_MUTEX_INITIALIZER};
    td_list_init(&server->tenants);
    td_list_init(&server->errands);
    if (open_listener(server, error) && start(server, error))
        return server;
    free_server(server);
    return NULL;
}

const struct td_address *td_http_server_address(const struct td_http_server *server)
{
    return &server->options.address;
}

void td_http_server_stop_accepting(struct td_http_server *server)
{
    if (!server)
        return;
    pthread_mutex_lock(&server->door);
    server->is_door_shut = true;
    pthread_mutex_unlock(&server->door);
}

void td_http_server_free(struct td_http_server *server)
{
    if (!server)
        return;
    td_http_server_stop_accepting(server);
    pthread_mutex_lock(&server->mutex);
    server->must_stop = true;
    uv_async_send(&server->bell);
    pthread_mutex_unlock(&server->mutex);
    pthread_join(server->thread, NULL);
    free_server(server);
}
