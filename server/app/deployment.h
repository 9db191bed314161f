/* A version on a node, from before its `start` until nothing uses it. The registry's thread owns it. */
#ifndef TD_APP_DEPLOYMENT_H
#define TD_APP_DEPLOYMENT_H

#include "app/errands.h"
#include "app/node.h"
#include "app/version.h"

/* All of a node's versions that are in memory. */
struct td_deployments {
    struct td_node *node;
    struct td_errands *errands;
    struct td_link all;
    _Atomic(struct td_deployment *) unused; /* a stack of those whose last reference has gone */
};

struct td_deployment {
    struct td_link link;
    struct td_deployments *set;
    struct td_deployment *next_unused;
    td_app *app;
    unsigned revision;
    td_app_session *session; /* that `start` ran in, until `stop`; for the first worker */
};

/* Takes the app over, also on failure, with the reference that td_deployment_release gives up. It joins the scope of
 * the version that it is to replace, or if that is NULL gets a new one. NULL without memory. */
struct td_deployment *td_deployment_create(struct td_deployments *set, td_app *app, const struct td_deployment *former);

/* Accepts NULL. */
void td_deployment_release(struct td_deployment *deployment);

/* Makes it the current version of its scope; if its descriptor says so, it takes over the sessions of the others. */
void td_deployment_activate(struct td_deployment *deployment);

void td_deployments_unload_unused(struct td_deployments *set);

/* The rest is for an errand on the first worker. The first two prolong it until the listeners have ended, or their time
 * is up. `failure` comes zeroed. */
void td_deployment_start(struct td_deployment *deployment, struct td_loop *loop, struct td_error *failure);
void td_deployment_stop(struct td_deployment *deployment, struct td_loop *loop);

/* Ends what the `start` of a failed deploy has left behind. */
void td_deployment_abandon(struct td_deployment *deployment);

static inline struct td_scope *td_deployment_scope(const struct td_deployment *deployment)
{
    return deployment->app->program.scope;
}

#endif
