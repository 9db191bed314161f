/* A node is Tandem without its drivers: a container per worker, the apps and the services, on whichever loops, networks
 * and store it is given. The server builds one on threads and sockets, and tests build one on the simulator. Its only
 * threads are its executor's. One thread at a time may call, and never a worker; its fields are constant. */
#ifndef TD_APP_NODE_H
#define TD_APP_NODE_H

#include "app/registry.h"
#include "app/runtime.h"
#include "call/container.h"
#include "exec/executor.h"
#include "service/site.h"

struct td_node {
    struct td_loops *loops;
    struct td_network *const *networks;             /* by the index of the loop */
    struct td_container *containers[TD_LOOP_LIMIT]; /* likewise; each is for its own worker */
    struct td_settings settings;
    struct td_store *store;
    struct td_keeper *keeper; /* NULL if the store keeps nothing */
    struct td_users *users;
    struct td_location *location;
    struct td_authenticator *authenticator;
    struct td_site site; /* its maker may fill it in until td_node_start */
    struct td_logins *logins;
    struct td_channels *channels;
    struct td_flow_watches *flow_watches;
    struct td_identity *identity; /* or NULL */
    struct td_registry *registry;
    struct td_executor *executor;
    struct td_rate_limit *sip_rate_limit, *http_rate_limit; /* or NULL */
};

/* What these point to is borrowed, and must outlive the node. */
struct td_node_options {
    struct td_loops *loops;
    struct td_network *const *networks;
    struct td_store *store;
    struct td_settings settings;            /* its secret is ignored: that comes from the store */
    const struct td_dispatcher *dispatcher; /* td_api_dispatcher() */
    const struct td_runtime *lua;
    bool allows_native_uploads;
    unsigned sip_rate_limit, http_rate_limit; /* requests a second from one source; 0 for any number */
    const char *identity_folder;              /* for td_identity_load; or NULL */
    unsigned digest_algorithms;               /* a bit per td_digest_algorithm; 0 for all */
    const char *negotiator, *execution;       /* names that hold until the operator chooses others; or NULL */

    /* For loops that have no threads: where the node would wait for its workers it calls this, again and again. It runs
     * the tasks that are queued or, if there are none, moves the clock to the next timer. NULL with threads. */
    void (*turn_loops)(void *context);
    void *context;
};

/* Call it before the loops turn. The node has no apps yet. */
struct td_node *td_node_create(const struct td_node_options *options, struct td_error *error);

/* With the loops turning: starts the stored apps and router, and returns when every worker has them. An app that no
 * longer loads is logged and kept, and is no failure. */
bool td_node_start(struct td_node *node, struct td_error *error);

/* With the loops turning: finishes the change in progress, runs each app's `stop`, forgets every session, and returns
 * when the workers have done so. The store keeps the apps. */
void td_node_close(struct td_node *node);

/* After td_node_close, or if the loops never turned; when the loops have no task left and turn no more, but before
 * they, the networks and the store are freed. Accepts NULL. */
void td_node_free(struct td_node *node);

/* The node that an activity's app is deployed on. Any thread. */
struct td_node *td_activity_node(const td_activity *activity);

#endif
