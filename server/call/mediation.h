/* A branch whose media is to be relayed leaves through one more visit: a record-routing proxy of the container's own,
 * with a mediation. That takes the place of an app's handlers: each message with a description holds the visit's
 * turnstile while rtpengine rewrites it. So proxies, bridges and callers are all relayed alike, and each branch is a
 * call of its own to rtpengine, which ends with the visit. The owning worker only. */
#ifndef TD_CALL_MEDIATION_H
#define TD_CALL_MEDIATION_H

#include "call/incoming.h"
#include "session/delivery.h"

/* Has this worker ping the relay, if there is one, for all workers. */
void td_mediation_watch_relay(struct td_container *container);

/* The wish for a call whose caller has sent this message. One that an app has made tells only by its offer. Without one
 * it is the first leg of a call by a third party (RFC 3725), and the second is the one to relay. */
enum td_media_wish td_media_wish_of(const struct td_packet *message);

/* True if a request that is about to leave, with a wish for the relay, must pass such a visit. */
bool td_mediation_is_due(struct td_container *container, const struct td_packet *request,
                         const struct td_heading *heading);

/* Gives the request's new visit its mediation. False if the request has been refused instead. */
bool td_mediation_begin(struct td_incoming *incoming);

/* The `mediate` of td_visit_hooks. */
bool td_mediate(struct td_delivery *delivery);

/* Leaves its call in rtpengine when the visit ends, since another node has it. */
void td_mediation_let_go(struct td_visit *visit);

/* The visit's last session is being removed. */
void td_mediation_end(struct td_visit *visit);

/* What a call must keep to be re-invited and cleaned up after a restart. It changes with each answer, in a 2xx, an ACK
 * or a PRACK. Restoring returns false for damaged bytes, or without memory. */
void td_mediation_save(const struct td_visit *visit, struct td_buffer *record);
bool td_mediation_restore(struct td_visit *visit, td_slice record);

#endif
