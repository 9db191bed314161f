/* How a request finds its way between the nodes of a cluster. The URIs that a node puts into a dialog name its seat, so
 * any node can tell whom a request is for without asking the store. Any thread, but for a request's own worker. */
#ifndef TD_CALL_PASS_H
#define TD_CALL_PASS_H

#include "session/settings.h"
#include "transaction/client.h"

struct td_incoming;

enum td_seating {
    TD_UNSEATED,  /* the URI is not of this cluster's making, or there is no cluster */
    TD_HERE,      /* it names this node */
    TD_ELSEWHERE, /* another, which is alive */
    TD_VACANT,    /* one that is gone, so any node may serve it */
};

enum td_seating td_seating_of(const struct td_settings *settings, const struct td_uri *uri);

/* The same of a request's next hop. */
enum td_seating td_next_seating(const struct td_settings *settings, const struct td_packet *request);

/* Appends the URI parameter that names a seat; nothing outside a cluster. */
void td_print_seat(const struct td_settings *settings, uint32_t seat, struct td_buffer *out);

/* Appends a Route to a flow that another node has, as if that had put itself in a Path (RFC 5626 §5.1). False, and
 * appends nothing, if the node is gone. */
bool td_print_way_to_flow(const struct td_settings *settings, uint32_t seat, const struct td_flow *flow,
                          struct td_buffer *out);

/* If the request's next hop is another node, it goes straight there; if that is gone, perhaps to one that stands in. */
void td_steer_to_node(const struct td_settings *settings, struct td_client_options *options, bool takes_stand_in);

/* Proxies a request inside a dialog, which has no session here, to the node with this id. False, and does nothing, if
 * that node is gone or is this one. */
bool td_pass_to_node(struct td_incoming *incoming, uint64_t node);

#endif
