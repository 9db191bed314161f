/* A whole server: a node on threads, sockets and a store, with its HTTP listeners, put together from the settings. The
 * thread that opens it is its controlling thread, and only that one may call. */
#ifndef TD_CLI_SERVER_H
#define TD_CLI_SERVER_H

#include "cli/options.h"
#include "http/admin/admin.h"
#include "http/converged/gateway.h"

struct td_server {
    const struct td_options *options;

    /* `wake` asks, from any thread, for td_server_turn. `drain` passes on the admin API's request. */
    void (*wake)(void *context);
    void (*drain)(void *context);
    void *context;

    /* Zeroed before td_server_open. */
    int claim;
    struct td_log *log, *log_writer; /* the first is the tracer's, once there is one */
    struct td_tracer *tracer;
    struct td_store *store;
    struct td_clustering *clustering; /* or NULL */
    struct td_certificates *certificates;
    bool has_certificate;
    struct td_workers *workers;
    bool workers_run;
    struct td_sockets *sockets;
    struct td_node *node;
    struct td_admin *admin;
    struct td_gateway gateway;
    struct td_http_server *web, *secure_web;
};

/* Returns when the stored apps, and those that the settings name, take traffic. Close it after a failure too. */
bool td_server_open(struct td_server *server, struct td_error *error);

/* Does the work that waits for the controlling thread. */
void td_server_turn(struct td_server *server);

/* From now on, requests that begin something get 503. */
void td_server_drain(struct td_server *server);

/* Logs the outcome. */
void td_server_reload_certificate(struct td_server *server);

/* Stops every thread and frees everything. */
void td_server_close(struct td_server *server);

#endif
