/* Which apps want to hear that a connection has closed. A watch names its app and application session and holds
 * neither, so it outlives a deploy and keeps nothing loaded. Any thread. */
#ifndef TD_SERVICE_FLOW_WATCH_H
#define TD_SERVICE_FLOW_WATCH_H

#include "base/flow.h"
#include "base/loop.h"

enum { TD_WATCHES_PER_FLOW_LIMIT = 256 };

struct td_flow_watches;

/* NULL without memory. */
struct td_flow_watches *td_flow_watches_create(const struct td_loops *loops);
void td_flow_watches_free(struct td_flow_watches *watches);

struct td_flow_watcher {
    td_slice app;
    td_slice app_session; /* an id; or absent, which a watcher of the same app with an id replaces */
    td_slice token;       /* the flow as the app knows it */
};

/* Copies the watcher, unless it is there already. False without memory, or past the limit. */
bool td_flow_watches_add(struct td_flow_watches *watches, const struct td_flow *flow,
                         const struct td_flow_watcher *watcher);

/* Removes the watchers of a flow and gives each to `tell`. */
void td_flow_watches_take(struct td_flow_watches *watches, const struct td_flow *flow,
                          void (*tell)(void *context, const struct td_flow_watcher *watcher), void *context);

#endif
