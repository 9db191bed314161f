/* The event `changed_elsewhere`: how a node that has SIP sessions in a keyed session learns that another node has
 * written its data. */
#ifndef TD_SESSION_ELSEWHERE_H
#define TD_SESSION_ELSEWHERE_H

#include "session/resource.h"
#include "session/scope.h"

/* Its messages are the app's name as bytes, and then the session's key. */
#define TD_ELSEWHERE_TOPIC "changed"

/* For the holder of a resource: a hash of its data, or 0 if no other node is to hear of a change to it. */
uint64_t td_elsewhere_digest(td_activity *activity, const struct td_resource *resource);

/* After the commit, while it is still held: tells the other nodes, unless the data is as it was at the digest. */
void td_elsewhere_announce(td_activity *activity, const struct td_resource *resource, uint64_t digest);

/* Has the listeners run, if this node has a session with that key. Any thread. */
void td_elsewhere_hear(struct td_scope *scope, td_slice key);

#endif
