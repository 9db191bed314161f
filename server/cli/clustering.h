/* What a server does to be a node of a cluster: it tells the others about itself, and keeps its users, logouts and
 * certificates as the store has them. For the controlling thread. Each function accepts NULL for the clustering. */
#ifndef TD_CLI_CLUSTERING_H
#define TD_CLI_CLUSTERING_H

#include "cli/options.h"
#include "session/settings.h"

struct td_server;
struct td_clustering;

/* Once the listeners are bound, and before the node is made. It completes the node's settings. */
struct td_clustering *td_clustering_create(struct td_server *server, struct td_settings *settings,
                                           struct td_error *error);

/* When the server takes traffic, and when it begins to drain. */
void td_clustering_start(struct td_clustering *clustering);
void td_clustering_drain(struct td_clustering *clustering);

void td_clustering_turn(struct td_clustering *clustering);

/* Before the node closes. */
void td_clustering_free(struct td_clustering *clustering);

#endif
