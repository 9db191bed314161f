/* Which apps want to hear that a connection has closed. A watch holds its app's scope, and neither a version nor a
 * session, so it outlives a deploy and keeps nothing loaded. Any thread. */
#ifndef TD_SERVICE_FLOW_WATCH_H
#define TD_SERVICE_FLOW_WATCH_H

#include "base/flow.h"
#include "session/scope.h"

enum { TD_WATCHES_PER_FLOW_LIMIT = 256 };

struct td_flow_watches;

/* NULL without memory. */
struct td_flow_watches *td_flow_watches_create(const struct td_loops *loops);
void td_flow_watches_free(struct td_flow_watches *watches);

struct td_flow_watcher {
    struct td_scope *scope;
    td_slice app_session; /* an id, or absent */
    td_slice token;       /* the flow as the app knows it */
};

/* Copies the watcher, unless it is there already. False without memory, or past the limit. */
bool td_flow_watches_add(struct td_flow_watches *watches, const struct td_flow *flow,
                         const struct td_flow_watcher *watcher);

/* Runs the watchers' `flow_closed` listeners, and forgets them. For the container's callback, on every worker: the
 * first to come does it. */
void td_flow_watches_tell_closed(struct td_flow_watches *watches, struct td_loop *loop, const struct td_flow *flow);

#endif
