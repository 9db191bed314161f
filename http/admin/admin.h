/* The admin API. Its HTTP thread checks who calls, reads bodies, and serves the health checks and the UI; every other
 * request waits in a queue for the controlling thread, which owns the node and may block. Only that thread may call. */
#ifndef TD_HTTP_ADMIN_ADMIN_H
#define TD_HTTP_ADMIN_ADMIN_H

#include "app/node.h"
#include "transport/sockets.h"

enum { TD_ADMIN_QUEUE_LIMIT = 64 }; /* requests that wait for the controlling thread */

enum td_phase { TD_STARTING, TD_READY, TD_DRAINING };

/* What these point to must outlive the admin. */
struct td_admin_options {
    struct td_address address;
    bool is_secure;             /* it speaks HTTPS */
    td_slice token, read_token; /* the second may be absent; only their hashes are kept */
    struct td_certificates *certificates;
    struct td_node *node;
    struct td_workers *workers;
    const struct td_sockets *sockets;

    void (*wake)(void *context);  /* td_admin_turn is due; called on the HTTP thread */
    void (*drain)(void *context); /* the operator asks for it; called inside td_admin_turn */
    void *context;
};

struct td_admin;

/* Starts listening, in the phase TD_STARTING. */
struct td_admin *td_admin_create(const struct td_admin_options *options, struct td_error *error);

const struct td_address *td_admin_address(const struct td_admin *admin);

void td_admin_set_phase(struct td_admin *admin, enum td_phase phase);

/* Handles the requests that wait. */
void td_admin_turn(struct td_admin *admin);

/* Takes a sample for /events. Call it when the server is ready, and then each second. */
void td_admin_sample(struct td_admin *admin);

/* Answers the requests that wait, and all later ones, with 503. */
void td_admin_close(struct td_admin *admin);

/* Takes no new connection. Accepts NULL. */
void td_admin_stop_accepting(struct td_admin *admin);

/* After td_admin_close and then td_node_close, which ends the changes that requests wait for. Accepts NULL. */
void td_admin_free(struct td_admin *admin);

/* The sum over all workers. It waits for each. */
struct td_container_counts td_admin_count(const struct td_admin *admin);

#endif
