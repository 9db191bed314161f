/* The simulator from the inside, for the files of this folder only. */
#ifndef TD_SIM_WORLD_H
#define TD_SIM_WORLD_H

#include "base/arena.h"
#include "sim/endpoint.h"
#include "sim/services.h"

struct td_sim_worker {
    struct td_network network;
    struct td_sim *sim;
    unsigned fetch_count;
};

struct td_sim {
    struct td_loops *loops, *outside;
    struct td_listeners listeners;
    struct td_sim_worker workers[TD_LOOP_LIMIT];
    struct td_network *networks[TD_LOOP_LIMIT];
    struct td_sim_conditions conditions;
    bool is_running;
    struct td_arena arena; /* endpoints, connections and the zone */

    struct td_link endpoints;
    struct td_link parcels;
    struct td_buffer connections; /* of pointers, by id - 1 */

    struct td_link zone, queries;
    size_t query_count;

    struct td_link fetches;
    td_sim_web_server *serve_fetch;
    td_sim_media_relay *serve_control;
    void *fetch_context, *control_context;

    struct td_sim_message *record[TD_SIM_RECORD_LIMIT]; /* a ring */
    size_t recorded;
};

struct td_sim_endpoint {
    struct td_link link;
    struct td_sim *sim;
    struct td_endpoint_options options;
    enum td_endpoint_mode mode;
    unsigned listener;
    struct td_sim_connection *connection; /* its newest */
};

/* Each side learns of the end by itself. */
struct td_sim_connection {
    struct td_flow flow; /* as the server sees it */
    struct td_sim_endpoint *endpoint;
    struct td_sim_worker *reader;
    bool is_outgoing; /* the server opened it */
    bool is_open_at_server, is_open_at_endpoint;
    uint64_t last_arrival;    /* keeps the order when the delay shrinks */
    struct td_buffer tickets; /* of recent writes, which fail if it closes */
};

/* Something on its way. After its delay `arrive` is called, on the loop of `worker` if it has one, and it is freed. */
struct td_parcel {
    void (*arrive)(struct td_sim *sim, const struct td_parcel *parcel);
    struct td_sim_worker *worker;
    struct td_sim_endpoint *endpoint;
    struct td_sim_connection *connection;
    struct td_flow flow; /* where it came from, as its receiver sees that */
    uint64_t ticket;
    td_slice bytes;
};

static inline uint64_t td_sim_random(struct td_sim *sim, uint64_t bound)
{
    return td_loop_random(sim->outside->loop[0]) % bound;
}

/* These copy the parcel with its bytes; without memory it is lost. A datagram meets the conditions, and false says that
 * it was lost to them. */
void td_parcel_send(struct td_sim *sim, const struct td_parcel *parcel, uint64_t delay);
void td_parcel_send_in_order(struct td_sim *sim, const struct td_parcel *parcel);
bool td_parcel_send_datagram(struct td_sim *sim, const struct td_parcel *parcel);
void td_parcels_free(struct td_sim *sim);

/* Ways for a parcel to arrive. */
void td_parcel_reach_server(struct td_sim *sim, const struct td_parcel *parcel);
void td_parcel_reach_endpoint(struct td_sim *sim, const struct td_parcel *parcel);
void td_parcel_close_at_server(struct td_sim *sim, const struct td_parcel *parcel);

extern const struct td_network_operations td_sim_operations;

/* The index of the listener with this address, or -1. */
int td_sim_listener_at(const struct td_sim *sim, enum td_transport transport, const struct td_address *address);

/* Sends a datagram to a listener. All that come from one address are read by one worker. */
bool td_sim_send_to_listener(struct td_sim *sim, const struct td_flow *from, td_slice bytes);

/* NULL without memory, or for an unknown id. */
struct td_sim_connection *td_sim_connect(struct td_sim_endpoint *endpoint, const struct td_flow *flow);
struct td_sim_connection *td_sim_connection(const struct td_sim *sim, uint64_t id);

void td_sim_query(struct td_network *network, td_slice name, enum td_dns_type type, td_dns_callback *callback,
                  void *context);

void td_sim_fetch(struct td_network *network, struct td_fetch *asker);
void td_sim_send_control(struct td_network *network, const struct td_address *to, td_slice datagram);

/* False if there was none. */
bool td_sim_fail_queries(struct td_sim *sim);

#define TD_SIM_SERVER_NAME "server"

/* `nobody` stands in where the message has no `to`. */
void td_sim_record(struct td_sim *sim, struct td_sim_message message, const struct td_address *nobody);

#endif
