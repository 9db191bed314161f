/* The inside of an HTTP server, for the files that make it up. Its thread turns a libuv loop, accepts connections and
 * runs libmicrohttpd. Only that thread may call, unless a comment says otherwise. */
#ifndef TD_HTTP_SERVER_STATE_H
#define TD_HTTP_SERVER_STATE_H

#include "http/server.h"
#include "transport/socket_address.h"

#include <stdatomic.h>
#include <uv.h>

struct td_http_server {
    struct td_http_server_options options;
    int listener;
    pthread_t thread;
    uv_loop_t loop;
    uv_poll_t arrivals, traffic; /* of the listener, and of libmicrohttpd's epoll set */
    uv_prepare_t turn;
    uv_timer_t daemon_timer, sweep_timer;
    uv_async_t bell;
    struct MHD_Daemon *daemon;
    struct td_link tenants;
    struct td_http_connection *newcomer; /* while libmicrohttpd is being given it */
    unsigned descriptor_count, descriptor_limit, exchange_count;
    bool has_lingered, has_advanced; /* what exchanges have done in this run of libmicrohttpd */
    atomic_size_t stored;            /* any thread */
    uint64_t stop_time;              /* by which it stops whatever is left; 0 while it serves */

    pthread_mutex_t door; /* held while a descriptor is opened; guards the next */
    bool is_door_shut;

    pthread_mutex_t mutex; /* guards the rest */
    struct td_link errands;
    bool must_stop;
};

/* Whatever holds descriptors: a connection of libmicrohttpd's, a tunnel or a stream. */
struct td_http_tenant {
    struct td_link link;
    struct td_http_server *server;
    unsigned descriptor_count;
    uint64_t deadline; /* 0 for none */

    /* The deadline has passed, or with `is_final` the server stops. */
    void (*expire)(struct td_http_tenant *tenant, bool is_final);
};

void td_http_tenant_enter(struct td_http_tenant *tenant);
void td_http_tenant_leave(struct td_http_tenant *tenant);

static inline void td_http_tenant_allow(struct td_http_tenant *tenant, unsigned seconds)
{
    tenant->deadline = uv_now(&tenant->server->loop) + (uint64_t)seconds * 1000;
}

/* Has the errand run on the server's thread, once however often it is posted meanwhile. Any thread. */
void td_http_post(struct td_http_server *server, struct td_http_errand *errand);
void td_http_withdraw(struct td_http_server *server, struct td_http_errand *errand);

/* A second descriptor for the same socket; -1 if none can be opened. */
int td_http_duplicate(struct td_http_server *server, int descriptor);

/* connection.c */

/* NULL on failure. */
struct MHD_Daemon *td_http_start_daemon(struct td_http_server *server);

/* Takes over the descriptor. */
void td_http_connection_open(struct td_http_server *server, int descriptor, const struct td_address *client);

/* Counts a body of this size against the listener's storage, in place of the exchange's former one. False if there is
 * no room. For whichever thread has the exchange. */
bool td_http_store(struct td_http_exchange *exchange, size_t size);

/* A deferred exchange has its response. Any thread. */
void td_http_hand_back(struct td_http_exchange *exchange);

/* tunnel.c: takes over a client's socket, and returns one that carries the same without TLS; or -1. */
int td_http_tunnel_open(struct td_http_server *server, int descriptor);

/* event_stream.c: takes over the descriptor, and sends the exchange's headers and its feed on it. */
void td_http_stream_open(struct td_http_exchange *exchange, int descriptor);

#endif
