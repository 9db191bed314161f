/* The inside of the registry, for its own files and the node. The registry's thread only, unless a comment says
 * otherwise. */
#ifndef TD_APP_REGISTRY_STATE_H
#define TD_APP_REGISTRY_STATE_H

#include "app/catalog.h"
#include "app/deployment.h"
#include "cluster/cluster.h"
#include "router/router.h"

/* An app by name. */
struct td_entry {
    struct td_history history;
    struct td_deployment *active; /* with a reference; NULL if the stored app does not run */
    struct td_error failure;      /* then, why; or, in a cluster, why `active` is an earlier version */
};

/* Each may be NULL. */
struct td_choice_of_name {
    const char *chosen;     /* at run time */
    const char *configured; /* by the node's options */
};

/* See following.h. */
struct td_registry_follower {
    struct td_cluster *cluster; /* or NULL */
    struct td_cluster_observer observer;
    atomic_bool is_behind;
    struct td_buffer generation; /* the one that it has followed; absent before a cluster's first change */
    bool is_complete;            /* nothing of that one is left to do */
    unsigned change_count;
};

struct td_registry {
    struct td_node *node;
    struct td_store *store; /* the node's; or, if that forgets, one of its own, since a rollback needs the files */
    const struct td_runtime *lua;
    bool allows_native_uploads;

    struct td_entry *entries[TD_APP_LIMIT]; /* by name */
    size_t entry_count;
    struct td_deployments deployments;
    struct td_router_config *router; /* or NULL */
    struct td_choice_of_name negotiator, execution;

    pthread_mutex_t selector_mutex; /* for td_registry_hold; the registry's own thread reads without it */
    struct td_selector *selector;   /* what the workers have; NULL before the start and after the close */

    struct td_registry_follower following;
    struct td_inheritance *inheritance; /* NULL outside a cluster, before the start and after the close */
    struct td_errands errands;
    struct td_link changes; /* the first is in progress */
    size_t change_count;
    bool is_turning, is_closed;
};

/* For the node, as its functions of the same names. */
struct td_registry *td_registry_create(struct td_node *node, const struct td_node_options *options);
bool td_registry_start(struct td_registry *registry, struct td_error *error);
void td_registry_close(struct td_registry *registry);
void td_registry_free(struct td_registry *registry);

/* Has a job run on the first `count` workers, and waits. No change may be in progress. */
void td_registry_run_errand(struct td_registry *registry, unsigned count, td_errand_job *job, void *context);

/* NULL, with TD_NOT_FOUND, if there is no such app. */
struct td_entry *td_registry_find(const struct td_registry *registry, const char *name, struct td_error *error);

/* Takes over an entry from malloc; there must be room. Removing frees it, and leaves its version to the caller. */
void td_registry_insert(struct td_registry *registry, struct td_entry *entry);
void td_registry_remove(struct td_registry *registry, struct td_entry *entry);

/* What a change makes of the apps and the router. */
struct td_outlook {
    const struct td_deployment *leaving, *coming; /* each may be NULL */
    struct td_router_config *router;
};

struct td_selector *td_registry_make_selector(const struct td_registry *registry, struct td_outlook outlook,
                                              struct td_error *error);

/* Takes over the reference, and sends the errand that gives the selector to every worker. */
void td_registry_publish(struct td_registry *registry, struct td_selector *selector);

/* Everything about one app, as td_registry_app gives it. */
json_t *td_entry_describe(const struct td_registry *registry, const struct td_entry *entry);

#endif
