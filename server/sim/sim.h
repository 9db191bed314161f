/* A server's surroundings, simulated on one thread: its workers' loops and networks, a virtual clock, DNS, and the
 * endpoints that talk to it. Nothing touches a socket or a real clock. The seed decides which worker runs next and what
 * befalls each datagram, so a run can be repeated exactly. The simulator owns all that is made on it. */
#ifndef TD_SIM_SIM_H
#define TD_SIM_SIM_H

#include "transport/network.h"

/* The wall clock of a new simulator, in milliseconds since 1970: the start of 2030. Its monotonic clock starts at 0. */
#define TD_SIM_EPOCH UINT64_C(1893456000000)

struct td_sim;

struct td_sim_options {
    uint64_t seed;
    unsigned workers; /* 1 if 0 */
    struct td_log *log;

    /* Copied. By default UDP and TCP on port 5060, TLS on 5061, WS on 5066 and WSS on 7443, in this order, first on
     * 192.0.2.1 and then on [2001:db8::1]. */
    const struct td_listeners *listeners;
};

/* NULL without memory. */
struct td_sim *td_sim_create(const struct td_sim_options *options);

/* Fails the DNS queries that wait, runs the tasks that are left, and frees everything. Accepts NULL. */
void td_sim_free(struct td_sim *sim);

struct td_loops *td_sim_loops(struct td_sim *sim);
struct td_network *const *td_sim_networks(struct td_sim *sim);
const struct td_listeners *td_sim_listeners(const struct td_sim *sim);

/* The loop on which endpoints are called, for their timers and random numbers. It is none of the server's. */
struct td_loop *td_sim_outside(struct td_sim *sim);

uint64_t td_sim_now(const struct td_sim *sim);

/* Does all that is due, without moving the clock. False if nothing was. */
bool td_sim_settle(struct td_sim *sim);

/* Does all that is due or, if nothing is, jumps to the next event and does that. If there is none up to the time
 * `limit`, it moves the clock there and returns false. */
bool td_sim_step(struct td_sim *sim, uint64_t limit);

/* Lets so much time pass. */
void td_sim_advance(struct td_sim *sim, uint64_t milliseconds);

/* The running timers of all workers. */
size_t td_sim_count_timers(struct td_sim *sim);

/* A new simulator's network is perfect, and takes no time. */
struct td_sim_conditions {
    unsigned loss, duplication, reordering; /* percent of datagrams; a reordered one is up to 300 ms late */
    unsigned delay;                         /* milliseconds, for every message */
    unsigned dns_delay;
    bool dns_is_down; /* queries fail after 5 s */
};

void td_sim_set_conditions(struct td_sim *sim, const struct td_sim_conditions *conditions);

/* These add to the DNS zone, and return false without memory or for a malformed address. The first copies the record;
 * the others make one that lives for 60 s in a cache. */
bool td_sim_add_record(struct td_sim *sim, const char *name, enum td_dns_type type, const struct td_dns_record *record);
bool td_sim_add_host(struct td_sim *sim, const char *name, const char *ip);
bool td_sim_add_service(struct td_sim *sim, const char *name, uint16_t priority, const char *target, uint16_t port);

/* How many DNS queries the server has sent. */
size_t td_sim_count_queries(const struct td_sim *sim);

enum { TD_SIM_RECORD_LIMIT = 4096 }; /* messages; older ones are forgotten */

/* A message that was put on the wire. */
struct td_sim_message {
    uint64_t time;
    const char *from, *to; /* an endpoint's name, "server", or an address where nobody is */
    enum td_transport transport;
    bool is_lost;
    bool is_note; /* the bytes are only its label */
    td_slice bytes;
};

/* Adds what is no SIP, such as an HTTP request, to the record. The names must outlive the simulator. */
void td_sim_note(struct td_sim *sim, const char *from, const char *to, td_slice label);

/* The record, the oldest first. A message is valid until the simulator next runs or sends. */
size_t td_sim_count_messages(const struct td_sim *sim);
const struct td_sim_message *td_sim_message(const struct td_sim *sim, size_t index);

/* Appends the record as a ladder diagram: of one call, or of all if `call_id` is absent. */
void td_sim_print_ladder(const struct td_sim *sim, td_slice call_id, struct td_buffer *out);

#endif
