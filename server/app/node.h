/* A node is Tandem without its drivers: a container per worker, the apps and the services, on whichever loops, networks
 * and store it is given. The server builds one on threads and sockets, and tests build one on the simulator. */
#ifndef TD_APP_NODE_H
#define TD_APP_NODE_H

#include "call/container.h"

struct td_node {
    struct td_loops *loops;
    struct td_network *const *networks;             /* by the index of the loop */
    struct td_container *containers[TD_LOOP_LIMIT]; /* likewise; each is for its own worker */
    struct td_settings settings;
    struct td_store *store;
    struct td_users *users;
    struct td_location *location;
    struct td_authenticator *authenticator;
    struct td_registry *registry;
};

/* The node that an activity's app is deployed on. */
struct td_node *td_activity_node(const td_activity *activity);

#endif
