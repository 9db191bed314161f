/* A request that a visit sends, until its final response: onto the wire by a client transaction, or to the next app.
 * Between apps there is no Via and no retransmission; requests and CANCELs pass as tasks, and responses as calls. It
 * lives inside its owner, who keeps it until the final response. The owning worker only. */
#ifndef TD_CALL_OUTGOING_H
#define TD_CALL_OUTGOING_H

#include "call/incoming.h"

struct td_outgoing {
    struct td_container *container;
    struct td_packet *packet;
    struct td_visit *leaf; /* the end of the path, so far; or NULL */

    /* Provisional responses, then one final one; for an ACK, one call with status 0. `response` is NULL without memory.
     * `leaf` is the end of the path that it came by. Never called inside the calls below. */
    void (*hear)(struct td_outgoing *outgoing, unsigned status, struct td_packet *response, struct td_visit *leaf);

    struct td_client *client;
    struct td_incoming *receiver;
    struct td_number *number; /* while ENUM is asked */
    struct td_task task;
    uint16_t refusal;
    bool wants_path;
    bool needs_flow; /* its target is reached by a flow */
    bool is_watched; /* its owner sends it anew if its node dies, so a stand-in would have it twice */
};

/* Retains the packet and the leaf until the final response has been heard. It must then go to the wire or an app, or be
 * refused. */
void td_outgoing_init(struct td_outgoing *outgoing, struct td_container *container, struct td_packet *packet,
                      struct td_visit *leaf);

/* Before it is sent: takes a new packet, and the caller's reference to it. False if that is NULL. */
bool td_outgoing_replace(struct td_outgoing *outgoing, struct td_packet *packet);

/* Only the flow, its use, the listener and the loop mark of `options` count. */
void td_outgoing_to_wire(struct td_outgoing *outgoing, struct td_client_options options);

/* The same for one that has waited for the store (call/keeping.h). */
void td_outgoing_transmit(struct td_outgoing *outgoing, struct td_client_options options);

/* Returns the request as the next app gets it, for the caller to fill in; `arrive` is then called with it in a task of
 * its own. Without memory it returns NULL, and refuses. */
struct td_incoming *td_outgoing_to_app(struct td_outgoing *outgoing, void (*arrive)(struct td_task *task));

void td_outgoing_refuse(struct td_outgoing *outgoing, unsigned status);

/* Cancels an INVITE. The final response still comes. */
void td_outgoing_cancel(struct td_outgoing *outgoing, td_slice lines);

/* For the receiving app's td_incoming. */
void td_outgoing_hear(struct td_outgoing *outgoing, unsigned status, struct td_packet *response, struct td_visit *leaf);

#endif
