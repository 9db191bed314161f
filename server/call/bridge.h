/* The bridge: branches that call their target on a leg of their own, and the relay between two linked dialogs. The legs
 * may belong to different workers, so they talk by commands. Each function is for the worker that owns its first
 * argument. */
#ifndef TD_CALL_BRIDGE_H
#define TD_CALL_BRIDGE_H

#include "call/search.h"

extern const struct td_branch_kind td_bridged_branch;

/* Gives a request the far leg's response, in `dialog` as td_answer takes it. */
void td_bridge_respond(struct td_incoming *incoming, td_session *dialog, const struct td_packet *response);

/* Links a branch's leg before it has any response. */
void td_bridge_link_early(struct td_branch *branch, td_session *leg);

/* True if the leg's reliable provisional response has gone on as one, so that its PRACK will come across. */
bool td_bridge_expects_prack(const td_session *leg);

/* Make the two each other's peers, or neither anyone's. */
void td_bridge_link(td_session *session, td_session *peer);
void td_bridge_unlink(td_session *session);

/* The session is being removed: what is left of its peer's dialog has no purpose any more. */
void td_bridge_leave(td_session *session);

/* Sends a request inside a dialog on over the other leg, as the app has left it. False if it is not for relaying. */
bool td_bridge_relay(struct td_incoming *incoming, struct td_packet *request);

/* The other leg may owe an ACK that needs this one's answer; or, with NULL, a PRACK that will not come across. */
void td_bridge_relay_ack(td_session *session, const struct td_packet *ack);

/* A relayed request's response, which may be NULL. Any worker. */
void td_bridge_relay_back(struct td_incoming *relayed, unsigned status, const struct td_packet *response);

#endif
