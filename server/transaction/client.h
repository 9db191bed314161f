/* Client transactions. One handle stands for a request on its way to its next hop, across every target that DNS gives
 * and every fallback (RFC 3263 §4.3, RFC 3261 §18.1.1). Only the owning worker's thread may call. */
#ifndef TD_TRANSACTION_CLIENT_H
#define TD_TRANSACTION_CLIENT_H

#include "message/edits.h"
#include "transaction/transactions.h"

struct td_client;

/* Any of these may be NULL. */
struct td_client_events {
    /* Adds the edits that depend on the flow, such as Record-Route, before each attempt is printed. */
    void (*prepare)(void *owner, struct td_edits *edits, const struct td_flow *flow);

    /* Provisional responses other than 100, then exactly one final one, during which the handle is already invalid.
     * Those from the wire still have our Via. Local ones have no flow: 408 for silence, 503 if it could not be sent,
     * 430 if the required flow is gone, 487 if it was cancelled before it left. Without memory for one, `response` is
     * NULL and `status` alone tells. Never called inside td_client_start or td_client_cancel. */
    void (*response)(void *owner, unsigned status, struct td_packet *response);

    /* An ACK gets no response: this says that it has left, or cannot. Never called inside td_client_start. */
    void (*sent)(void *owner);
};

enum td_flow_use {
    TD_FLOW_UNUSED,    /* resolve the top Route, or else the Request-URI */
    TD_FLOW_PREFERRED, /* try the flow, then a connection that replaced it, then resolve */
    TD_FLOW_REQUIRED,  /* the flow or nothing */
};

struct td_client_options {
    /* Retained. It leaves with our Via on top, and with its own top Via stamped if it came from the wire. A top Route
     * without `lr` is treated as a strict router (RFC 3261 §16.6, step 6). */
    struct td_packet *request;
    enum td_flow_use flow_use;
    bool is_patient; /* a preferred flow is left only on an error, and not for its silence */
    struct td_flow flow;
    unsigned listener;  /* 1 + the index of a listener on the interface to send from; 0 for any */
    uint32_t loop_mark; /* goes into the branch, for td_client_has_looped; 0 for none */
    uint32_t cookie;    /* comes back with a late answer */
    const struct td_client_events *events;
    void *owner;
};

/* NULL without memory, or past the worker's limit of transactions. */
struct td_client *td_client_start(struct td_transactions *transactions, const struct td_client_options *options);

/* Cancels an INVITE: at the place where it went, once that has given a provisional response. No further target is
 * tried. `lines` are header lines for the CANCEL, such as Reason. The final response still comes. */
void td_client_cancel(struct td_client *client, td_slice lines);

/* True if one of the request's Vias is ours and carries this mark (RFC 5393 §4.2). */
bool td_client_has_looped(const struct td_transactions *transactions, const struct td_packet *request,
                          uint32_t loop_mark);

#endif
