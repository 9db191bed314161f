/* Server transactions. The handle is valid until its final response is given; what is left then belongs to the layer.
 * 100 Trying is the layer's own work. Only the owning worker's thread may call. */
#ifndef TD_TRANSACTION_SERVER_H
#define TD_TRANSACTION_SERVER_H

#include "message/compose.h"
#include "transaction/transactions.h"

/* The layer has answered a CANCEL with 200; the 487 is the owner's to send. Called at most once. */
typedef void td_server_cancelled(void *owner, struct td_packet *cancel);

/* `to_tag` is for the 200 to a CANCEL, and must live as long as the handle. */
void td_server_watch(struct td_server *server, td_server_cancelled *cancelled, void *owner, td_slice to_tag);

/* Sends a response. One that came from the wire loses its top Via, which is ours. A 408 to a request other than INVITE
 * ends the transaction and is not sent, nor is a provisional response to one (RFC 4320). A final response that has no
 * Via left is replaced by 502, and one that cannot be printed by 500. */
void td_server_respond(struct td_server *server, const struct td_packet *response);

/* Composes a response and sends it. Without a `to_tag` it gets a random one. */
void td_server_reply(struct td_server *server, const struct td_response_parts *parts);

/* Sends a further 2xx to an INVITE that has had its final response, if that transaction is still remembered; else
 * false. */
bool td_server_respond_late(struct td_transactions *transactions, const struct td_packet *response);

/* The same where it is not remembered, toward the source of the dialog's requests. */
void td_server_respond_stray(struct td_transactions *transactions, const struct td_packet *response,
                             struct td_flow source);

#endif
