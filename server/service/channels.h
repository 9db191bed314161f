/* Which open pages follow which names and application sessions. A channel exists while it has followers. A follower
 * lives on the loop that made it, and ends its stream once the app, the session or the login that it rests on is over.
 */
#ifndef TD_SERVICE_CHANNELS_H
#define TD_SERVICE_CHANNELS_H

#include "base/feed.h"
#include "cluster/cluster.h"
#include "service/logins.h"
#include "session/scope.h"

enum { TD_FOLLOWER_CHECK_INTERVAL = 1000 }; /* milliseconds */

struct td_channels;

/* NULL without memory. */
struct td_channels *td_channels_create(struct td_loops *loops, struct td_logins *logins);

/* Ends the streams of one loop, on its thread. Every loop must, before td_channels_free, which accepts NULL. */
void td_channels_close(struct td_channels *channels, struct td_loop *loop);
void td_channels_free(struct td_channels *channels);

/* What it refers to is copied or retained. */
struct td_following {
    td_slice channel; /* any bytes that tell it from every other app's */
    struct td_feed *feed;
    struct td_scope *scope;
    td_app_session *app_session; /* which does not expire meanwhile; or NULL */
    struct td_web_login login;
};

/* On `loop`. A failure closes the feed. */
void td_channels_follow(struct td_channels *channels, struct td_loop *loop, const struct td_following *following);

/* Writes printed events to the channel's feeds. Any thread. */
void td_channels_push(struct td_channels *channels, td_slice name, td_slice events);

/* In a cluster: td_channels_push on every other node. */
void td_channels_push_abroad(struct td_cluster *cluster, td_slice name, td_slice events);

/* Takes a message of this topic, which that has sent. */
#define TD_PUSH_TOPIC "push"
void td_channels_take_push(struct td_channels *channels, td_slice message);

#endif
